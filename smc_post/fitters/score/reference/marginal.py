"""The distribution of one coordinate x from a noisy score a of its own density f, ``E[a | x] = f' / f``.

A spline fitted to a gives a density f. For any function h of x, Stein's equation
``psi' + psi f' / f = h - E_f[h]`` then has a solution psi, and ``E[h] = E_f[h] - E[psi (a - f' / f)]`` holds
exactly, however poor the spline. For a step h, psi has the kink that cancels it.
"""

import numpy as np
from scipy import integrate, ndimage, special

from smc_post.core.cdf.reference import Chance, Reference, Uncertainty

# Knots are evenly spaced in normal scores, out to where so many distinct draws remain.
_KNOTS, _DRAWS_BEYOND_KNOTS = 7, 20
# The density is tabulated at this many points, which leaves an error far below that of any draws.
_GRID = 2048
_TAIL_DRAWS = 20
# The mass beyond the last draw is known no better than to this share of itself.
_LEAST_TAIL_ERROR = 0.04


def knots_of(x: np.ndarray, count: float) -> np.ndarray:
    """Return the knots for draws x (n,) that are worth `count` distinct ones."""
    reach = -special.ndtri(min(_DRAWS_BEYOND_KNOTS / count, 0.2))
    return np.unique(np.quantile(x, special.ndtr(np.linspace(-reach, reach, _KNOTS))))


