"""Put rounded draws back onto the equalities that Stan checks to 1e-8, such as a simplex's sum.

A compiled model does not tell its parameters' types. But it tells how many free components each has, and the
draws show which equality takes up the rest.
"""

from collections.abc import Callable
from math import prod
from typing import NamedTuple

import numpy as np

from smc_post.models.rounding import stored_digits

_DRAWS_PROBED = 50
_LEAST_ERROR = 1e-6  # Relative. Stan's own checks let this much through, in an array of a hundred.
_ERROR_MULTIPLE = 3  # Of the last digit, since restoring one element gathers the errors of the others.


class Constraint(NamedTuple):
    """An equality on the last `axes` axes of a parameter.

    Attributes
    ----------
    free
        From the lengths of those axes to the number of free components.
    restore
        From values (..., *lengths) to the nearest that meet the equality.
    """

    axes: int
    free: Callable[..., int]
    restore: Callable[[np.ndarray], np.ndarray]


def _unit_rows(x: np.ndarray) -> np.ndarray:
    return x / np.sqrt((x * x).sum(axis=-1, keepdims=True))


def _centred(x: np.ndarray, axis: int = -1) -> np.ndarray:
    return x - x.mean(axis=axis, keepdims=True)


def _symmetric(x: np.ndarray) -> np.ndarray:
    return (x + x.swapaxes(-1, -2)) / 2


def _correlation(x: np.ndarray) -> np.ndarray:
    return np.where(np.eye(x.shape[-1], dtype=bool), 1.0, _symmetric(x))


NO_EQUALITY = Constraint(0, lambda: 1, lambda x: x)
UNIT_VECTOR = Constraint(1, lambda k: k, _unit_rows)
# A cholesky_factor_cov needs nothing: its zeros survive rounding.
_CONSTRAINTS = {
    "unit_vector": UNIT_VECTOR,
    "simplex, row_stochastic_matrix": Constraint(1, lambda k: k - 1, lambda x: x / x.sum(-1, keepdims=True)),
    "column_stochastic_matrix": Constraint(
        2, lambda m, k: (m - 1) * k, lambda x: x / x.sum(-2, keepdims=True)
    ),
    "sum_to_zero_vector": Constraint(1, lambda k: k - 1, _centred),
    "sum_to_zero_matrix": Constraint(2, lambda m, k: (m - 1) * (k - 1), lambda x: _centred(_centred(x), -2)),
    "cholesky_factor_corr": Constraint(2, lambda m, k: (m == k) * k * (k - 1) // 2, _unit_rows),
    "corr_matrix": Constraint(2, lambda m, k: (m == k) * k * (k - 1) // 2, _correlation),
    "cov_matrix": Constraint(2, lambda m, k: (m == k) * k * (k + 1) // 2, _symmetric),
}


def find_constraint(draws: np.ndarray, n_free: int) -> Constraint:
    """Return the equality that leaves `n_free` components, and that `draws` (n, ...) nearly meet."""
    shape, probed = draws.shape[1:], draws[:: max(len(draws) // _DRAWS_PROBED, 1)]
    digits = stored_digits(draws)
    error = max(_LEAST_ERROR, 0 if digits is None else _ERROR_MULTIPLE * 10.0 ** (1 - digits))
    scales = np.abs(probed).reshape(len(probed), -1).max(axis=1)
    for constraint in _CONSTRAINTS.values() if n_free else ():
        outer, own = shape[: -constraint.axes], shape[-constraint.axes :]
        if len(own) < constraint.axes or prod(outer) * constraint.free(*own) != n_free:
            continue
        with np.errstate(all="ignore"):
            moves = np.abs(constraint.restore(probed) - probed).reshape(len(probed), -1).max(axis=1)
        if np.all(moves <= error * scales):
            return constraint
    return NO_EQUALITY
