"""The validated record that every input becomes, and the options that govern the estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smc_post.core.dependence import Dependence
from smc_post.core.intervals import relative_precision
from smc_post.core.unseen.overhang import Overhang
from smc_post.distributions.accuracy import centring_error
from smc_post.distributions.joint import Joint

# One writer rounds all its inputs alike, so a few of them tell.
_INPUTS_PROBED = 64


@dataclass(frozen=True)
class Density:
    """The inputs x (n, d), and what is known about the density p that expectations are taken under.

    Attributes
    ----------
    labels, source
        For messages: a name for each input, and where the knowledge came from.
    distribution, proposal
        p itself, and the density q that x was drawn from.
    gradient, log_density
        The gradient (n, d) of ``log p``, and ``log p`` (n,) up to a constant.
    ratio
        ``r / p`` (n,), when `gradient` belongs to a surrogate density r instead of p.
    overhangs
        Where r reaches past the draws.
    from_model
        Whether `gradient` was computed from the user's model, and so has the right space and sign.
    bounds
        (2, d): the limits of each input that come with a log density, infinite where there are none.
    hole
        Inputs among which r has mass where no draw is, so that it cannot stand in for p.
    unasked
        Whether the file offered the knowledge, and the user did not ask for it.
    unplaced
        Inputs whose gradient is known but whose values are not. In x, minus the gradient stands in for them,
        which shows tails and repeats, but no control may be a function of it.
    """

    x: np.ndarray
    labels: list[str]
    source: str
    distribution: Joint | None = None
    proposal: Joint | None = None
    gradient: np.ndarray | None = None
    log_density: np.ndarray | None = None
    ratio: np.ndarray | None = None
    overhangs: Sequence[Overhang] = ()
    from_model: bool = False
    bounds: np.ndarray | None = None
    hole: tuple[int, ...] = ()
    unasked: bool = False
    unplaced: tuple[int, ...] = ()

    @property
    def kind(self) -> str:
        if self.proposal is not None:
            return "proposal"
        if self.distribution is not None:
            return "distribution"
        return "score" if self.log_density is None else "log_density"

    @property
    def declared(self) -> bool:
        """Whether the distribution that x was drawn from is known."""
        return self.kind in ("distribution", "proposal")

    @property
    def precision(self) -> float:
        """The relative error of the inputs and gradients from rounding, or of the marginals' quadrature."""
        arrays = (array for array in (self.x, self.gradient) if array is not None)
        joints = (joint for joint in (self.distribution, self.proposal) if joint is not None)
        rounding = [relative_precision(array.T[:_INPUTS_PROBED]).max() for array in arrays]
        return max([*rounding, *(centring_error(joint).max() for joint in joints)])

    def take(self, rows: np.ndarray) -> "Density":
        """Select, repeat or reorder draws."""
        arrays: dict[str, Any] = {
            name: getattr(self, name) for name in ("x", "gradient", "log_density", "ratio")
        }
        return replace(self, **{name: array[rows] for name, array in arrays.items() if array is not None})


@dataclass(frozen=True)
class Draws:
    """Everything about n draws except the targets, which are streamed past in blocks.

    Attributes
    ----------
    weights
        (n,), scaled to a sample mean of 1 unless `exact_weights`.
    exact_weights
        Whether the weights are ``p / q`` for normalised p and q, so that their true mean is 1.
    """

    dependence: Dependence
    density: Density | None = None
    weights: np.ndarray | None = None
    exact_weights: bool = False

    @property
    def size(self) -> int:
        return self.dependence.size


@dataclass(frozen=True)
class Settings:
    """The tuning options of `smc_post.expect`, validated. None stands for ``"auto"``."""

    fitters: tuple[Any, ...] | None = None
    folds: int | np.ndarray | None = None
    alpha: str | float | None = None
    bootstrap: int = 0
    mean_draws: int | None = None
    ci_prob: float = 0.95
    seed: int = 0

    @property
    def verbatim(self) -> bool:
        """Whether the user has spelled out the paper's formula, which then gets no safeguard."""
        return self.alpha is not None and self.fitters is not None
