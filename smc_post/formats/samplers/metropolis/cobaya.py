"""Cobaya's chains: GetDist's columns under a header, then the parts of the log posterior."""

import re

import numpy as np

from smc_post.errors import InputError
from smc_post.formats.records import Files, Format
from smc_post.formats.samplers.metropolis.getdist import ADVICE, LEADING, weigh_chain
from smc_post.formats.samplers.sidecars import positive_setting, read_settings
from smc_post.formats.source import Source
from smc_post.formats.table import Table
from smc_post.formats.text import delimited

_DENSITY_PART = re.compile(r"(minuslogprior|chi2)(__.+)?")


def recognises(source: Source) -> bool:
    return any(re.match(rb'[#\s"]*weight\W+minuslogpost\b', line) for line in source.text.lines[:5])


def read(source: Source) -> Table:
    text, options = source.text, source.options
    table = delimited.parse(text, options)
    if not set(LEADING) <= set(table.columns):
        raise InputError(f"{table.origin} is not a Cobaya chain: it has no columns weight and minuslogpost.")
    settings = read_settings(text.path, ".updated.yaml", options)
    temperature = _implied_temperature(table) or positive_setting(settings, "temperature") or 1.0
    table.set_aside(name for name in table.columns if _DENSITY_PART.fullmatch(name))
    table.attrs["inference_library"] = "cobaya"
    return weigh_chain(table, temperature, burned_in=settings.get("burn_in", "0") != "0")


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


FORMAT = Format(
    "cobaya",
    files=Files(("text",), read, recognises),
    libraries=("cobaya",),
    telltales=("minuslogpost",),
    log_densities=("minuslogpost",),
    advice=ADVICE,
)
