"""Quantiles: where the corrected distribution function reaches each level, with Woodruff's intervals."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from smc_post.core.cdf.answers import (
    WORST_ERROR_RATIO,
    Answer,
    fits_indicators,
    precision_of,
    reduction,
)
from smc_post.core.cdf.corrected import Corrected, distributions
from smc_post.core.cdf.empirical import Empirical
from smc_post.core.cdf.inverse import Inverse
from smc_post.core.estimator import Block
from smc_post.core.statistics import HIDDEN, Record

# The MCSE is read from the quantiles this many standard errors of the level to either side. Nearer ones are
# too few draws apart, and farther ones feel the curve of the tail.
_SPAN = 1.5
# A level is solved for to this share of its plain standard error, and a bound to this share of its own.
_VALUE_TOLERANCE, _BOUND_TOLERANCE = 1e-3, 0.05
# A value may lie beyond the last draw only by more than this many MCSEs, lest it cross a bound by chance.
_CLEARANCE = 2.0


@dataclass(frozen=True)
class Quantiles(Record):
    """The labels of `smc_post.quantile`, each (m, levels), and what the checks need.

    Attributes
    ----------
    beyond
        (m, levels): whether less than one draw is expected beyond the level.
    rejected
        (m,): whether a correction contradicts the draws.
    """

    value: np.ndarray
    mcse: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    plain_value: np.ndarray
    plain_mcse: np.ndarray
    variance_reduction: np.ndarray
    ess: np.ndarray
    level: np.ndarray = field(metadata=HIDDEN)
    beyond: np.ndarray = field(metadata=HIDDEN)
    rejected: np.ndarray = field(metadata=HIDDEN)

    def columns(self) -> dict[str, np.ndarray]:
        names = [f"q{100 * level:.12g}" for level in self.level[0]]
        values, errors = zip(names, self.value.T, strict=True), zip(names, self.mcse.T, strict=True)
        return dict(values) | {f"mcse_{name}": mcse for name, mcse in errors}

    def contradictions(self) -> np.ndarray:
        return self.rejected


@dataclass(frozen=True)
class QuantilesAt:
    """The statistic for `levels` (k,). Of all the call's targets, only the `wanted` are corrected."""

    levels: np.ndarray
    wanted: np.ndarray

    def __call__(self, block: Block) -> Quantiles:
        estimator, m, k = block.estimator, len(block.y), len(self.levels)
        tail, wanted = (1 - estimator.settings.ci_prob) / 2, self.wanted[block.start : block.start + m]
        plain, final = np.full((2, len(Answer._fields), m, k), np.nan)
        effective, beyond, rejected = np.full((m, k), np.nan), np.zeros((m, k), bool), np.zeros(m, bool)
        for row, sample, corrected in distributions(block, wanted):
            levels = _Levels(self.levels, sample, block, row)
            own = found = levels.plain(tail)
            if corrected is not None:
                found = levels.corrected(corrected, own, tail)
            if wanted[row] and not block.constant[row] and fits_indicators(block, corrected):
                direct, rejected[row] = levels.by_indicators(own, tail)
                found = direct.where(direct.mcse < found.mcse, found)
            if found is not own:
                rejected[row] |= levels.contradict(found)
                found = found.doubted(own).where(levels.beyond | estimator.doubtful, found)
            plain[:, row] = levels.settled(own, tail)
            final[:, row] = levels.settled(found, tail).reordered(np.argsort(self.levels))
            effective[row], beyond[row] = levels.precision.effective, levels.beyond
        dependence = estimator.draws.dependence
        gain = reduction(plain[1], final[1], dependence)
        ess = effective * np.where(final[1] > 0, (plain[1] / np.where(final[1] > 0, final[1], 1)) ** 2, 1)
        rejected &= not estimator.settings.verbatim
        value, mcse, lower, upper = final
        level = np.tile(self.levels, (m, 1))
        return Quantiles(value, mcse, lower, upper, plain[0], plain[1], gain, ess, level, beyond, rejected)


