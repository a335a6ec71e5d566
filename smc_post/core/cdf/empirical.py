"""The distribution of the draws themselves, with intervals from their order statistics."""

from functools import cached_property

import numpy as np

from smc_post.core.averaging import Averager, kish_size
from smc_post.core.intervals import relative_precision

# Tails are extended as exponential ones, this much wider than the outermost draws suggest: they are so few.
_TAIL_CAUTION = 1.5
_FEWEST_TAIL_DRAWS = 5
# Values are on a lattice if they miss its points by less than this share of its step.
_LATTICE_TOLERANCE = 1e-6
# A value is an atom if this many independent draws tie there, and this share of them.
_FEWEST_TIES, _LEAST_ATOM = 3, 0.02
# Chance hardly ever makes a gap this many times as wide as so many gaps on either side.
_JUMP, _BESIDE_A_JUMP = 20.0, 5
# Rounding shows among more values than these, and matters if it is coarser than a double's.
_FEW_VALUES, _FULL_PRECISION = 10, 1e-14


class Empirical:
    """One target's n draws. Those of zero weight are ignored.

    Attributes
    ----------
    shares
        (n,): each draw's part in an average. They sum to 1.
    ordered
        The values that count, in increasing order.
    """

    def __init__(self, y: np.ndarray, averager: Averager) -> None:
        self.y, self._averager = y, averager
        self.shares = averager.shares(len(y))
        if averager.weights is None:
            self.ordered, self._steps = np.sort(y), self.shares
        else:
            counted = np.flatnonzero(self.shares > 0)
            order = counted[np.argsort(y[counted])]
            self.ordered, self._steps = y[order], self.shares[order]
        self._below = np.r_[0, np.cumsum(self._steps)]
        self._below /= self._below[-1]
        self._middles = self._below[1:] - self._steps / 2

    def cdf(self, thresholds: np.ndarray) -> np.ndarray:
        return self._below[np.searchsorted(self.ordered, thresholds, side="right")]

    def influence(self, events: np.ndarray) -> np.ndarray:
        """Return each draw's part (k, n) in the error of the share of `events` (k, n)."""
        weights = self._averager.weights
        return self._averager(events.astype(float) if weights is None else events * weights)[1]

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        """Interpolate between draws as ``numpy.quantile`` does. A discrete target keeps to its own values."""
        if self.discrete:
            return self._attained(levels)
        first, last = self._middles[[0, -1]]
        return np.interp(first + levels * (last - first), self._middles, self.ordered)

    def bound(self, levels: np.ndarray, effective: np.ndarray) -> np.ndarray:
        """Return the end of an interval. Each 1 / `effective` past the last draw is a step into its tail."""
        inside = self._attained(levels) if self.discrete else np.interp(levels, self._middles, self.ordered)
        below, above = np.maximum(self._middles[0] - levels, 0), np.maximum(levels - self._middles[-1], 0)
        if not (below.any() or above.any()):
            return inside
        left, right = self._tail_scales
        steps = np.round if self.discrete and self.step == 1 else np.asarray
        return inside + steps(_TAIL_CAUTION * effective * (above * right - below * left))

    def is_beyond(self, levels: np.ndarray) -> np.ndarray:
        """Whether less than the outermost draw's own share lies beyond each level, short of a bound."""
        left, right = self._tail_scales
        slack = 1 - 1e-9
        return ((levels < slack * self._steps[0]) & (left > 0)) | (
            (1 - levels < slack * self._steps[-1]) & (right > 0)
        )

    def tail_error(self, levels: np.ndarray) -> np.ndarray:
        """Return how far quantiles beyond the draws would lie from the last, were the tails exponential."""
        left, right = self._tail_scales
        rarity = np.where(levels < 0.5, self._steps[0] / levels, self._steps[-1] / (1 - levels))
        return _TAIL_CAUTION * np.where(levels < 0.5, left, right) * np.hypot(1, np.log(rarity))

    @cached_property
    def _tail_scales(self) -> tuple[float, float]:
        return _tail_scale(-self.ordered[::-1]), _tail_scale(self.ordered)

    @cached_property
    def count(self) -> float:
        return kish_size(self._steps)

    @cached_property
    def distinct(self) -> np.ndarray:
        return self.ordered[np.r_[True, self.ordered[1:] > self.ordered[:-1]]]

    @cached_property
    def discrete(self) -> bool:
        """Whether the values repeat far more than a chain's rejections would make them."""
        count, n = len(self.distinct), len(self.ordered)
        whole = bool((self.distinct == np.round(self.distinct)).all())
        return count <= (n / 2 if whole else min(np.sqrt(n), n / 4))

    @cached_property
    def step(self) -> float:
        """The spacing of the lattice that the values lie on, as counts and rounded numbers do, or 0."""
        if len(self.distinct) < (2 if self.discrete else 3):
            return 0.0
        offsets = self.distinct - self.distinct[0]
        gap = np.diff(self.distinct).min()
        for step in (offsets[-1] / np.round(offsets[-1] / gap), *[1.0] * bool(gap > 0.5)):
            multiples = offsets / step
            # Beyond this many steps, rounding would put any values on the lattice.
            resolved = np.spacing(np.abs(self.distinct).max()) < _LATTICE_TOLERANCE * step
            if resolved and np.abs(multiples - np.round(multiples)).max() < _LATTICE_TOLERANCE:
                return float(step)
        return 0.0

    def jumps_across(self, threshold: float) -> bool:
        """Whether the target leaves a gap around the threshold that is far wider than those beside it."""
        above, under = (np.searchsorted(v, threshold, side="right") for v in (self.distinct, self.ordered))
        if min(under, len(self.ordered) - under) < _BESIDE_A_JUMP:
            return False
        sides = self.distinct[:above][-_BESIDE_A_JUMP - 1 :], self.distinct[above:][: _BESIDE_A_JUMP + 1]
        usual = [np.ptp(side) / (len(side) - 1) for side in sides if len(side) > 1]
        return bool(usual and self.distinct[above] - self.distinct[above - 1] > _JUMP * max(usual))

    def half_unit(self, values: np.ndarray) -> np.ndarray:
        """Return how far (k,) storing the draws in few digits may have moved one at each of the `values`."""
        moved = np.isfinite(values) & (values != 0)
        return moved * self._precision * 10 ** np.ceil(np.log10(np.where(moved, np.abs(values), 1))) / 2

    def rounded_across(self, thresholds: np.ndarray) -> np.ndarray:
        """Return the share that rounding may have moved across each threshold: half of the draws beside it.

        A value that holds far more than the values around it is an atom, and was there before the rounding.
        """
        reach = self.half_unit(thresholds)
        beside, around = (self.cdf(thresholds + k * reach) - self.cdf(thresholds - k * reach) for k in (1, 9))
        return np.minimum(beside / 2, (around - beside) / 8)

    @cached_property
    def _precision(self) -> float:
        # A few distinct values are a target's own, however many digits they have.
        precision = relative_precision(self.distinct[None])[0] if len(self.distinct) > _FEW_VALUES else 0.0
        return precision if precision > _FULL_PRECISION else 0.0

    def at_atoms(self, copies: np.ndarray) -> np.ndarray:
        """Mark the draws (n,) whose value has a mass of its own. `copies` (n,) repeat an earlier draw."""
        values, ties = np.unique(self.y[(self.shares > 0) & ~copies], return_counts=True)
        return np.isin(self.y, values[ties >= max(_FEWEST_TIES, _LEAST_ATOM * ties.sum())])

    def _attained(self, levels: np.ndarray) -> np.ndarray:
        """Return the least value whose distribution function reaches each level."""
        positions = np.searchsorted(self._below[1:], levels * (1 - 1e-12))
        return self.ordered[np.minimum(positions, len(self.ordered) - 1)]


def _tail_scale(ordered: np.ndarray) -> float:
    """Return the mean excess of the largest values. A tie at the very end marks a bound."""
    if len(ordered) < 2 or (len(ordered) > 2 * _FEWEST_TIES and ordered[-1] == ordered[-_FEWEST_TIES]):
        return 0.0
    depth = min(max(_FEWEST_TAIL_DRAWS, int(np.sqrt(len(ordered)))), len(ordered) - 1)
    return float((ordered[-depth:] - ordered[-depth - 1]).mean())
