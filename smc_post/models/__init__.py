"""Gradients computed from the model that produced the draws."""

from collections.abc import Mapping

import xarray as xr

from smc_post.core.gradients import Gradients, UnusableGradients
from smc_post.errors import InputError
from smc_post.formats.layout import Layout
from smc_post.models.evaluate import evaluate_draws
from smc_post.models.numpyro import numpyro_density
from smc_post.models.pymc import pymc_density


def gradients_from_model(
    model: object, groups: Mapping[str, xr.Dataset], layout: Layout, progress: bool | None = None
) -> Gradients | UnusableGradients:
    """Compute the unconstrained draws, and the gradient of ``log p`` at them, from a model.

    `model` is a PyMC model or a NumPyro ``MCMC`` object, and is not changed. Discrete variables are
    held at their draws. Components for which Stein's identity fails are left out, and named in the
    result's `source`.
    """
    ancestry = {(cls.__module__.partition(".")[0], cls.__name__) for cls in type(model).__mro__}
    if ancestry & {("pymc", "Model"), ("pymc", "BaseModel")}:
        density = pymc_density(model, groups, layout)
    elif ("numpyro", "MCMC") in ancestry:
        density = numpyro_density(model, groups["posterior"], layout)
    else:
        raise InputError(
            f"model must be a PyMC model or a NumPyro MCMC object, not a {type(model).__name__}. For "
            "NumPyro, pass the MCMC object after mcmc.run, not the model function; for any other model, "
            "pass its gradient as score=."
        )
    if isinstance(density, UnusableGradients):
        return density
    return evaluate_draws(density, groups, layout, progress)
