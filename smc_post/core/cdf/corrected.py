"""The distribution function to report: a blend of the matched one, as far as it gains, and the draws' own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from smc_post.core.averaging import Averager
from smc_post.core.cdf.empirical import Empirical
from smc_post.core.cdf.matched import Matched
from smc_post.core.dependence import Dependence, MeanError, squares
from smc_post.core.estimator import Block
from smc_post.core.intervals import Shape, shape_of
from smc_post.core.unseen.overhang import Overhang, overhang_error

# One blend serves every threshold, so that the function never falls. It is judged at these levels.
_PROBES = np.array([0.15, 0.5, 0.85])
# A smaller gain than this is as likely to be chance.
_LEAST_GAIN = 1.2
# A design's own distribution is about this many times more precise than that of independent draws.
_DESIGN_GAINS = {"lhs": 3.0, "sobol": 5.0, "halton": 4.0}
# No smooth fit can place a jump between two draws better than to the share of about this many.
_DRAWS_AT_A_JUMP = 1.5


@dataclass(frozen=True)
class Corrected:
    """A blend of `share` of the matched distribution with the draws' own.

    Attributes
    ----------
    gain
        The variance of the draws' own over that of the matched one, in the bulk.
    """

    sample: Empirical
    matched: Matched
    dependence: Dependence
    overhangs: Sequence[Overhang]
    share: float
    gain: float

    def cdf(self, thresholds: np.ndarray) -> np.ndarray:
        return self.share * self.matched.cdf(thresholds) + (1 - self.share) * self.sample.cdf(thresholds)

    def between(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return ``P(lower < y <= upper)`` (k,). Either may be infinite."""
        ends = np.array([lower, upper])
        levels = (ends > 0).astype(float)
        levels[np.isfinite(ends)] = self.cdf(ends[np.isfinite(ends)])
        return levels[1] - levels[0]

    def error(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, Shape]:
        """Return the MCSE (k,) of ``P(lower < y <= upper)``, and its shape."""
        y = self.sample.y
        events = (y > lower[:, None]) & (y <= upper[:, None])
        influence = (1 - self.share) * self.sample.influence(events)
        unseen = overhang_error(self.overhangs, events, events @ self.sample.shares) ** 2
        for sign, thresholds in ((-1, lower), (1, upper)):
            for row in np.flatnonzero(np.isfinite(thresholds)):
                found = self.matched.uncertainty(thresholds[row])
                influence[row] += sign * self.share * found.influence
                jump = self.sample.jumps_across(thresholds[row]) * _DRAWS_AT_A_JUMP / self.sample.count
                unseen[row] += self.share**2 * (found.unseen + jump**2)
        error = self.dependence.error_of_mean(influence)
        return np.sqrt(error.variance + unseen), _shape(influence, error, unseen)


def distributions(block: Block, wanted: np.ndarray) -> Iterator[tuple[int, Empirical, Corrected | None]]:
    """Yield each finite target's row and distribution, and a correction if that is `wanted` and gains."""
    estimator = block.estimator
    dependence, controls = estimator.draws.dependence, estimator.controls
    wanted = wanted & ~block.constant & (block.invalid == 0)
    references = None
    if controls is not None and controls.references is not None and wanted.any():
        assert block.correction is not None
        references = controls.references(block.y, block.targets, block.correction.fit, wanted)
    for row in np.flatnonzero(block.invalid == 0).tolist():
        sample = Empirical(block.y[row], Averager(estimator.draws.weights, estimator.draws.exact_weights))
        reference = next(references) if references is not None and wanted[row] else None
        if reference is None or controls is None:
            yield row, sample, None
        else:
            matched = Matched(sample, reference, dependence.copies(sample.y))
            yield row, sample, _blend(sample, matched, dependence, controls.overhangs)


def _blend(
    sample: Empirical, matched: Matched, dependence: Dependence, overhangs: Sequence[Overhang]
) -> Corrected | None:
    probes = np.unique(np.minimum(sample.quantile(_PROBES), sample.distinct[-2]))
    found = [matched.uncertainty(probe) for probe in probes]
    influence = np.vstack(
        [sample.influence(sample.y <= probes[:, None]), *(each.influence for each in found)]
    )
    # Replicates are too few to choose by.
    independent = squares(influence) / dependence.size**2
    variance = dependence.error_of_mean(influence).variance if dependence.serial else independent
    plain, corrected = np.split(variance, 2)
    ratios = (corrected + [each.unseen for each in found]) / np.maximum(plain, np.finfo(float).tiny ** 0.5)
    ratio = float(ratios.mean()) * _DESIGN_GAINS.get(dependence.design, 1.0)
    if not ratio < 1 / _LEAST_GAIN:
        return None
    return Corrected(
        sample, matched, dependence, overhangs, 1 - ratio**2, 1 / max(ratio, np.finfo(float).tiny)
    )


def _shape(influence: np.ndarray, error: MeanError, unseen: np.ndarray) -> Shape:
    """Only the part of the variance that the draws show is as uncertain as they make it."""
    shape = shape_of(influence, error)
    seen = error.variance / np.maximum(error.variance + unseen, np.finfo(float).tiny)
    return Shape(np.minimum(shape.dof / np.maximum(seen, 0.5) ** 2, error.dof), shape.skewness * seen**1.5)
