"""GetDist's chains: a weight, minus the log posterior, then the parameters."""

import glob
import re
from pathlib import Path

import numpy as np

from smc_post.errors import InputError
from smc_post.formats.records import Files, Format
from smc_post.formats.samplers.sidecars import beside, positive_setting, read_settings
from smc_post.formats.source import Source
from smc_post.formats.table import Table, is_ascending, is_whole
from smc_post.formats.text import delimited
from smc_post.formats.text.decoding import read_text

LEADING = ["weight", "minuslogpost"]
ADVICE = (
    "Pass log_density= with minus the values of 'minuslogpost' (times the temperature, if the chain "
    "had one) and inputs= with the sampled parameters, not the derived ones. If you can compute the "
    "gradient of the log posterior, score= gains more."
)


def locate(root: Path) -> list[Path]:
    """Find ``root.txt``, ``root_1.txt`` and ``root.1.txt``."""
    files = [] if root.exists() else map(Path, glob.glob(f"{glob.escape(str(root))}*.txt"))
    return [file for file in files if re.fullmatch(r"([._]\d+)?\.txt", file.name.removeprefix(root.name))]


def recognises(source: Source) -> bool:
    """GetDist's chains have no header: a file beside them holds the names."""
    text = source.text
    first = next((line for line in text.lines if line.strip() and not line.startswith(b"#")), b"")
    return bool(re.fullmatch(rb"[\d\s.eEdD+-]+", first)) and beside(text.path, ".paramnames") is not None


def read(source: Source) -> Table:
    text, options = source.text, source.options
    sidecar = beside(text.path, ".paramnames")
    if sidecar is None:
        raise InputError(
            f"{text.origin} has no .paramnames file beside it to name its columns. Copy it there."
        )
    entries = [line.decode().split() for line in read_text(sidecar, options).lines]
    names = [entry[0].removesuffix("*") for entry in entries if entry and not entry[0].startswith("#")]
    leading = [name + "_" * (name in names) for name in LEADING]
    table = delimited.parse(text, options, names=leading + names)
    if not set(leading) <= set(table.columns):
        raise InputError(f"{table.origin} is not a GetDist chain: its first two columns must be numbers.")
    table.stats.update({name: table.columns.pop(key) for name, key in zip(LEADING, leading, strict=True)})
    settings = read_settings(text.path, ".properties.ini", options)
    table.attrs["inference_library"] = "getdist"
    if design := {"nested": "nested", "uncorrelated": "iid"}.get(settings.get("sampler", "")):
        table.attrs["design"] = design
    burned_in = settings.get("burn_removed", "F").upper().startswith("T")
    return weigh_chain(table, positive_setting(settings, "temperature") or 1.0, burned_in)


def weigh_chain(table: Table, temperature: float, burned_in: bool) -> Table:
    table.set_aside(name for name in LEADING if name not in table.stats)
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


FORMAT = Format(
    "getdist", files=Files(("text",), read, recognises, locate), libraries=("getdist",), advice=ADVICE
)