def splines(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return a basis (k, n) of the functions that are linear but for a bend at each inner knot."""
    return np.vstack([np.ones_like(x), x, np.maximum(x - knots[1:-1, None], 0)])


class Marginal(Reference):
    """A reference that rises with x.

    Parameters
    ----------
    x, score, y
        (n,): the coordinate, its held-out score, and the target, whose values x takes on rank for rank.
    shares, ratio
        (n,): each draw's part in an average, and ``r / p`` if the score is that of a surrogate density r.
    correlation_time
        How many draws make one independent draw.
    """

    def __init__(
        self,
        x: np.ndarray,
        score: np.ndarray,
        y: np.ndarray,
        shares: np.ndarray,
        ratio: np.ndarray,
        knots: np.ndarray,
        inflation: float,
        correlation_time: float = 1.0,
    ) -> None:
        counted = np.flatnonzero(shares > 0)
        self._order = order = counted[np.lexsort((y[counted], x[counted]))]
        self._size, self.inflation = len(x), inflation
        self._ordered = np.sort(y[order])
        x, score, self._shares, self._ratio = x[order], score[order], shares[order], ratio[order]
        # The outermost draws of a chain are one excursion, or copies of one draw.
        copies = len(x) / (1 + np.count_nonzero(np.diff(x)))
        depth = int(max(min(_TAIL_DRAWS * max(correlation_time, copies), len(x) / 8), _TAIL_DRAWS))
        self._below, density, slope = _fit_density(x, score, self._shares * self._ratio, knots, depth)
        self._lever = self._ratio * (score - slope) / density
        self._tail_errors = np.array(
            [
                mass * _tail_error((score - slope)[end], slope[end], self._ratio[end])
                for mass, end in (
                    (self._below[0], slice(0, depth)),
                    (1 - self._below[-1], slice(-depth, None)),
                )
            ]
        )
        self._corrected = np.clip(np.sort(self._correct()), 0, 1)
        self._roughness = np.maximum(
            _roughness(self._ordered, self._corrected), _atom_edges(x, self._ordered, self._corrected)
        )
        self.values, self.levels = y.copy(), np.zeros(len(y))
        self.values[order], self.levels[order] = self._ordered, self._corrected

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return np.interp(values, self._ordered, self._corrected, left=0, right=1)

    def uncertainty(self, chance: Chance) -> Uncertainty:
        chances, steps = chance(self._corrected), np.diff(self._below, prepend=0)
        excess = chances - chances @ steps - chances[-1] * (1 - self._below[-1])
        corrected = (1 - self._ratio) * excess - np.cumsum(excess * steps) * self._lever
        influence = np.zeros(self._size)
        influence[self._order] = self._size * self._shares * (corrected - corrected @ self._shares)
        unseen = float(((self._tail_errors * excess[[0, -1]]) ** 2).sum())
        unseen += float(np.diff(chances, prepend=chances[0]) ** 2 @ self._roughness)
        return Uncertainty(np.sqrt(self.inflation) * influence, unseen)

    def _correct(self) -> np.ndarray:
        """Return the corrected distribution function at each draw."""
        below, pull = self._below, self._shares * self._lever
        left, right = np.cumsum(pull * below), np.cumsum((pull * (1 - below))[::-1])[::-1]
        stein = (1 - below) * left + below * np.append(right[1:], 0)
        uncovered = self._shares * (1 - self._ratio)
        return below - stein + np.cumsum(uncovered) - uncovered / 2 - below * uncovered.sum()


def _fit_density(
    x: np.ndarray, score: np.ndarray, weights: np.ndarray, knots: np.ndarray, depth: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the fitted distribution function, density and score at the increasing x.

    Each tail is judged by its `depth` outermost draws.
    """
    basis = splines(x, knots)
    coefficients = np.linalg.lstsq((basis * weights) @ basis.T, basis @ (weights * score), rcond=1e-12)[0]
    inner = np.linspace(x[0], x[-1], _GRID)
    slopes = coefficients @ splines(inner, knots)
    # Beyond the draws the density must fall, whatever the spline does, at half their own rate at least.
    depth = min(depth, len(x) - 1)
    scales = np.maximum(
        [(x[depth] - x[:depth]).mean(), (x[-depth:] - x[-depth - 1]).mean()], 1e-3 * np.ptp(x)
    )
    rates = np.maximum([slopes[0], -slopes[-1]], 0.5 / scales)
    log_density = integrate.cumulative_trapezoid(slopes, inner, initial=0)
    log_density = np.maximum(log_density - log_density.max(), -200)
    density = np.exp(log_density)
    # A tail that is steepening goes on doing so, as a normal one does.
    steepening = np.maximum([slopes[0] - slopes[1], slopes[-2] - slopes[-1]], 0) / (inner[1] - inner[0])
    root = np.sqrt(2 * np.maximum(steepening, 1e-12 * rates**2))
    beyond = density[[0, -1]] * np.sqrt(np.pi) / root * special.erfcx(rates / root)
    below = beyond[0] + integrate.cumulative_trapezoid(density, inner, initial=0)
    total = below[-1] + beyond[1]
    return (
        np.interp(x, inner, below) / total,
        np.exp(np.interp(x, inner, log_density)) / total,
        coefficients @ basis,
    )


def _roughness(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the squared error (n,) of interpolating `levels` between increasing `values`, near each.

    It shows how well each draw is predicted from its two neighbours. An index that is wrong by less than the
    draws' spacing misplaces none of them, and shows only here.
    """
    distinct, first, place = np.unique(values, return_index=True, return_inverse=True)
    if len(distinct) < 3:
        return np.zeros(len(values))
    heights = levels[first]
    gaps = np.diff(distinct) / np.ptp(distinct)
    share = gaps[:-1] / (gaps[:-1] + gaps[1:])
    missed = heights[1:-1] - heights[:-2] - share * (heights[2:] - heights[:-2])
    # The error is at most one draw's share, whatever lies between the few values of a discrete target.
    most = len(values) ** -2.0
    typical = _nearby(np.minimum(missed**2, most))
    # Where the function curves, the error grows with the square of the gap below a draw.
    curvature = typical / np.maximum(_nearby((gaps[:-1] * gaps[1:]) ** 2), 1e-100)
    bent = np.minimum(curvature * np.r_[0, gaps**2 / 4] ** 2, most)
    return np.maximum(typical / 2, bent)[place]


def _atom_edges(x: np.ndarray, values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the squared error (n,) of the level where an atom begins or ends, between two draws."""
    tied = values[1:] == values[:-1]
    in_atom = np.isin(values, values[1:][tied & (x[1:] > x[:-1])])
    edges = ~tied & (in_atom[1:] | in_atom[:-1])
    return np.r_[0, edges * np.diff(levels) ** 2 / 3]


def _nearby(inner: np.ndarray) -> np.ndarray:
    """Return the local means (k + 2,) of values (k,) that the outermost draws lack."""
    padded = np.pad(inner, 1, mode="edge")
    # A running sum would lose the small values that follow large ones.
    return ndimage.convolve1d(padded, np.full(_TAIL_DRAWS, 1 / _TAIL_DRAWS))


def _tail_error(residuals: np.ndarray, slopes: np.ndarray, ratio: np.ndarray) -> float:
    """Return the relative error of the mass beyond the outermost draws, from how the spline fits them."""
    misfit = np.sqrt(np.mean((ratio * residuals) ** 2) / max(np.mean(slopes**2), np.finfo(float).tiny))
    return float(np.clip(misfit, _LEAST_TAIL_ERROR, 1))
