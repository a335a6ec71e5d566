"""The standard deviation."""

from dataclasses import dataclass, field

import numpy as np

from smc_post.core.estimator import Block
from smc_post.core.intervals import relative_precision
from smc_post.core.statistics import HIDDEN, Record
from smc_post.core.statistics.mean import means


@dataclass(frozen=True)
class Deviations(Record):
    sd: np.ndarray
    mcse_sd: np.ndarray
    rejected: np.ndarray = field(metadata=HIDDEN)

    def contradictions(self) -> np.ndarray:
        return self.rejected


def deviations(block: Block) -> Deviations:
    """Estimate the mean square about the corrected mean, which no large mean can cancel."""
    first, varies = means(block), ~block.constant
    unit = np.where(varies, block.targets.scale[:, 0], 1)
    squared = block.estimator.average(((block.y - first.mean[:, None]) / unit[:, None]) ** 2)
    second = means(squared)
    positive = second.mean > 0
    variance = np.where(positive, second.mean, second.plain_mean)
    error = np.where(positive, second.mcse, second.plain_mcse)
    # About the draws' own mean the square is short by that mean's variance, as in Bessel's correction.
    sd = np.sqrt(variance + (second.mean == second.plain_mean) * (first.mcse / unit) ** 2)
    rounding = relative_precision(block.y) * np.hypot(first.mean, unit)
    mcse = np.hypot(unit * error / np.maximum(2 * sd, 1e-300), rounding)
    factor = np.where(block.invalid > 0, np.nan, varies)
    return Deviations(unit * sd * factor, mcse * factor, squared.rejected)
