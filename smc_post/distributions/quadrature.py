"""A rule that integrates smooth functions, to rounding, against any univariate distribution."""

from collections.abc import Callable

import numpy as np
from scipy import special

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_EDGES = np.concatenate([np.arange(0, 2, 0.125), np.arange(2, 8, 0.5), np.arange(8, 21, 1.0)])
_MOST_BISECTIONS = 30
_MOST_PANELS = 2000

Quantile = Callable[[np.ndarray], np.ndarray]


def tail_rule(quantile: Quantile, centre: float, spread: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for one half of a distribution, ordered from the median outward.

    `quantile` maps a tail probability in (0, 1/2) to a value. Substituting ``Phi(-z)`` for that
    probability makes tails and endpoint singularities smooth in z, which Gauss-Legendre panels then
    integrate. Panels are bisected where the density has a kink or a gap.
    """
    lower, upper = _EDGES[:-1], _EDGES[1:]
    done = []
    for round_ in range(_MOST_BISECTIONS + 1):
        middle = (lower + upper) / 2
        z, weight = _panels(np.concatenate([lower, lower, middle]), np.concatenate([upper, middle, upper]))
        x = quantile(special.ndtr(-z))
        whole, left, right = np.split((np.arcsinh((x - centre) / spread) * weight).sum(axis=1), 3)
        rough = np.abs(whole - left - right) > 1e-14 * (1 + abs(centre) / spread)
        if round_ == _MOST_BISECTIONS or rough.sum() > _MOST_PANELS:
            rough[:] = False
        done.append([array[: len(lower)][~rough].ravel() for array in (z, x, weight)])
        lower, upper = np.r_[lower[rough], middle[rough]], np.r_[middle[rough], upper[rough]]
        if not len(lower):
            break
    z, x, weight = (np.concatenate(parts) for parts in zip(*done, strict=True))
    order = np.argsort(z)
    reached = np.logical_and.accumulate(np.isfinite(x[order]))
    return x[order][reached], weight[order][reached]


def _panels(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    half = ((upper - lower) / 2)[:, None]
    z = lower[:, None] + half * (_NODES + 1)
    return z, half * _WEIGHTS * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
