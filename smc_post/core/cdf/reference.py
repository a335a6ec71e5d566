"""A reference g follows a target, and its distribution is known better than the draws show."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from smc_post.core.crossfit import CrossFit, Targets

Chance = Callable[[np.ndarray], np.ndarray]
"""Maps levels (k,) of g, each between 0 and 1, to the chance (k,) of some event at those levels."""


class Uncertainty(NamedTuple):
    """The error of a probability: the mean of `influence` (n,), which sums to zero, and more variance."""

    influence: np.ndarray
    unseen: float = 0.0


class Reference(ABC):
    """A stand-in g for one target.

    Attributes
    ----------
    values
        (n,): g at each draw, in the target's units, from a fit that did not bend toward that draw.
    levels
        (n,): the distribution function of g at each draw.
    inflation
        The factor by which the variance exceeds what the residuals ``y - g`` show.
    """

    values: np.ndarray
    levels: np.ndarray
    inflation: float

    @abstractmethod
    def cdf(self, values: np.ndarray) -> np.ndarray:
        """Return ``P(g <= value)``, which never falls as the value rises."""

    @abstractmethod
    def uncertainty(self, chance: Chance) -> Uncertainty:
        """Return the error in the mean of `chance` that comes from not knowing `cdf` exactly."""


class References(ABC):
    """Makes references from what is known of the density.

    Attributes
    ----------
    complete
        Whether they leave nothing to gain by fitting a target's indicator as one would any target.
    """

    complete = False

    @abstractmethod
    def __call__(
        self, y: np.ndarray, targets: Targets, fit: CrossFit, wanted: np.ndarray
    ) -> Iterator[Reference | None]:
        """Yield one for each of the `wanted` rows of y (m, n), or None where nothing follows it.

        `targets` is y standardised, and `fit` is the one behind its corrected mean.
        """
