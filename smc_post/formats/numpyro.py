"""NumPyro's live `MCMC` object."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from smc_post.errors import InputError
from smc_post.formats.table import Table


def from_mcmc(mcmc: Any) -> Table:
    if mcmc.last_state is None:
        raise InputError("There are no draws: the NumPyro MCMC has not been run. Call mcmc.run first.")
    samples = mcmc.get_samples(group_by_chain=True)
    variables = _leaves(samples, "" if isinstance(samples, Mapping) else "x")
    stats = _leaves(mcmc.get_extra_fields(group_by_chain=True), "")
    if "z_grad" in stats:  # The position is one bare array.
        stats["z_grad.x"] = stats.pop("z_grad")
    if getattr(mcmc.sampler, "model", True) is None and mcmc.postprocess_fn is None:
        # A potential function is sampled as it stands, so the draws are the unconstrained points.
        stats |= {f"z.{name}": values for name, values in variables.items() if f"z_grad.{name}" in stats}
    if "potential_energy" in stats:
        stats["lp"] = -stats["potential_energy"]
    if not variables:
        raise InputError("There are no draws: the NumPyro model has no latent sites. Check the model.")
    lead = next(iter(variables.values())).shape[:2]

    def by_row(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {
            name: values.reshape(lead[0] * lead[1], *values.shape[2:])
            for name, values in arrays.items()
            if values.shape[:2] == lead and values.dtype.kind in "biuf"
        }

    table = Table("the NumPyro MCMC", by_row(variables), by_row(stats))
    table.attrs.update(design="mcmc", inference_library="numpyro")
    if getattr(mcmc.sampler, "is_ensemble_kernel", False):
        table.attrs["ensemble"] = 1
    table.number_draws(lead[0])
    return table


def _leaves(tree: Any, name: str) -> dict[str, np.ndarray]:
    """Flatten nested containers of arrays, joining their keys with dots."""
    if isinstance(tree, tuple | list):
        tree = tree._asdict() if hasattr(tree, "_asdict") else dict(enumerate(tree))
    if not isinstance(tree, Mapping):
        return {name: np.asarray(tree)}
    branches = (_leaves(branch, f"{name}.{key}" if name else str(key)) for key, branch in tree.items())
    return {key: values for branch in branches for key, values in branch.items()}
