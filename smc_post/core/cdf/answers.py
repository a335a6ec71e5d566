"""What quantiles and probabilities share: an answer with its interval, and the choice among answers."""

from typing import NamedTuple

import numpy as np
from scipy import special

from smc_post.core.cdf.corrected import Corrected
from smc_post.core.dependence import Dependence
from smc_post.core.estimator import Block

# A correction is dropped at a threshold where it has plainly more error than the draws' own answer.
WORST_ERROR_RATIO = 1.25
# Where a reference gains less than this, a direct fit of the indicator may do better.
_POOR_GAIN = 4.0
# The chance that sound controls are rejected. A chain's count of independent draws in a tail is itself
# uncertain, so for this purpose it is taken as a few times smaller.
_FALSE_REJECTION, _CAUTION = 1e-6, 3.0


class Answer(NamedTuple):
    """Values (k,), their MCSE and their intervals."""

    value: np.ndarray
    mcse: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def where(self, keep: np.ndarray, other: "Answer") -> "Answer":
        return Answer(*np.where(keep, self, other))

    def doubted(self, plain: "Answer") -> "Answer":
        """Return these values with the error that they have if only the `plain` ones are right."""
        mcse = np.hypot(np.maximum(self.mcse, plain.mcse), self.value - plain.value)
        return Answer(
            self.value, mcse, np.minimum(self.lower, plain.lower), np.maximum(self.upper, plain.upper)
        )

    def widened(self, bias: np.ndarray) -> "Answer":
        """Allow for a `bias` (k,) of either sign."""
        mcse = np.hypot(self.mcse, bias / np.sqrt(3))
        return Answer(self.value, mcse, self.lower - bias, self.upper + bias)

    def reordered(self, order: np.ndarray) -> "Answer":
        """Make the values rise along `order` (k,). Sorting only brings them nearer to a truth that rises."""
        value = self.value.copy()
        value[order] = np.sort(value[order])
        return Answer(value, self.mcse, np.minimum(self.lower, value), np.maximum(self.upper, value))


class Precision(NamedTuple):
    """How many independent draws (k,) stand behind some plain shares, and how well that is known."""

    effective: np.ndarray
    dof: np.ndarray

    def multiplier(self, tail: float) -> np.ndarray:
        return -special.stdtrit(self.dof, tail)

    def interval(self, shares: np.ndarray, tail: float) -> tuple[np.ndarray, np.ndarray]:
        """Return Clopper and Pearson's interval, for a count that is smaller where it is itself uncertain."""
        count = self.effective * (special.ndtri(tail) / self.multiplier(tail)) ** 2
        seen, unseen = count * shares, count * (1 - shares)
        return (
            np.where(seen > 0, special.betaincinv(np.maximum(seen, 1e-300), unseen + 1, tail), 0),
            np.where(unseen > 0, special.betaincinv(seen + 1, np.maximum(unseen, 1e-300), 1 - tail), 1),
        )

    def possible(self, shares: np.ndarray, n_targets: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and most that a corrected probability can be, given the plain `shares`."""
        cautious = self._replace(effective=self.effective / _CAUTION)
        return cautious.interval(shares, _FALSE_REJECTION / (n_targets * len(shares)))


def precision_of(
    shares: np.ndarray, influence: np.ndarray, dependence: Dependence, fallback: float
) -> Precision:
    """Return the precision of `shares` (k,). One that is 0 or 1 shows none, and gets the `fallback` count."""
    error = dependence.error_of_mean(influence)
    spread = shares * (1 - shares)
    shown = (error.variance > 0) & (spread > 1e-300) & (shares < 1 - 1e-12)
    effective = np.where(shown, spread / np.where(shown, error.variance, 1), fallback)
    # The variance of a share of independent draws follows from the share, so it costs no degrees of freedom.
    estimated = dependence.serial or dependence.replicated
    return Precision(effective, np.maximum(error.dof, 1) if estimated else np.full(len(shares), np.inf))


def fits_indicators(block: Block, corrected: Corrected | None) -> bool:
    """Whether the mean's own controls should be tried on a target's indicators."""
    controls = block.estimator.controls
    if controls is None or controls.references is None:
        return controls is not None
    return not controls.references.complete and (corrected is None or corrected.gain < _POOR_GAIN)


def reduction(plain: np.ndarray, mcse: np.ndarray, dependence: Dependence) -> np.ndarray:
    """Return the variance reduction, which one quasi-random design cannot show."""
    if dependence.single_design:
        return np.full(mcse.shape, np.nan)
    exact = mcse == 0
    return np.where(exact, np.where(plain > 0, np.inf, 1), (plain / np.where(exact, 1, mcse)) ** 2)
