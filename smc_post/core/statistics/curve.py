"""The whole distribution function, at enough points to draw it."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from smc_post.core.cdf.corrected import distributions
from smc_post.core.estimator import Block
from smc_post.core.statistics import Record
from smc_post.core.statistics.probability import Events

# Points are evenly spaced in normal scores, which shows a tail on a log scale as well as the bulk.
POINTS = 33
# The outermost points leave about this many draws beyond them.
_DRAWS_BEYOND = 1.5


@dataclass(frozen=True)
class Curves(Record):
    """Each (m, POINTS): thresholds, and the corrected and the plain ``P(y <= threshold)``, with intervals."""

    threshold: np.ndarray
    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    plain_mean: np.ndarray
    plain_lower: np.ndarray
    plain_upper: np.ndarray


@dataclass(frozen=True)
class CurvesOf:
    """The statistic for the `wanted` among all the call's targets. The rest get NaN."""

    wanted: np.ndarray

    def __call__(self, block: Block) -> Curves:
        m, tail = len(block.y), (1 - block.estimator.settings.ci_prob) / 2
        wanted, curves = self.wanted[block.start : block.start + m], np.full((7, m, POINTS), np.nan)
        for row, sample, corrected in distributions(block, wanted) if wanted.any() else ():
            if not wanted[row]:
                continue
            reach = -special.ndtri(min(_DRAWS_BEYOND / sample.count, 0.25))
            thresholds = sample.quantile(special.ndtr(np.linspace(-reach, reach, POINTS)))
            events = Events(np.full(POINTS, -np.inf), thresholds, sample, block, row)
            plain = found = events.plain(tail)
            if corrected is not None:
                found = events.settled(events.corrected(corrected, plain, tail), plain)
            curves[:, row] = thresholds, found.value, *found[2:], plain.value, *plain[2:]
        return Curves(*curves)
