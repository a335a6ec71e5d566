"""The log density of the model inside a NumPyro ``MCMC`` object."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from smc_post.core.gradients import UnusableGradients
from smc_post.errors import InputError
from smc_post.formats.layout import Layout
from smc_post.models.density import (
    Density,
    Draw,
    component_labels,
    in_model_order,
    require_variables,
    split_point,
    stack_draws,
)


def numpyro_density(mcmc: Any, posterior: xr.Dataset, layout: Layout) -> Density | UnusableGradients:
    """Match the draws to the model's latent sites, and compile its transforms and its gradient."""
    import jax
    from numpyro import handlers
    from numpyro.distributions import biject_to
    from numpyro.infer import init_to_uniform
    from numpyro.infer.util import potential_energy

    if mcmc.last_state is None:
        raise InputError(
            "The NumPyro MCMC object has not been run, so it holds no data. Call mcmc.run first."
        )
    model = _model_of(mcmc.sampler)
    if model is None:
        return UnusableGradients(
            "This NumPyro sampler was given a potential function, not a model. Pass minus the gradient of "
            "that function as score=."
        )
    args, kwargs = mcmc._args, mcmc._kwargs  # NumPyro has no public way to these.

    def any_value(site: dict[str, Any]) -> Any:
        # An improper prior cannot be drawn from.
        return init_to_uniform(site) if site["value"] is None else None

    def trace(model: Callable[..., Any]) -> dict[str, Any]:
        started = handlers.substitute(handlers.seed(model, 0), substitute_fn=any_value)
        return handlers.trace(started).get_trace(*args, **kwargs)

    sites = trace(model)
    if any(
        site["type"] == "plate" and site["args"][1] not in (None, site["args"][0]) for site in sites.values()
    ):
        return UnusableGradients(
            "The NumPyro model subsamples its data, so its gradient is random. Pass the gradient for the "
            "whole data as score=."
        )
    latent = {
        name: site for name, site in sites.items() if site["type"] == "sample" and not site["is_observed"]
    }
    continuous = [name for name, site in latent.items() if not site["fn"].support.is_discrete]
    if not continuous:
        return UnusableGradients("The NumPyro model has no continuous latent site, so it has no gradient.")
    sampled = getattr(mcmc.last_state, mcmc.sampler.sample_field)
    discrete = [name for name in latent if name not in continuous and name in sampled]
    summed_out = len(continuous) + len(discrete) < len(latent)
    require_variables([*continuous, *discrete], posterior)

    arrays, draws = {}, {}
    for name in (*continuous, *discrete):
        example = np.asarray(latent[name]["value"])
        arrays[name] = in_model_order(posterior[name], example.shape, layout)
        draws[name] = stack_draws(arrays[name], example.dtype, layout)

    @jax.jit
    def forward(draw: Draw) -> list[Any]:
        # A support may depend on other sites, so the model is run at each draw.
        run = trace(handlers.substitute(model, data=dict(draw)))
        return [biject_to(run[name]["fn"].support).inv(draw[name]) for name in continuous]

    shapes = [part.shape for part in forward({name: each[0] for name, each in draws.items()})]

    @jax.jit
    @jax.value_and_grad
    def evaluate(point: Any, given: Draw) -> Any:
        conditioned = handlers.condition(handlers.seed(model, 0), data=dict(given))
        params = dict(zip(continuous, split_point(point, shapes), strict=True))
        joint = _enumerated(conditioned, sites) if summed_out else conditioned
        return -potential_energy(joint, args, kwargs, params, enum=summed_out)

    def unconstrain(draw: Draw) -> np.ndarray:
        return np.concatenate([np.asarray(part).ravel() for part in forward(draw)])

    def log_density(point: np.ndarray, draw: Draw) -> tuple[float, np.ndarray]:
        value, slope = evaluate(point, {name: draw[name] for name in discrete})
        return float(value), np.asarray(slope)

    labels = {
        name: component_labels(name, shape, arrays[name], layout)
        for name, shape in zip(continuous, shapes, strict=True)
    }
    # CircularReparam samples an angle on the whole line, where its density never vanishes.
    excluded = {
        name: "is circular"
        for name in continuous
        if name.endswith("_unwrapped") and f"{name.removesuffix('_unwrapped')}_factor" in sites
    }
    is_gibbs = hasattr(mcmc.sampler, "inner_kernel")
    return Density("NumPyro", draws, labels, unconstrain, log_density, excluded, matches_sampler=not is_gibbs)


def _model_of(kernel: Any) -> Callable[..., Any] | None:
    """The user's model, without the wrapper through which a Gibbs kernel feeds it values."""
    if not hasattr(kernel, "inner_kernel"):
        return getattr(kernel, "model", None) or getattr(kernel, "_model", None)
    return _model_of(kernel.inner_kernel)


def _enumerated(model: Callable[..., Any], sites: dict[str, Any]) -> Callable[..., Any]:
    """Sum out the discrete sites that have no value, as NUTS did."""
    from numpyro.contrib.funsor import config_enumerate, enum

    plate_dims = [frame.dim for site in sites.values() for frame in site.get("cond_indep_stack", ())]
    return enum(config_enumerate(model), min(plate_dims, default=0) - 1)
