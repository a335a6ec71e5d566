"""Quantiles of a corrected distribution function, each value of which is costly."""

import numpy as np

from smc_post.core.cdf.corrected import Corrected

# Interpolation settles a smooth function in a few rounds. Halving takes over, for the sake of steps.
_INTERPOLATIONS, _MOST_ROUNDS = 4, 24


class Inverse:
    """Keeps a table of the function, which starts at `points` and grows where it is asked about."""

    def __init__(self, corrected: Corrected, points: np.ndarray) -> None:
        self._cdf, self._sample = corrected.cdf, corrected.sample
        atoms = corrected.matched.atoms
        atoms = atoms[(atoms >= points.min()) & (atoms <= points.max()) & (self._sample.step == 0)]
        self._points = np.unique(np.r_[self._snapped(points), atoms, np.nextafter(atoms, -np.inf)])
        self._levels = np.maximum.accumulate(self._cdf(self._points))

    def __call__(self, levels: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
        """Return the least values (k,) at which the function reaches `levels`, within `tolerance`."""
        for round_ in range(_MOST_ROUNDS + 1):
            above = np.clip(np.searchsorted(self._levels, levels), 1, len(self._points) - 1)
            low, high = self._points[above - 1], self._points[above]
            short, over = levels - self._levels[above - 1], self._levels[above] - levels
            guess = low + (high - low) * np.clip(short / np.maximum(short + over, 1e-300), 0, 1)
            step = self._sample.step
            adjacent = high - low <= max(1.5 * step, 1e-12 * np.ptp(self._points))
            open_ = ~adjacent & (np.minimum(short, over) > (0 if self._sample.discrete else tolerance))
            if not open_.any() or round_ == _MOST_ROUNDS:
                break
            trial = guess if round_ < _INTERPOLATIONS else (low + high) / 2
            self._add(self._snapped(np.clip(trial, low + step, high - step))[open_])
        found = self._snapped(np.where(adjacent & (short > 0), high, guess))
        if self._sample.discrete and not self._sample.step:
            return self._sample.distinct[np.abs(found[:, None] - self._sample.distinct).argmin(axis=1)]
        return found

    def _add(self, points: np.ndarray) -> None:
        points = np.unique(points)
        places = np.searchsorted(self._points, points)
        self._levels = np.maximum.accumulate(np.insert(self._levels, places, self._cdf(points)))
        self._points = np.insert(self._points, places, points)

    def _snapped(self, points: np.ndarray) -> np.ndarray:
        """Move points to the nearest that a target on a lattice can take, spelled as the draws spell it."""
        step, distinct = self._sample.step, self._sample.distinct
        if not step:
            return points
        points = distinct[0] + step * np.round((points - distinct[0]) / step)
        seen = distinct[np.minimum(np.searchsorted(distinct, points - step / 2), len(distinct) - 1)]
        return np.where(np.abs(seen - points) < step / 2, seen, points)
