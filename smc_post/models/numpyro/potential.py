"""The log density of a NumPyro run that was given ``potential_fn``, which is minus log p of the draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from smc_post.core.gradients import UnusableGradients
from smc_post.formats.layout import Layout
from smc_post.models.backend import Draw, ModelDensity
from smc_post.models.matching import (
    component_labels,
    in_model_order,
    require_variables,
    split_point,
    stack_draws,
)


def potential_density(mcmc: Any, posterior: xr.Dataset, layout: Layout) -> ModelDensity | UnusableGradients:
    """Match the draws to the leaves of the sampler's position, and compile the potential's gradient."""
    import jax

    potential = getattr(mcmc.sampler, "_potential_fn", None)  # NumPyro has no public way to it.
    if potential is None or mcmc.postprocess_fn is not None:
        return UnusableGradients(
            "This NumPyro sampler has neither a model nor a potential function of the draws as they are "
            "stored. Give the gradient of their log density with score=."
        )
    samples = mcmc.get_samples()
    leaves, structure = jax.tree_util.tree_flatten_with_path(samples)
    root = () if isinstance(samples, Mapping) else ("x",)
    examples = {".".join((*root, *map(_key_name, path))): np.asarray(leaf[0]) for path, leaf in leaves}
    require_variables(list(examples), posterior)
    arrays = {name: in_model_order(posterior[name], each.shape, layout) for name, each in examples.items()}
    draws = {name: stack_draws(arrays[name], each.dtype, layout) for name, each in examples.items()}
    shapes = [each.shape for each in examples.values()]

    @jax.jit
    @jax.value_and_grad
    def evaluate(point: Any) -> Any:
        return -potential(jax.tree_util.tree_unflatten(structure, split_point(point, shapes)))

    def flatten(draw: Draw) -> np.ndarray:
        return np.concatenate([draw[name].ravel() for name in examples])

    def log_density(point: np.ndarray, draw: Draw) -> tuple[float, np.ndarray]:
        value, slope = evaluate(point)
        return float(value), np.asarray(slope)

    try:
        evaluate(flatten(examples))
    except (TypeError, ValueError, NotImplementedError):  # Samplers such as SA and AIES need no gradient.
        return UnusableGradients(
            "JAX cannot differentiate this NumPyro sampler's potential function. Give minus its values with "
            "log_density=, or minus its gradient with score=."
        )
    labels = {
        name: component_labels(name, each.shape, arrays[name], layout) for name, each in examples.items()
    }
    return ModelDensity("NumPyro", draws, labels, flatten, log_density, {}, ("numpyro",))


def _key_name(key: Any) -> str:
    """One step of a path through dictionaries, named tuples and sequences, as the draws' names spell it."""
    return str(next(getattr(key, field) for field in ("key", "name", "idx") if hasattr(key, field)))
