"""NumPyro: its live `MCMC` object, and the gradients among its extra fields."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from smc_post.core.gradients import Gradients, UnusableGradients
from smc_post.errors import InputError, either, list_names
from smc_post.formats.layout import Layout
from smc_post.formats.records import Format, FoundGradients, StoredGradients, comes_from
from smc_post.formats.samplers.hamiltonian.pairing import (
    pair,
    with_prefix,
)
from smc_post.formats.table import Table

# These could be a simulator's outputs, unless the table has gradients.
_BESIDE_GRADIENTS = ("potential_energy", "energy", "num_steps", "accept_prob", "mean_accept_prob")


def _from_mcmc(mcmc: Any) -> Table | None:
    if not (comes_from(mcmc, "numpyro") and hasattr(mcmc, "get_extra_fields")):
        return None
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


def _take_columns(table: Table) -> None:
    sites = {name.removeprefix("z_grad.") for name in table.columns if name.startswith("z_grad.")}
    table.set_aside(f"{prefix}.{site}" for site in sorted(sites) for prefix in ("z_grad", "z"))
    if sites and set(table.columns) - set(_BESIDE_GRADIENTS):
        table.set_aside(_BESIDE_GRADIENTS)


def _is_gradient_name(name: str, group: xr.Dataset) -> bool:
    stem, _, site = name.partition(".")
    return bool(site) and (stem == "z_grad" or (stem == "z" and f"z_grad.{site}" in group))


def _find_gradients(groups: Mapping[str, xr.Dataset], where: str, layout: Layout) -> FoundGradients:
    """``z_grad.<site>`` is the gradient of the potential energy, minus log p, at ``z.<site>``."""
    gradients = with_prefix(groups[where], "z_grad.")
    if not gradients:
        return None
    positions = {**with_prefix(groups["posterior"], "z."), **with_prefix(groups[where], "z.")}
    if not gradients.keys() & positions.keys():
        return UnusableGradients(
            f"NumPyro's gradients for {list_names(gradients)} are in the unconstrained space, but the "
            f"unconstrained draws are missing. Add {list_names(f'z.{site}' for site in gradients)} to "
            + either("extra_fields in mcmc.run, or pass model= (the MCMC object).", "the run's extra fields.")
        )
    found = pair(gradients, positions, -1.0, f"{where}.z_grad", "NumPyro", layout)
    if isinstance(found, Gradients) and (missing := [site for site in gradients if site not in positions]):
        note = (
            f"The gradients for {list_names(missing)} went unused, as their unconstrained draws are missing. "
            f"Add {list_names(f'z.{site}' for site in missing)} to the run's extra fields to use them too."
        )
        return replace(found, notes=(note,))
    return found


FORMAT = Format(
    "numpyro",
    from_object=_from_mcmc,
    take_columns=_take_columns,
    gradients=StoredGradients(_is_gradient_name, _find_gradients),
    libraries=("numpyro",),
    telltales=("potential_energy",),
    log_densities=("potential_energy",),
    advice=lambda clues: either(
        "Pass model= (NumPyro's MCMC object, or the PyMC model if pm.sample drew them). Or store the "
        'gradients: mcmc.run(..., extra_fields=("z.<site>", "z_grad.<site>")), for every site.',
        "If PyMC drew them, pass --model model.py:NAME. Otherwise have NumPyro store its gradients: name "
        "'z.<site>' and 'z_grad.<site>' among its extra fields, for every site.",
    ),
)
