"""The chance that a target lies between two thresholds, either of which may be infinite."""

from dataclasses import dataclass, field

import numpy as np

from smc_post.core.cdf.answers import (
    WORST_ERROR_RATIO,
    Answer,
    fits_indicators,
    precision_of,
    reduction,
)
from smc_post.core.cdf.corrected import Corrected, distributions
from smc_post.core.cdf.empirical import Empirical
from smc_post.core.estimator import Block
from smc_post.core.statistics import HIDDEN, Record


@dataclass(frozen=True)
class Probabilities(Record):
    """The labels of `smc_post.expect`, each (m, events), and what the checks need.

    Attributes
    ----------
    beyond
        (m, events): whether the event's thresholds lie outside the range of the draws.
    events
        (m, events): how many draws fall on the rarer side.
    rejected
        (m,): whether a correction contradicts the draws.
    """

    mean: np.ndarray
    mcse: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    plain_mean: np.ndarray
    plain_mcse: np.ndarray
    variance_reduction: np.ndarray
    ess: np.ndarray
    beyond: np.ndarray = field(metadata=HIDDEN)
    events: np.ndarray = field(metadata=HIDDEN)
    rejected: np.ndarray = field(metadata=HIDDEN)

    def contradictions(self) -> np.ndarray:
        return self.rejected


@dataclass(frozen=True)
class ProbabilitiesOf:
    """The statistic ``P(lower < y <= upper)``, with thresholds (targets, events) or NaN where unasked."""

    lower: np.ndarray
    upper: np.ndarray

    def __call__(self, block: Block) -> Probabilities:
        estimator, m, k = block.estimator, len(block.y), self.lower.shape[1]
        tail = (1 - estimator.settings.ci_prob) / 2
        plain, final = np.full((2, len(Answer._fields), m, k), np.nan)
        counts, beyond, rejected = np.full((m, k), np.nan), np.zeros((m, k), bool), np.zeros(m, bool)
        for row, sample, corrected in distributions(block, np.ones(m, dtype=bool)):
            lower, upper = self.lower[block.start + row], self.upper[block.start + row]
            asked = np.flatnonzero(~np.isnan(lower))
            events = Events(lower[asked], upper[asked], sample, block, row)
            own = found = events.plain(tail)
            if corrected is not None:
                found = events.corrected(corrected, own, tail)
            if not block.constant[row] and fits_indicators(block, corrected):
                direct, rejected[row] = events.by_indicators(own, tail)
                found = direct.where(direct.mcse < found.mcse, found)
            if found is not own:
                rejected[row] |= events.contradict(found)
            plain[:, row, asked] = events.rounded(own)
            final[:, row, asked] = events.rounded(events.settled(found, own))
            counts[row, asked], beyond[row, asked] = events.rarer, events.beyond
        mean, mcse, lower, upper = final
        gain = np.where(np.isnan(mean), np.nan, reduction(plain[1], mcse, estimator.draws.dependence))
        # Where no draw was seen, the draws themselves are all that is known.
        shown = (mcse != 0) & (mean * (1 - mean) != 0)
        ess = np.where(shown, mean * (1 - mean) / np.where(shown, mcse, 1) ** 2, estimator.draws.size)
        rejected &= not estimator.settings.verbatim
        return Probabilities(
            mean, mcse, lower, upper, plain[0], plain[1], gain, ess, beyond, counts, rejected
        )


class Events:
    """Some events ``lower < y <= upper`` of one target, and each way to their probabilities."""

    def __init__(
        self, lower: np.ndarray, upper: np.ndarray, sample: Empirical, block: Block, row: int
    ) -> None:
        self._lower, self._upper, self._block, self._constant = lower, upper, block, block.constant[row]
        self._sample = sample
        self._events = (sample.y > lower[:, None]) & (sample.y <= upper[:, None])
        self._share = np.clip(self._events @ sample.shares, 0, 1)
        inside = (self._events & (sample.shares > 0)).sum(axis=1)
        self._share[inside == len(sample.ordered)] = 1
        self.rarer = np.minimum(inside, len(sample.ordered) - inside)
        fallback = min(sample.count, block.plain.effective[row])
        dependence = block.estimator.draws.dependence
        self._precision = precision_of(self._share, sample.influence(self._events), dependence, fallback)
        least, most = sample.ordered[[0, -1]]
        among = ((lower >= least) & (lower < most)) | ((upper >= least) & (upper < most))
        self.beyond = ~among & ~self._constant

    def plain(self, tail: float) -> Answer:
        share, effective = self._share, self._precision.effective
        lower, upper = self._precision.interval(share, tail)
        # An event that no draw showed is as uncertain as one that a single draw did.
        mcse = np.where(self.rarer > 0, np.sqrt(share * (1 - share) / effective), 1 / effective)
        return Answer(share, mcse * (not self._constant), lower, upper)

    def corrected(self, corrected: Corrected, plain: Answer, tail: float) -> Answer:
        value = np.clip(corrected.between(self._lower, self._upper), 0, 1)
        mcse, shape = corrected.error(self._lower, self._upper)
        reach = shape.multiplier(tail) * mcse
        expected = np.maximum(plain.mcse, np.sqrt(value * (1 - value) / self._precision.effective))
        found = Answer(value, mcse, np.maximum(value - reach, 0), np.minimum(value + reach, 1))
        # Within the range of the draws, an error of exactly zero only means that no residual reached the
        # event.
        usable = (mcse < WORST_ERROR_RATIO * expected) & ((mcse > 0) | self.beyond)
        # A threshold at the very last draw marks a bound, whose own mass the fit has smeared across it.
        ends = np.setdiff1d(self._sample.ordered[[0, -1]], corrected.matched.atoms)
        at_a_bound = np.isin([self._lower, self._upper], [ends, np.nextafter(ends, -np.inf)]).any(axis=0)
        return found.where(usable & ~at_a_bound, plain)

    def by_indicators(self, plain: Answer, tail: float) -> tuple[Answer, bool]:
        """Correct each share as any mean is."""
        shares = self._block.estimator.average(self._events.astype(float))
        mean, (lower, upper) = shares.final.mean, shares.final.interval(tail)
        found = Answer(np.clip(mean, 0, 1), shares.final.mcse, np.clip(lower, 0, 1), np.clip(upper, 0, 1))
        return found.where(shares.used & (self.rarer > 0), plain), bool(shares.rejected.any())

    def contradict(self, found: Answer) -> bool:
        least, most = self._precision.possible(self._share, self._block.estimator.n_targets)
        return bool(((found.lower > most) | (found.upper < least)).any())

    def rounded(self, found: Answer) -> Answer:
        """Allow for the draws that rounding may have moved across a threshold."""
        found = found.widened(self._sample.rounded_across(np.array([self._lower, self._upper])).sum(axis=0))
        return found._replace(lower=np.maximum(found.lower, 0), upper=np.minimum(found.upper, 1))

    def settled(self, found: Answer, plain: Answer) -> Answer:
        """Widen what the draws cannot vouch for, and keep the chances of nested events in order."""
        found = found.doubted(plain).where(self.beyond | self._block.estimator.doubtful, found)
        # Events with one threshold in common are nested.
        for shared, growing in ((self._lower, self._upper), (self._upper, -self._lower)):
            for threshold in np.unique(shared):
                members = np.flatnonzero(shared == threshold)
                found = found.reordered(members[np.argsort(growing[members])])
        return found
