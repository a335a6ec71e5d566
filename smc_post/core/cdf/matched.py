"""The distribution of ``y = g + e``: that of the reference g, with the residuals e of the draws nearby.

A fit is narrower than what it fits, and errs differently at different levels. So each draw lends its residual
to a window of levels of g around its own. That is the estimator of Chambers and Dunstan, with local
residuals. It is the distribution of g if the fit is exact, and that of the draws if the fit is constant.
"""

import numpy as np
from scipy import special

from smc_post.core.cdf.empirical import Empirical
from smc_post.core.cdf.reference import Reference, Uncertainty

# A window reaches this many normal scores times n^(-1/4) each way, so that its bias fades before its noise.
_WINDOW = 2.0
# And it reaches at least this many draws each way, which is all that it does where the target has atoms.
_NEIGHBOURS = 4
# Neighbours' residuals must agree by this many standard errors before that is taken as a pattern.
_PATTERN_MARGIN = 1.5
# A threshold that equals a value must not be decided by the rounding of an exact fit.
_NUDGE = 1e-9
# Beside the other draws, one with less than this of an even share would be lost to rounding.
_LEAST_SHARE = 1e-6


class Matched:
    """One target's distribution function, which never falls and stays within 0 and 1.

    Parameters
    ----------
    copies
        (n,): the draws that repeat an earlier one.

    Attributes
    ----------
    atoms
        The values at which the function jumps.
    """

    def __init__(self, sample: Empirical, reference: Reference, copies: np.ndarray) -> None:
        counted = np.flatnonzero(sample.shares > _LEAST_SHARE / len(sample.y))
        self._rows = rows = counted[np.argsort(reference.levels[counted], kind="stable")]
        self._sample, self._reference = sample, reference
        self._y, self._shares = sample.y[rows], sample.shares[rows]
        self._residuals = self._y - reference.values[rows]
        self._nudge = _NUDGE * np.ptp(self._y)
        # An atom stays where it is, unless the fit is sharp enough to tell it from the next.
        sharp = np.ptp(self._residuals) < max(sample.step / 2, self._nudge)
        at_atoms = sample.at_atoms(copies)[rows]
        self._fixed = at_atoms & ~sharp
        self.atoms = np.unique(self._y[at_atoms])
        self._first_copies = ~copies[rows]
        self._exact = not self._residuals.any()

        width = 0.0 if self._fixed.any() else _WINDOW * (sample.count * self._first_copies.mean()) ** -0.25
        neighbours = round(_NEIGHBOURS / max(self._first_copies.mean(), 0.01))
        self._starts, self._ends = _windows(reference.levels[rows], width, neighbours)
        self._edges = np.unique(np.r_[0, self._starts, self._ends, 1])
        self._crowd = np.maximum(self._covering(self._edges[:-1], self._ends), self._shares.min())
        self._measure = np.r_[0, np.cumsum(np.diff(self._edges) / self._crowd)]
        self._opened = self._measured(self._starts)

    def cdf(self, thresholds: np.ndarray) -> np.ndarray:
        """Return ``P(y <= t)`` (k,)."""
        if self._exact:
            return self._reference.cdf(self._between_values(thresholds))
        found = [self._shares @ (self._measured(self._reached(t)) - self._opened) for t in thresholds]
        return np.clip(found, 0, 1)

    def uncertainty(self, threshold: float) -> Uncertainty:
        """Return the error of `cdf` at one threshold."""
        if self._exact:
            level = self.cdf(np.array([threshold]))[0]
            return self._reference.uncertainty(lambda levels: (levels <= level).astype(float))
        reached = self._reached(threshold)
        edges = np.unique(np.r_[self._edges, reached])
        crowd = self._crowd[np.searchsorted(self._edges, edges[:-1], side="right") - 1]
        chance = np.clip(self._covering(edges[:-1], reached) / crowd, 0, 1)
        expected = np.r_[0, np.cumsum(chance * np.diff(edges) / crowd)]
        surprise = self._shares * (
            self._measured(reached)
            - self._opened
            - (np.interp(self._ends, edges, expected) - np.interp(self._starts, edges, expected))
        )
        # Each draw is a part of the average that it is compared with.
        own_part = (
            self._shares * (self._measured(self._ends) - self._opened) / (self._ends - self._starts + 1e-300)
        )
        surprise *= np.sqrt(self._reference.inflation) / np.maximum(1 - own_part, 0.5)

        def chance_at(levels: np.ndarray) -> np.ndarray:
            return chance[np.clip(np.searchsorted(edges, levels, side="right") - 1, 0, len(chance) - 1)]

        influence, unseen = self._reference.uncertainty(chance_at)
        influence[self._rows] += len(influence) * surprise
        return Uncertainty(influence - influence.mean(), unseen + _pattern(surprise[self._first_copies]))

    def _reached(self, threshold: float) -> np.ndarray:
        """Return the level up to which each draw's window lies at or below the threshold."""
        levels = self._reference.cdf(self._between_values(threshold) - self._residuals)
        if self._fixed.any():
            levels = np.where(self._fixed, self._y <= threshold, levels)
            # An atom at either end is a bound, which the other draws do not cross.
            if self._fixed[self._y.argmin()] and threshold < self._y.min():
                return self._starts
            if self._fixed[self._y.argmax()] and threshold >= self._y.max():
                return self._ends
        return np.clip(levels, self._starts, self._ends)

    def _between_values(self, thresholds: np.ndarray | float) -> np.ndarray:
        """Move thresholds off the values that the target can take, to the side that ``<=`` means."""
        step, distinct = self._sample.step, self._sample.distinct
        following = distinct[np.minimum(np.searchsorted(distinct, thresholds), len(distinct) - 1)]
        # Just below a value stands for "less than" it.
        short = (following > thresholds) & (following - thresholds <= self._nudge)
        nudged = thresholds + np.where(short, -self._nudge, self._nudge)
        if step:
            return distinct[0] + step * (np.floor((nudged - distinct[0]) / step) + 0.5)
        if not self._sample.discrete:
            return nudged
        above = np.searchsorted(distinct, nudged).clip(1, len(distinct) - 1)
        middles = (distinct[above - 1] + distinct[above]) / 2
        return np.where((nudged > distinct[0]) & (nudged < distinct[-1]), middles, nudged)

    def _measured(self, levels: np.ndarray) -> np.ndarray:
        """Return the mass below each level that falls to a unit share, where windows divide it."""
        return np.interp(levels, self._edges, self._measure)

    def _covering(self, levels: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Return the share of the draws whose windows, cut at `ends`, hold each of the increasing levels."""
        opened = np.bincount(np.searchsorted(levels, self._starts), self._shares, len(levels) + 1)
        closed = np.bincount(np.searchsorted(levels, ends), self._shares, len(levels) + 1)
        return np.cumsum(opened - closed)[:-1]


def _windows(levels: np.ndarray, width: float, neighbours: int) -> tuple[np.ndarray, np.ndarray]:
    """Return where each window starts and ends, given increasing levels. The outermost run to 0 and 1."""
    padded = np.r_[np.zeros(neighbours), levels, np.ones(neighbours)]
    scores = special.ndtri(levels)
    return (
        np.minimum(special.ndtr(scores - width), padded[: -2 * neighbours]),
        np.maximum(special.ndtr(scores + width), padded[2 * neighbours :]),
    )


def _pattern(surprise: np.ndarray) -> float:
    """Return the squared bias from residuals that vary with the level faster than the windows follow.

    Among few inputs, draws at one level are neighbours and err together, so no count of them averages it out.
    """
    products = surprise[1:] * surprise[:-1]
    shared = products.sum() - _PATTERN_MARGIN * np.sqrt(products @ products)
    if shared <= 0:
        return 0.0
    return float(shared * np.abs(surprise).sum() ** 2 / (surprise @ surprise))
