"""What the names of columns mean in a table that no one sampler's format explains."""

import re

import numpy as np

from smc_post.formats.table import Table

_STAN_STATISTICS = {
    "lp__": "lp",
    "accept_stat__": "acceptance_rate",
    "stepsize__": "step_size",
    "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps",
    "divergent__": "diverging",
    "energy__": "energy",
}
_LOG_WEIGHTS = (".log_weight", "log_weight", "log_weights", "logwt", "log_w")
_LOG_DENSITIES = ("lp", "logp", "log_p", "log_prob", "logdensity", "log_density", "log_posterior")
# These could be a simulator's outputs, unless the table has weights or gradients.
_BESIDE_WEIGHTS = ("logl", "log_l", "loglike", "log_likelihood", "log_q", "logq", "logw", "logvol", "logz")
_BESIDE_GRADIENTS = ("potential_energy", "energy", "num_steps", "accept_prob", "mean_accept_prob")
_STAN_COLUMN = re.compile(r"(lp_approx|log_[pgq]|path|int_time)__")


def interpret(table: Table) -> Table:
    """Set aside weights, log densities, gradients and sampler statistics."""
    if "smc_post_format" in table.attrs:
        return table  # A design of our own, whose columns are all inputs and outputs.
    take_stan_statistics(table)
    _take_weights(table)
    sites = {name.removeprefix("z_grad.") for name in table.columns if name.startswith("z_grad.")}
    table.set_aside(f"{prefix}.{site}" for site in sorted(sites) for prefix in ("z_grad", "z"))
    table.set_aside(name for name in table.columns if name.startswith("logdensity_grad"))
    names = [*_LOG_DENSITIES, "diverging", *(_BESIDE_GRADIENTS if sites else ())]
    if "log_weight" in table.stats:
        names += filter(None, map(table.find, _BESIDE_WEIGHTS))
    found = [name for name in names if name in table.columns]
    if len(found) < len(table.columns):
        table.set_aside(found)
    if "diverging" in table.stats:
        table.stats["diverging"] = table.stats["diverging"] != 0
    return table


def take_stan_statistics(table: Table) -> None:
    """Move Stan's own columns to the statistics, under ArviZ's names."""
    for name in list(table.columns):
        if (key := name.lower()) in _STAN_STATISTICS or _STAN_COLUMN.fullmatch(key):
            values = table.columns.pop(name)
            table.stats[_STAN_STATISTICS.get(key, key)] = values != 0 if key == "divergent__" else values


def _take_weights(table: Table) -> None:
    flat = {name: values for name, values in table.columns.items() if values.ndim == 1}
    if len(table.columns) < 2:
        return
    if (name := table.find(*_LOG_WEIGHTS)) is not None and name in flat:
        table.set_aside([name])
        table.derive("log_weight", table.stats[name].astype(float), name)
        table.set_aside(other for other in ("weight", "weights") if _sums_to_one(flat.get(other), 1e-3))
    elif name := _linear_weights(table, flat):
        table.weigh(name)
    else:
        return
    likelihood = flat.get(table.find("logl", "log_l") or "")
    name = name.lower()
    if name == "logwt" or (name != "log_w" and likelihood is not None and is_ascending(likelihood)):
        table.attrs.setdefault("design", "nested")
    elif name == "log_w" and likelihood is not None:
        table.attrs.setdefault("design", "iid")  # Nautilus draws independently within each shell.


def _linear_weights(table: Table, flat: dict[str, np.ndarray]) -> str | None:
    name = table.find("weight", "weights")
    if name is not None and _sums_to_one(flat.get(name), 1e-3):
        return name
    return "w" if _sums_to_one(flat.get("w"), 1e-6) and flat["w"].dtype.kind == "f" else None


def _sums_to_one(values: np.ndarray | None, tolerance: float) -> bool:
    if values is None or values.dtype.kind not in "iuf" or not np.all((values >= 0) & (values <= 1)):
        return False
    return bool(abs(values.sum() - 1) < tolerance)


def is_ascending(log_likelihood: np.ndarray) -> bool:
    """Nested sampling lists its points by rising likelihood, which no Markov chain keeps up."""
    return len(log_likelihood) > 20 and bool(np.mean(log_likelihood[1:] >= log_likelihood[:-1]) > 0.9)
