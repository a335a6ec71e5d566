"""What each modelling library provides."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from smc_post.core.gradients import UnusableGradients
from smc_post.formats.layout import Layout

Draw = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class ModelDensity:
    """A model's log density as a function of one flat unconstrained point of d components.

    Attributes
    ----------
    library
        The name that messages give to the back end.
    draws
        The kept draws (n, ...) of each free variable, constrained, in the model's dtype and axis order.
    labels
        For each continuous variable, in the point's order, the names of its unconstrained components.
    unconstrain
        From one draw to its point (d,), which is not finite for a draw outside the support.
    log_density
        From a point, and the draw that gives the discrete variables, to ``log p`` with its Jacobian and
        the gradient (d,).
    excluded
        Continuous variables whose gradient must not be used, each with the reason.
    samplers
        The libraries whose stored log density should be this one. Others have transforms of their own, and
        so other Jacobians. Empty if no stored log density can be compared.
    unrecorded
        The standard deviation of the part of the sampler's log density that the draws do not determine.
    matches_stored_data
        Whether all the model's data were found equal to copies that were stored with the draws.
    objection
        From a draw that is impossible to the library's own words for why, if it has any.
    """

    library: str
    draws: dict[str, np.ndarray]
    labels: dict[str, list[str]]
    unconstrain: Callable[[Draw], np.ndarray]
    log_density: Callable[[np.ndarray, Draw], tuple[float, np.ndarray]]
    excluded: dict[str, str]
    samplers: tuple[str, ...]
    unrecorded: float = 0.0
    matches_stored_data: bool = False
    objection: Callable[[Draw], str | None] = lambda draw: None

    def draw(self, row: int) -> dict[str, np.ndarray]:
        return {name: values[row, ...] for name, values in self.draws.items()}

    @property
    def components(self) -> np.ndarray:
        """The label of each component, (d,)."""
        return np.array([label for labels in self.labels.values() for label in labels])

    @property
    def owners(self) -> np.ndarray:
        """The variable that each component belongs to, (d,)."""
        return np.array([name for name, labels in self.labels.items() for _ in labels])

    @property
    def precision(self) -> float:
        """The relative rounding error of the model's arithmetic."""
        return max(float(np.finfo(self.draws[name].dtype).eps) for name in self.labels)


@dataclass(frozen=True)
class Backend:
    """One modelling library. Nothing here may import it, until `density` is called.

    Attributes
    ----------
    description
        What ``model=`` takes, for messages: ``"a PyMC model"``.
    recognises
        Whether an object is such a model.
    density
        From such a model, the groups and their layout, to its density at those draws.
    carried_by
        From what the user gave as the draws to the model that it brings along, or None.
    """

    description: str
    recognises: Callable[[object], bool]
    density: Callable[[Any, Mapping[str, xr.Dataset], Layout], ModelDensity | UnusableGradients]
    carried_by: Callable[[Any], object | None] = lambda data: None


def is_instance(value: object, library: str, *classes: str) -> bool:
    """`isinstance` for the classes of a library that may not be installed."""
    return any(
        kind.__module__.partition(".")[0] == library and kind.__name__ in classes
        for kind in type(value).__mro__
    )
