"""Check that a model is the one that was sampled, and keep the components whose gradients can be trusted."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from smc_post.core.gradients import Gradients, UnusableGradients
from smc_post.errors import list_names
from smc_post.formats.layout import Layout
from smc_post.models.agreement import describe_disagreement, stored_log_density
from smc_post.models.backend import ModelDensity
from smc_post.models.smoothness import has_jump, has_wall, rounding_noise
from smc_post.models.sweep import Sweep, sweep_draws

_LEAST_TOLERANCE = 1e-3  # In log p. A smaller difference moves a mean by under 0.001 standard deviations.
_NOISE_MULTIPLE = 20  # The typical rounding error is measured, and the largest must pass.


def evaluate_draws(
    density: ModelDensity, groups: Mapping[str, xr.Dataset], layout: Layout, progress: bool | None
) -> Gradients | UnusableGradients:
    """Return the gradients of `density` at its draws, unless the draws are not from it."""
    stored = stored_log_density(density.samplers, groups, layout)
    with np.errstate(all="ignore"):  # Bounds and tails are visited on purpose.
        sweep = sweep_draws(density, layout.size, progress)
        if cause := _describe_impossible_draws(sweep):
            return _mismatch(density, cause)
        if _is_random(sweep):
            return UnusableGradients(
                f"The {density.library} model's log density is random, as with a simulator or minibatches, "
                "so its gradient is no control. Pass a model with an exact likelihood of all the data."
            )
        tolerance = _tolerance(sweep)
        if stored is not None and (cause := describe_disagreement(sweep.log_p, tolerance, stored, layout)):
            return _mismatch(density, cause)
        return _without_faults(sweep, _find_faults(sweep, tolerance), is_checked=stored is not None)


def _describe_impossible_draws(sweep: Sweep) -> str | None:
    outside = ~np.isfinite(sweep.position)
    if outside.any():
        names = list_names(dict.fromkeys(sweep.density.owners[outside.any(axis=0)]))
        return f"{outside.any(axis=1).sum()} draws of {names} are NaN or lie outside its support"
    if impossible := np.count_nonzero(~np.isfinite(sweep.log_p)):
        return f"its log density is not finite at {impossible} of them"
    return None


def _is_random(sweep: Sweep) -> bool:
    first, second = (sweep.log_density(sweep.position[0], 0)[0] for _ in range(2))
    return first != second


def _tolerance(sweep: Sweep) -> float:
    """The largest change in log p that may be rounding."""
    last_digit = sweep.density.precision * float(np.median(np.abs(sweep.log_p)))
    return _LEAST_TOLERANCE + _NOISE_MULTIPLE * (
        rounding_noise(sweep.log_density, sweep.position) + last_digit
    )


def _find_faults(sweep: Sweep, tolerance: float) -> np.ndarray:
    """Say, for each component (d,), why Stein's identity fails along it. Empty text where it holds."""
    density, owners = sweep.density, sweep.density.owners
    faults = np.array([density.excluded.get(name, "") for name in owners], dtype=object)
    faults[(faults == "") & sweep.unsettled] = "is not determined by draws that lie exactly on a bound"
    faults[(faults == "") & ~np.isfinite(sweep.gradient).all(axis=0)] = "has a gradient that is not finite"
    for column in np.flatnonzero(faults == "").tolist():
        if has_wall(sweep.log_density, sweep.position, column):
            faults[column] = "meets a bound at which the density does not vanish"
    for name in density.labels:
        columns = np.flatnonzero((owners == name) & (faults == ""))
        if columns.size and has_jump(sweep.log_density, sweep.position, columns, tolerance):
            faults[columns] = "makes the density jump"
    return faults


def _without_faults(sweep: Sweep, faults: np.ndarray, is_checked: bool) -> Gradients | UnusableGradients:
    density, kept = sweep.density, faults == ""
    reasons = "; ".join(
        f"{list_names(dict.fromkeys(density.owners[faults == fault]))} {fault}"
        for fault in dict.fromkeys(faults[~kept])
    )
    if not kept.any():
        return UnusableGradients(
            f"No gradient of the {density.library} model can be used: {reasons}. Gradients help only where "
            "the density is smooth and its bounds are transformed away."
        )
    source = f"the {density.library} model"
    source += "" if is_checked else ", with no stored log density to check it against"
    source += f"; left out: {reasons}" if reasons else ""
    labels = np.array([label for each in density.labels.values() for label in each])
    return Gradients(
        labels[kept].tolist(), sweep.position[:, kept].astype(float), sweep.gradient[:, kept], source
    )


def _mismatch(density: ModelDensity, cause: str) -> UnusableGradients:
    return UnusableGradients(
        f"The {density.library} model does not match the draws: {cause}. Pass the model as it was sampled, "
        "with the same priors, transforms and data."
    )
