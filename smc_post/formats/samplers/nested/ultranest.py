"""UltraNest's folder, and the results that it returns."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from smc_post.errors import InputError
from smc_post.formats.records import Files, Format
from smc_post.formats.samplers.nested.common import UNIT_CUBE, advice
from smc_post.formats.source import Source
from smc_post.formats.table import Table
from smc_post.formats.text import delimited


def locate(folder: Path) -> list[Path]:
    files = (folder / inner / "weighted_post.txt" for inner in ("", "chains"))
    return [file for file in files if file.is_file()][:1]


def recognises(source: Source) -> bool:
    return any(line.startswith(b"weight logl ") for line in source.text.lines[:2])


def read(source: Source) -> Table:
    text, options = source.text, source.options
    table = delimited.parse(text, options)
    if not {"weight", "logl"} <= set(table.columns):
        raise InputError(f"{table.origin} is not UltraNest's weighted_post.txt: it lacks weight or logl.")
    if "untransformed" in text.path.name:
        table.warnings.append(UNIT_CUBE.format(origin=table.origin, remedy="Give weighted_post.txt."))
    _weigh(table)
    if (total := table.stats["weight"].sum()) < 0.99:
        table.warnings.append(
            f"{table.origin}: the weights sum to {total:.3g}, not 1, so rows are missing and the means are "
            "biased. Copy the whole file again."
        )
    return table


def _from_results(results: Any) -> Table | None:
    """Take the dictionary that `ReactiveNestedSampler.run` returns."""
    if not (isinstance(results, Mapping) and "weighted_samples" in results):
        return None
    weighted = results["weighted_samples"]
    points = np.asarray(weighted["points"])
    names = list(results.get("paramnames", ()))
    columns = dict(zip(names, points.T, strict=True)) if len(names) == points.shape[1] else {"points": points}
    table = Table("UltraNest's results", columns)
    table.stats.update(weight=np.asarray(weighted["weights"]), logl=np.asarray(weighted["logl"]))
    return _weigh(table)


def _weigh(table: Table) -> Table:
    table.set_aside(name for name in ("weight", "logl") if name not in table.stats)
    table.weigh("weight")
    table.attrs.update(design="nested", inference_library="ultranest")
    table.number_draws()
    return table


FORMAT = Format(
    "ultranest",
    files=Files(("text",), read, recognises, locate),
    from_object=_from_results,
    libraries=("ultranest",),
    advice=advice,
)