class _Levels:
    """The levels of one target, and each way to its quantiles there."""

    def __init__(self, levels: np.ndarray, sample: Empirical, block: Block, row: int) -> None:
        self._levels, self._sample, self._block = levels, sample, block
        self._value = sample.quantile(levels)
        # An indicator that holds for every draw would show no error.
        self._cuts = np.minimum(self._value, sample.distinct[max(len(sample.distinct) - 2, 0)])
        self._events = sample.y <= self._cuts[:, None]
        fallback = min(sample.count, block.plain.effective[row])
        influence, dependence = sample.influence(self._events), block.estimator.draws.dependence
        self.precision = precision_of(sample.cdf(self._cuts), influence, dependence, fallback)
        self.beyond = sample.is_beyond(levels) & ~block.constant[row]

    def plain(self, tail: float) -> Answer:
        levels, count = self._levels, self.precision.effective
        error, multiplier = np.sqrt(levels * (1 - levels) / count), self.precision.multiplier(tail)
        # The first Cornish-Fisher term of the binomial count, which holds within three of its deviations.
        reach = np.minimum(-special.ndtri(tail), np.maximum(3 * error * count, 1))
        centre = levels + (reach**2 - 1) * (1 - 2 * levels) / (6 * count)
        lower, upper = (self._sample.bound(centre + sign * multiplier * error, count) for sign in (-1, 1))
        low, high = (self._sample.bound(levels + sign * _SPAN * error, count) for sign in (-1, 1))
        mcse = np.where(self.beyond, self._sample.tail_error(levels), (high - low) / (2 * _SPAN))
        lower = np.where(self.beyond & (levels < 0.5), -np.inf, np.minimum(lower, self._value))
        upper = np.where(self.beyond & (levels >= 0.5), np.inf, np.maximum(upper, self._value))
        return Answer(self._value, mcse if len(self._sample.y) > 1 else mcse * np.nan, lower, upper)

    def corrected(self, corrected: Corrected, plain: Answer, tail: float) -> Answer:
        levels, sample = self._levels, self._sample
        plain_error = np.sqrt(levels * (1 - levels) / self.precision.effective)
        nearby = sample.bound(
            levels + np.array([[-4], [-1.5], [0], [1.5], [4]]) * plain_error, self.precision.effective
        )
        least, most = sample.ordered[[0, -1]]
        inverse = Inverse(corrected, np.r_[nearby.ravel(), 3 * least - 2 * most, 3 * most - 2 * least])
        value = inverse(levels, _VALUE_TOLERANCE * plain_error)
        error, shape = corrected.error(np.full(len(levels), -np.inf), value)
        reach, below = shape.multiplier(tail), error
        if np.isin(value, corrected.matched.atoms).any():
            # Whether the quantile lies below an atom depends on the level at its foot.
            below = corrected.error(np.full(len(levels), -np.inf), np.nextafter(value, -np.inf))[0]
            error = np.where(error > 0, error, below)
        shifted = levels + np.array([-reach * below, reach * error, -_SPAN * below, _SPAN * error])
        ends = inverse(np.clip(shifted, 1e-300, 1).ravel(), np.tile(_BOUND_TOLERANCE * error, 4)).reshape(
            4, -1
        )
        outermost = [plain.lower, plain.upper, value - _SPAN * plain.mcse, value + _SPAN * plain.mcse]
        lower, upper, low, high = np.where((shifted > 0) & (shifted < 1), ends, outermost)
        mcse = (high - low) / (2 * _SPAN)
        inside = np.clip(value, least, most)
        value = np.where(np.abs(value - inside) < _CLEARANCE * mcse, inside, value)
        return Answer(value, mcse, lower, upper).where(error < WORST_ERROR_RATIO * plain_error, plain)

    def settled(self, found: Answer, tail: float) -> Answer:
        """Allow for rounded draws, and for an interval that reaches the next atom."""
        width = found.upper - found.lower
        spanned = np.where(np.isfinite(width), width, 0) / (2 * self.precision.multiplier(tail))
        found = found._replace(mcse=np.where(found.mcse == 0, spanned, found.mcse))
        return found.widened(self._sample.half_unit(self._value))

    def contradict(self, found: Answer) -> bool:
        """Whether the draws' own share below some interval is too far from its level."""
        below, within = self._sample.cdf(np.array([np.nextafter(found.lower, -np.inf), found.upper]))
        count = self._block.estimator.n_targets
        least, most = self.precision.possible(below, count)[0], self.precision.possible(within, count)[1]
        return bool(((self._levels < least) | (self._levels > most)).any())

    def by_indicators(self, plain: Answer, tail: float) -> tuple[Answer, bool]:
        """Correct the share below each plain quantile as any mean is, and move the level by as much."""
        sample, count = self._sample, self.precision.effective
        shares = self._block.estimator.average(self._events.astype(float))
        shift = shares.final.mean - sample.cdf(self._cuts)
        # Between the old quantile and the new, the draws' own count is uncorrected.
        error = np.sqrt(shares.final.mcse**2 + np.abs(shift) / count)
        levels, reach = np.clip(self._levels - shift, 0, 1), shares.final.shape.multiplier(tail) * error
        lower, upper = (sample.bound(levels + sign * (reach + 0.5 / count), count) for sign in (-1, 1))
        mcse = plain.mcse * error / np.sqrt(self._levels * (1 - self._levels) / count)
        found = Answer(sample.quantile(levels), mcse, lower, upper)
        return found.where(shares.used & ~self.beyond, plain), bool(shares.rejected.any())
