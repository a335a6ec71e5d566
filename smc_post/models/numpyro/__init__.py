"""The log density inside a NumPyro ``MCMC`` object: that of a model, or a potential function."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from smc_post.core.gradients import UnusableGradients
from smc_post.errors import InputError
from smc_post.formats.layout import Layout
from smc_post.models.backend import Backend, ModelDensity, is_instance
from smc_post.models.numpyro.model import model_density
from smc_post.models.numpyro.potential import potential_density


def numpyro_density(
    mcmc: Any, groups: Mapping[str, xr.Dataset], layout: Layout
) -> ModelDensity | UnusableGradients:
    if mcmc.last_state is None:
        raise InputError("The NumPyro MCMC object has not been run, so it holds no data. Run it first.")
    function = _model_function(mcmc.sampler)
    if function is None:
        return potential_density(mcmc, groups["posterior"], layout)
    return model_density(function, mcmc, groups["posterior"], layout)


def _model_function(kernel: Any) -> Callable[..., Any] | None:
    """The user's model, without the wrapper through which a Gibbs kernel feeds it values."""
    if not hasattr(kernel, "inner_kernel"):
        return getattr(kernel, "model", None) or getattr(kernel, "_model", None)
    return _model_function(kernel.inner_kernel)


def _is_mcmc(value: object) -> bool:
    return is_instance(value, "numpyro", "MCMC")


def _own_model(data: Any) -> Any:
    """Postprocessed draws are not the points of a potential function, so only stored gradients can serve."""
    if not _is_mcmc(data) or (_model_function(data.sampler) is None and data.postprocess_fn is not None):
        return None
    return data


NUMPYRO = Backend("a NumPyro MCMC object", _is_mcmc, numpyro_density, _own_model)
