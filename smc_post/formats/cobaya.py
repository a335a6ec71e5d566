"""The chains of Cobaya and GetDist: a weight, minus the log posterior, then the parameters."""

import re
from pathlib import Path

import numpy as np

from smc_post.errors import InputError
from smc_post.formats import delimited
from smc_post.formats.conventions import is_ascending
from smc_post.formats.decoding import Text, read_text
from smc_post.formats.options import Options
from smc_post.formats.table import Table, is_whole

_LEADING = ["weight", "minuslogpost"]
_DENSITY_PART = re.compile(r"(minuslogprior|chi2)(__.+)?")


def recognises(text: Text) -> bool:
    return any(re.match(rb'[#\s"]*weight\W+minuslogpost\b', line) for line in text.lines[:5])


def has_paramnames(text: Text) -> bool:
    """GetDist's chains have no header: a file beside them holds the names."""
    first = next((line for line in text.lines if line.strip() and not line.startswith(b"#")), b"")
    return bool(re.fullmatch(rb"[\d\s.eEdD+-]+", first)) and _beside(text.path, ".paramnames") is not None


def read_cobaya(text: Text, options: Options) -> Table:
    table = delimited.parse(text, options)
    if not set(_LEADING) <= set(table.columns):
        raise InputError(f"{table.origin} is not a Cobaya chain: it has no columns weight and minuslogpost.")
    settings = _settings(text.path, ".updated.yaml", options)
    temperature = _implied_temperature(table) or _number(settings, "temperature") or 1.0
    table.set_aside(name for name in table.columns if _DENSITY_PART.fullmatch(name))
    table.attrs["inference_library"] = "cobaya"
    return _weigh(table, temperature, burned_in=settings.get("burn_in", "0") != "0")


def read_getdist(text: Text, options: Options) -> Table:
    sidecar = _beside(text.path, ".paramnames")
    if sidecar is None:
        raise InputError(
            f"{text.origin} has no .paramnames file beside it to name its columns. Copy it there."
        )
    entries = [line.decode().split() for line in read_text(sidecar, options).lines]
    names = [entry[0].removesuffix("*") for entry in entries if entry and not entry[0].startswith("#")]
    leading = [name + "_" * (name in names) for name in _LEADING]
    table = delimited.parse(text, options, names=leading + names)
    if not set(leading) <= set(table.columns):
        raise InputError(f"{table.origin} is not a GetDist chain: its first two columns must be numbers.")
    table.stats.update({name: table.columns.pop(key) for name, key in zip(_LEADING, leading, strict=True)})
    settings = _settings(text.path, ".properties.ini", options)
    table.attrs["inference_library"] = "getdist"
    if design := {"nested": "nested", "uncorrelated": "iid"}.get(settings.get("sampler", "")):
        table.attrs["design"] = design
    burned_in = settings.get("burn_removed", "F").upper().startswith("T")
    return _weigh(table, _number(settings, "temperature") or 1.0, burned_in)


def _weigh(table: Table, temperature: float, burned_in: bool) -> Table:
    table.set_aside(name for name in _LEADING if name not in table.stats)
    table.weigh("weight")
    weights, minus_log_p = table.stats.pop("weight"), table.stats["minuslogpost"]
    counts = is_whole(weights) and weights.min() >= 1
    table.attrs.setdefault("design", "nested" if not counts and is_ascending(-minus_log_p) else "mcmc")
    if table.attrs["design"] == "mcmc" and counts:
        del table.stats["log_weight"], table.sources["log_weight"]
        table.derive("multiplicity", weights.astype(np.int64), "weight")
    if temperature != 1:
        # The column is already divided by the temperature.
        cooling = -(temperature - 1) * minus_log_p
        source = f"temperature {temperature:g}"
        if "log_weight" in table.stats:
            cooling, source = cooling + table.stats["log_weight"], f"weight and {source}"
        table.derive("log_weight", cooling, source)
        table.attrs["temperature"] = temperature
        table.notes.append(f"The chain was run at temperature {temperature:g}, and is reweighted to 1.")
    if table.attrs["design"] == "mcmc" and not burned_in:
        table.notes.append(
            "These chains keep their burn-in unless it was removed. Drop its rows with discard."
        )
    table.number_draws()
    return table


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


def _beside(path: Path, suffix: str) -> Path | None:
    """Find the file that ``root.txt``, ``root_2.txt`` and ``root.2.txt`` share."""
    stem = re.sub(r"(\.[A-Za-z]+)(\.(gz|bz2|xz))?$", "", path.name)
    roots = (stem, re.sub(r"[._]\d+$", "", stem))
    return next((file for root in roots if (file := path.parent / (root + suffix)).is_file()), None)


def _settings(path: Path, suffix: str, options: Options) -> dict[str, str]:
    """Scan for ``key: value`` and ``key = value``. Cobaya's YAML can hold code, so it is never parsed."""
    sidecar = _beside(path, suffix)
    lines = [] if sidecar is None else read_text(sidecar, options).lines
    matches = (re.match(r"\s*(\w+)\s*[:=]\s*(\S+)", line.decode()) for line in lines)
    return {match[1]: match[2] for match in matches if match}


def _number(settings: dict[str, str], key: str) -> float | None:
    try:
        value = float(settings[key])
    except (KeyError, ValueError):
        return None
    return value if 0 < value < np.inf else None
