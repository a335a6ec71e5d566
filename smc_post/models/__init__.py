"""Gradients computed from the model that produced the draws."""

from collections.abc import Mapping

import xarray as xr

from smc_post.core.gradients import Gradients, UnusableGradients
from smc_post.errors import InputError
from smc_post.formats.layout import Layout
from smc_post.models.backend import Backend
from smc_post.models.evaluate import evaluate_draws
from smc_post.models.numpyro import NUMPYRO
from smc_post.models.pymc import PYMC
from smc_post.models.stan import STAN

BACKENDS = (PYMC, NUMPYRO, STAN)


def backend_of(model: object) -> Backend | None:
    return next((backend for backend in BACKENDS if backend.recognises(model)), None)


def model_of(data: object) -> object | None:
    """Return the model that a live sampler or fit brings along, or None."""
    carried = (backend.carried_by(data) for backend in BACKENDS)
    return next((model for model in carried if model is not None), None)


def gradients_from_model(
    model: object, groups: Mapping[str, xr.Dataset], layout: Layout, progress: bool | None = None
) -> Gradients | UnusableGradients:
    """Compute the unconstrained draws, and the gradient of ``log p`` at them, from a model.

    `model` belongs to one of the `BACKENDS`, and is not changed. Discrete variables are held at their
    draws. Components for which Stein's identity fails are left out, and named in the result's `source`.
    """
    backend = backend_of(model)
    if backend is None:
        raise InputError(
            f"model= must be {' or '.join(backend.description for backend in BACKENDS)}, not a "
            f"{type(model).__name__}. For Stan, give smc.StanModel(program, data); for NumPyro, the MCMC "
            "object after mcmc.run, not the model function; for any other model, its gradient as score=."
        )
    density = backend.density(model, groups, layout)
    if isinstance(density, UnusableGradients):
        return density
    return evaluate_draws(density, groups, layout, progress)
