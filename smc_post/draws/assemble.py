"""Step 1: any input becomes one validated record of plain arrays."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smc_post.checks.sampler import check_divergences
from smc_post.core.dependence import DESIGNS
from smc_post.core.record import Draws
from smc_post.distributions.stored import stored_options
from smc_post.draws.columns import Columns
from smc_post.draws.design import find_dependence
from smc_post.draws.knowledge import Knowledge, find_density, proposal_log_weights, usable_density
from smc_post.draws.selection import default_names, select_targets
from smc_post.draws.variables import Variables, as_names
from smc_post.draws.weights import Weights, find_weights, normalise
from smc_post.errors import InputError, list_names
from smc_post.findings import Findings
from smc_post.formats import as_tree
from smc_post.formats.groups import NOTES, WARNINGS, remarks
from smc_post.formats.layout import aligned, find_layout, sample_labels

_PILOTS = 16


@dataclass(frozen=True)
class Problem:
    """The draws, the targets, and some of the targets (few, n) that stand for the rest."""

    draws: Draws
    columns: Columns
    pilots: np.ndarray
    weights_source: str


def assemble(data: Any, options: Mapping[str, Any], findings: Findings) -> Problem:
    """Interpret `data` with the arguments of `smc_post.expect`."""
    variables = _open(data, options)
    posterior, layout = variables.posterior, variables.layout
    for message in remarks(posterior, WARNINGS):
        findings.warn("file", message)
    for message in remarks(posterior, NOTES):
        findings.note("file", message)
    knowledge = _knowledge(data, options, variables)
    design = options["design"]
    if not isinstance(design, str) or design not in ("auto", *DESIGNS):
        raise InputError(f"design= must be one of {list_names(('auto', *DESIGNS))}, not {design!r}.")
    if design == "auto" and str(posterior.attrs.get("design")) in DESIGNS:
        design = posterior.attrs["design"]

    given = [
        name
        for name in ("weights", "log_weights")
        if options[name] is not None and options[name] is not False
    ]
    implied = knowledge.proposal is not None and (
        knowledge.distribution is not None or knowledge.log_density is not None
    )
    if implied and given:
        raise InputError(f"With a proposal and a known density the weights are p / q. Leave out {given[0]}=.")
    wanted = knowledge.input_names.union(
        () if options["var_names"] is None else as_names(options["var_names"])
    )
    linear, logarithmic = (False, None) if implied else (options["weights"], options["log_weights"])
    found = find_weights(variables, linear, logarithmic, design == "mcmc", wanted, findings)
    density = find_density(variables, knowledge, findings, options["progress"])
    targets = select_targets(variables, options["f"], options["var_names"], findings)

    exact = False
    if density is not None and density.proposal is not None:
        if (log_weights := proposal_log_weights(density, findings)) is not None:
            found, exact = Weights(log_weights, None, "p / q"), density.distribution is not None
        elif found.log is None:
            raise InputError(
                "A proposal alone does not say what to average under. Add the target's distribution=, its "
                "log_density=, or the weights=."
            )
    weights = None if found.log is None else np.exp(found.log) if exact else normalise(found.log)
    rows, lengths = None, layout.chain_lengths
    if found.repeats is not None:
        rows = np.repeat(np.arange(layout.size), found.repeats)
        lengths = tuple(
            int(part.sum()) for part in np.split(found.repeats, np.cumsum(lengths)[:-1]) if part.any()
        )
        weights = None if found.log is None else normalise(found.log[rows])
        density = None if density is None else density.take(rows)
    if weights is not None and not weights.any():
        raise InputError(
            "The weights p / q are all zero: the proposal misses the distribution. Move it closer."
        )
    density = None if density is None else usable_density(density, weights, findings)

    columns = Columns(targets, layout, rows)
    pilots = columns.read(np.unique(np.linspace(0, columns.count - 1, _PILOTS).round().astype(int)))
    enough = density is not None and len(layout.dims) > 1
    probes = pilots if enough else np.vstack([pilots, *_parameters(variables, rows)])
    dependence = find_dependence(design, variables, lengths, density, probes, weights, findings)
    check_divergences(variables.groups, layout, findings)
    return Problem(Draws(dependence, density, weights, exact), columns, pilots, found.source)


def in_table_order(data: Any, value: Any) -> Any:
    """Match the pandas objects in an argument to the rows of a pandas table, by their index."""
    tables = pd.Series | pd.DataFrame
    if not isinstance(data, tables):
        return value
    if isinstance(value, Mapping):
        return {key: in_table_order(data, item) for key, item in value.items()}
    if isinstance(value, tables) and value.index.is_unique and data.index.isin(value.index).all():
        return value.loc[data.index]
    return value


def _open(data: Any, options: Mapping[str, Any]) -> Variables:
    groups = {str(name): node.to_dataset() for name, node in as_tree(data).children.items()}
    group = options["group"]
    if not isinstance(group, str) or group not in groups:
        raise InputError(
            f"The data has no group {group!r}. It has {list_names(groups)}; choose one with group=."
        )
    dims, stored = options["sample_dims"], groups[group].attrs.get("sample_dims")
    if dims is None and stored is not None and set(as_names(stored)) <= set(groups[group].dims):
        dims = as_names(stored) or None
    layout = find_layout(groups[group], dims, options["discard"])
    if group.startswith(("prior", "warmup")):
        # These are other draws than the posterior's, so its weights and gradients say nothing about them.
        stem = "prior" if group.startswith("prior") else "warmup_posterior"
        groups = {group: groups[group], "posterior": groups.get(stem, groups[group])}
    labels = sample_labels(groups[group], layout.dims)
    groups = {
        name: node if name.startswith(("prior", "warmup")) else aligned(node, labels)
        for name, node in groups.items()
    }
    return Variables(groups, group, layout)


def _knowledge(data: Any, options: Mapping[str, Any], variables: Variables) -> Knowledge:
    """Add, to what the user says, what a file from `smc_post.sample` or a live sampler says of itself."""
    said = {name: options[name] for name in Knowledge.__dataclass_fields__}
    # Gradients are looked for unless score=False. The other arguments are off unless they are given.
    knowledge = Knowledge(**{name: value for name, value in said.items() if value is not (name == "score")})
    stored = stored_options(variables.posterior.attrs)
    if stored and not {"score", "model", "log_density"} & set(knowledge.routes):
        merged = {
            name: _merge(stored.get(name), getattr(knowledge, name)) for name in ("distribution", "proposal")
        }
        return replace(knowledge, **merged)
    is_numpyro = any(
        (kind.__module__[:7], kind.__name__) == ("numpyro", "MCMC") for kind in type(data).__mro__
    )
    if is_numpyro and not knowledge.routes and knowledge.score is None:
        return replace(knowledge, model=data)
    return knowledge


def _merge(stored: Mapping[Hashable, Any] | None, given: Any) -> Any:
    if stored is None or given is None or not isinstance(given, Mapping):
        return stored if given is None else given
    return {
        name: given[name] if name in given else stored[name] for name in {**dict.fromkeys(stored), **given}
    }


def _parameters(variables: Variables, rows: np.ndarray | None) -> list[np.ndarray]:
    """Return a few parameters (k, n), which show the design better than any target."""
    posterior = variables.posterior
    names = default_names(variables, posterior)[:_PILOTS]
    arrays: dict[Hashable, xr.DataArray] = {
        name: variables.layout.trim(
            posterior[name].isel(dict.fromkeys(variables.layout.own_dims(posterior[name]), 0))
        )
        for name in names
        if posterior[name].size
    }
    return [Columns(arrays, variables.layout, rows).read(np.arange(len(arrays)))] if arrays else []
