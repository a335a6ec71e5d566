"""A mean with its error and the means to an interval."""

from dataclasses import dataclass

import numpy as np

from smc_post.core.averaging import Averager
from smc_post.core.crossfit import Targets
from smc_post.core.dependence import Dependence, MeanError
from smc_post.core.intervals import Shape, shape_of


@dataclass
class Estimate:
    """Means (m,) in the targets' own units."""

    mean: np.ndarray
    mcse: np.ndarray
    effective: np.ndarray
    shape: Shape

    @classmethod
    def of(cls, targets: Targets, mean: np.ndarray, deviations: np.ndarray, error: MeanError) -> "Estimate":
        centre, scale = targets.centre[:, 0], targets.scale[:, 0]
        mcse = scale * np.sqrt(error.variance)
        return cls(centre + scale * mean, mcse, error.effective, shape_of(deviations, error))

    @classmethod
    def plain(cls, targets: Targets, averager: Averager, dependence: Dependence) -> "Estimate":
        weights = averager.weights
        mean, deviations = averager(targets.values if weights is None else targets.values * weights)
        return cls.of(targets, mean, deviations, dependence.error_of_mean(deviations))

    def where(self, keep: np.ndarray, other: "Estimate") -> "Estimate":
        mine, theirs = ([e.mean, e.mcse, e.effective, *e.shape] for e in (self, other))
        mean, mcse, effective, *shape = np.where(keep, mine, theirs)
        return Estimate(mean, mcse, effective, Shape(*shape))

    def doubted(self, plain: "Estimate") -> "Estimate":
        """Return this mean with the error that it has if only the `plain` one is right."""
        mcse = np.hypot(np.maximum(plain.mcse, self.mcse), self.mean - plain.mean)
        return Estimate(self.mean, mcse, plain.effective, plain.shape)

    def interval(self, tail: float) -> tuple[np.ndarray, np.ndarray]:
        half = self.shape.multiplier(tail) * self.mcse
        return self.mean - half, self.mean + half
