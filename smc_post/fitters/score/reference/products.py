"""Products of a few coordinates, each bounded so that no product strays in the tails."""

from functools import cache

import numpy as np

from smc_post.fitters.monomials import complete

# Coordinates are nearly unchanged within one standard deviation, and level off at this many.
_REACH = 3.0


def clipped(z: np.ndarray) -> np.ndarray:
    """Bound values as `products` does, but cheaply and without a derivative, to screen many of them."""
    return np.clip(z, -_REACH, _REACH)


def products(z: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the products (M, n) of degree 1 to `degree` of z (v, n), and their derivatives (v, M, n)."""
    exponents, lowered = _exponents(len(z), degree)
    w = _REACH * np.tanh(z / _REACH)
    values = np.ones((len(exponents), z.shape[1]))
    for row in range(1, len(exponents)):
        variable = exponents[row].argmax()
        np.multiply(values[lowered[variable, row]], w[variable], out=values[row])
    derivatives = values[lowered[:, 1:]]
    derivatives *= exponents.T[:, 1:, None]
    derivatives *= (1 - (w / _REACH) ** 2)[:, None]
    return values[1:], derivatives


@cache
def _exponents(variables: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the exponents (1 + M, v), and the row (v, 1 + M) of each product with one factor less."""
    exponents = np.array(
        [np.bincount(term, minlength=variables) for term in [(), *complete(variables, degree)]]
    )
    row = {tuple(each): index for index, each in enumerate(exponents)}
    units = np.eye(variables, dtype=int)
    return exponents, np.array([[row.get(tuple(each - unit), 0) for each in exponents] for unit in units])
