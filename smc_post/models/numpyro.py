"""The log density of the model inside a NumPyro ``MCMC`` object."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from smc_post.core.gradients import UnusableGradients
from smc_post.errors import InputError
from smc_post.formats.layout import Layout
from smc_post.models.backend import Backend, Draw, ModelDensity, is_instance
from smc_post.models.matching import (
    component_labels,
    in_model_order,
    require_variables,
    split_point,
    stack_draws,
)


def numpyro_density(
    mcmc: Any, groups: Mapping[str, xr.Dataset], layout: Layout
) -> ModelDensity | UnusableGradients:
    """Match the draws to the model's latent sites, and compile its transforms and its gradient."""
    if mcmc.last_state is None:
        raise InputError(
            "The NumPyro MCMC object has not been run, so it holds no data. Call mcmc.run first."
        )
    function = _model_function(mcmc.sampler)
    if function is None:
        return UnusableGradients(
            "This NumPyro sampler was given a potential function, not a model. Pass minus the gradient of "
            "that function as score=."
        )
    model = _TracedModel(function, mcmc)
    if model.subsamples:
        return UnusableGradients(
            "The NumPyro model subsamples its data, so its gradient is random. Pass the gradient for the "
            "whole data as score=."
        )
    if not model.continuous:
        return UnusableGradients("The NumPyro model has no continuous latent site, so it has no gradient.")

    posterior = groups["posterior"]
    examples = {name: np.asarray(model.sites[name]["value"]) for name in model.continuous + model.discrete}
    require_variables(list(examples), posterior)
    arrays = {name: in_model_order(posterior[name], each.shape, layout) for name, each in examples.items()}
    draws = {name: stack_draws(arrays[name], each.dtype, layout) for name, each in examples.items()}
    compiled = _Compiled(model, {name: each[0] for name, each in draws.items()})
    labels = {
        name: component_labels(name, shape, arrays[name], layout)
        for name, shape in zip(model.continuous, compiled.shapes, strict=True)
    }
    excluded = dict.fromkeys(model.circular, "is circular")
    # A Gibbs kernel records the energy of its inner kernel, partway through a sweep.
    samplers = () if hasattr(mcmc.sampler, "inner_kernel") else ("numpyro",)
    return ModelDensity(
        "NumPyro", draws, labels, compiled.unconstrain, compiled.log_density, excluded, samplers
    )


class _TracedModel:
    """A model function with the arguments that it was sampled with, and its latent sites by kind."""

    def __init__(self, function: Callable[..., Any], mcmc: Any) -> None:
        self.function = function
        self.args, self.kwargs = mcmc._args, mcmc._kwargs  # NumPyro has no public way to these.
        self.sites = self._trace(function)
        latent = [
            name for name, site in self.sites.items() if site["type"] == "sample" and not site["is_observed"]
        ]
        sampled = getattr(mcmc.last_state, mcmc.sampler.sample_field)
        self.continuous = [name for name in latent if not self.sites[name]["fn"].support.is_discrete]
        self.discrete = [name for name in latent if name not in self.continuous and name in sampled]
        self.summed_out = [name for name in latent if name not in self.continuous + self.discrete]

    @property
    def subsamples(self) -> bool:
        sizes = [site["args"] for site in self.sites.values() if site["type"] == "plate"]
        return any(subsample not in (None, size) for size, subsample in sizes)

    @property
    def circular(self) -> list[str]:
        """CircularReparam samples an angle on the whole line, where its density never vanishes."""
        return [
            name
            for name in self.continuous
            if name.endswith("_unwrapped") and f"{name.removesuffix('_unwrapped')}_factor" in self.sites
        ]

    def unconstrain(self, draw: Draw) -> list[Any]:
        from numpyro import handlers
        from numpyro.distributions import biject_to

        # A support may depend on other sites, so the model is run at each draw.
        run = self._trace(handlers.substitute(self.function, data=dict(draw)))
        return [biject_to(run[name]["fn"].support).inv(draw[name]) for name in self.continuous]

    def log_density(self, parts: list[Any], discrete: Draw) -> Any:
        from numpyro import handlers
        from numpyro.infer.util import potential_energy

        joint = handlers.condition(handlers.seed(self.function, 0), data=dict(discrete))
        joint = self._enumerated(joint) if self.summed_out else joint
        params = dict(zip(self.continuous, parts, strict=True))
        return -potential_energy(joint, self.args, self.kwargs, params, enum=bool(self.summed_out))

    def _trace(self, function: Callable[..., Any]) -> dict[str, Any]:
        from numpyro import handlers
        from numpyro.infer import init_to_uniform

        def any_value(site: dict[str, Any]) -> Any:
            # An improper prior cannot be drawn from.
            return init_to_uniform(site) if site["value"] is None else None

        started = handlers.substitute(handlers.seed(function, 0), substitute_fn=any_value)
        return handlers.trace(started).get_trace(*self.args, **self.kwargs)

    def _enumerated(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Sum out the discrete sites that have no value, as NUTS did."""
        from numpyro.contrib.funsor import config_enumerate, enum

        plate_dims = [frame.dim for site in self.sites.values() for frame in site.get("cond_indep_stack", ())]
        return enum(config_enumerate(function), min(plate_dims, default=0) - 1)


class _Compiled:
    """A model's transforms and log density, compiled by JAX, for one flat point."""

    def __init__(self, model: _TracedModel, example: Draw) -> None:
        import jax

        def log_density(point: Any, discrete: Draw) -> Any:
            return model.log_density(split_point(point, self.shapes), discrete)

        self._discrete = model.discrete
        self._forward = jax.jit(model.unconstrain)
        self._evaluate = jax.jit(jax.value_and_grad(log_density))
        self.shapes: list[tuple[int, ...]] = [part.shape for part in self._forward(example)]

    def unconstrain(self, draw: Draw) -> np.ndarray:
        return np.concatenate([np.asarray(part).ravel() for part in self._forward(draw)])

    def log_density(self, point: np.ndarray, draw: Draw) -> tuple[float, np.ndarray]:
        value, slope = self._evaluate(point, {name: draw[name] for name in self._discrete})
        return float(value), np.asarray(slope)


def _model_function(kernel: Any) -> Callable[..., Any] | None:
    """The user's model, without the wrapper through which a Gibbs kernel feeds it values."""
    if not hasattr(kernel, "inner_kernel"):
        return getattr(kernel, "model", None) or getattr(kernel, "_model", None)
    return _model_function(kernel.inner_kernel)


def _is_mcmc(value: object) -> bool:
    return is_instance(value, "numpyro", "MCMC")


NUMPYRO = Backend(
    "a NumPyro MCMC object", _is_mcmc, numpyro_density, lambda data: data if _is_mcmc(data) else None
)
