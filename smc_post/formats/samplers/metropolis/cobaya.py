"""Cobaya's chains: GetDist's columns under a header, then the parts of the log posterior."""

import re

import numpy as np

from smc_post.errors import InputError
from smc_post.formats.naming import Naming
from smc_post.formats.records import Files, Format
from smc_post.formats.samplers.derived import find_sampled
from smc_post.formats.samplers.metropolis import getdist
from smc_post.formats.samplers.metropolis.common import take_weight_and_posterior
from smc_post.formats.samplers.sidecars import as_number, beside, positive_setting, read_lines, read_settings
from smc_post.formats.source import Source
from smc_post.formats.table import Table, is_ascending
from smc_post.formats.text import delimited
from smc_post.formats.text.decoding import words

_DENSITY_PART = re.compile(r"(minuslogprior|chi2)(__.+)?")
_HEADER = re.compile(r'[#\s"]*weight\W+minuslogpost\b')


def recognises(source: Source) -> bool:
    comments, rows = source.text.opening
    return any(map(_HEADER.match, comments[:5] + rows[:5]))


def read(source: Source) -> Table:
    header = next(filter(_HEADER.match, source.text.opening.comments), "")
    table = delimited.parse(source.text, source.options, names=words(header.lstrip("# ")))
    if not {"weight", "minuslogpost"} <= set(table.columns):
        raise InputError(f"{table.origin} is not a Cobaya chain: it has no columns weight and minuslogpost.")
    sidecar = beside(source.path, ".updated.yaml")
    settings = read_settings(sidecar, source)
    temperature = _implied_temperature(table) or positive_setting(settings, "temperature") or 1.0
    table.set_aside(name for name in table.columns if _DENSITY_PART.fullmatch(name))
    table.attrs["inference_library"] = "cobaya"
    weights, minus_log_p = table.columns.pop("weight"), table.columns.pop("minuslogpost")
    if "chi2" in table.stats and is_ascending(-table.stats["chi2"]) and np.any(weights % 1):
        table.attrs["design"] = "nested"  # Cobaya ran PolyChord.
        table.derive("logl", -table.stats["chi2"] / 2, "chi2")
        evidence = read_settings(beside(source.path, ".logZ"), source)
        table.set_evidence(as_number(evidence.get("logZ")), as_number(evidence.get("logZstd")))
    take_weight_and_posterior(table, weights, minus_log_p, temperature, settings.get("burn_in", "0") != "0")
    table.derive("lp", -temperature * minus_log_p, "minuslogpost")  # Cobaya adds the prior whatever sampled.
    priors = _priors(read_lines(sidecar, source))
    table.vouch("lp", priors or find_sampled(table), priors)
    return table


def _priors(lines: list[str]) -> dict[str, tuple[float, float]]:
    """The parameters that have a prior, and so are sampled, with its limits. Cobaya indents by two."""
    priors: dict[str, dict[str, str]] = {}
    keys: list[str] = []
    for line in lines:
        if match := re.match(r"""((?:  )*)["']?([^\s:"'-][^:"']*)["']?:(?: +(.*)|$)""", line):
            keys[len(match[1]) // 2 :] = [match[2]]
            if keys[0] == "params" and keys[2:3] == ["prior"] and match[3] != "null":
                priors.setdefault(keys[1], {})[match[2]] = match[3]
    return {name: _limits(prior) for name, prior in priors.items()}


def _limits(prior: dict[str, str]) -> tuple[float, float]:
    return as_number(prior.get("min"), -np.inf), as_number(prior.get("max"), np.inf)


def _implied_temperature(table: Table) -> float | None:
    """Only the posterior is tempered in the file, so the chain shows its temperature without its settings."""
    if not {"minuslogprior", "chi2"} <= set(table.columns):
        return None
    prior, likelihood = table.columns["minuslogprior"], table.columns["chi2"] / 2
    with np.errstate(all="ignore"):
        ratios = (prior + likelihood) / table.columns["minuslogpost"]
    ratios = ratios[np.isfinite(ratios)]
    if not ratios.size:
        return None
    low, middle, high = np.quantile(ratios, [0.25, 0.5, 0.75])
    if not high - low < 1e-4 * middle:
        return None
    return 1.0 if abs(middle - 1) < 1e-4 else float(f"{middle:.6g}")


_NAMING = Naming(
    (getdist.CHAINS,),
    r"\.updated\.yaml",
    r"\.(input\.yaml(\.locked)?|updated\.dill_pickle|checkpoint|covmat|progress|logZ|paramnames)",
)
FORMAT = Format(
    "cobaya",
    files=Files(("text",), read, recognises, _NAMING),
    libraries=("cobaya",),
    telltales=("minuslogpost",),
    log_densities=("minuslogpost",),
    advice=getdist.advice,
)
