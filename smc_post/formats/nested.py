"""The results of the nested samplers dynesty, UltraNest and Nautilus."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from smc_post.errors import InputError
from smc_post.formats import delimited
from smc_post.formats.decoding import Text
from smc_post.formats.options import Options, reading
from smc_post.formats.table import Table

_UNIT_CUBE = (
    "{origin} holds the points in the unit cube, before the prior transform, so these are not the means of "
    "the parameters. {remedy}"
)


def from_dynesty(results: Mapping[str, Any], origin: str) -> Table:
    samples, log_weights = np.asarray(results["samples"]), np.asarray(results["logwt"], dtype=float)
    if log_weights.ndim != 1 or samples.shape[:1] != log_weights.shape:
        raise InputError(
            f"{origin}: 'samples' has shape {samples.shape} and 'logwt' {log_weights.shape}. They need one "
            "row for each point."
        )
    table = Table(origin, {"samples": samples}, attrs={"design": "nested", "inference_library": "dynesty"})
    for name in ("logwt", "logl", "logvol", "samples_n", "samples_id"):
        if name in results and np.shape(results[name]) == log_weights.shape:
            table.stats[name] = np.asarray(results[name])
    table.derive("log_weight", log_weights, "logwt")
    if "nlive" in results and np.ndim(results["nlive"]) == 0:
        table.attrs["live_points"] = int(results["nlive"])
    table.number_draws()
    return table


def read_ultranest(text: Text, options: Options) -> Table:
    table = delimited.parse(text, options)
    if not {"weight", "logl"} <= set(table.columns):
        raise InputError(f"{table.origin} is not UltraNest's weighted_post.txt: it lacks weight or logl.")
    if "untransformed" in text.path.name:
        table.warnings.append(_UNIT_CUBE.format(origin=table.origin, remedy="Give weighted_post.txt."))
    _weigh_ultranest(table)
    if (total := table.stats["weight"].sum()) < 0.99:
        table.warnings.append(
            f"{table.origin}: the weights sum to {total:.3g}, not 1, so rows are missing and the means are "
            "biased. Copy the whole file again."
        )
    return table


def from_ultranest(results: Mapping[str, Any]) -> Table:
    """Take the dictionary that `ReactiveNestedSampler.run` returns."""
    weighted = results["weighted_samples"]
    points = np.asarray(weighted["points"])
    names = list(results.get("paramnames", ()))
    columns = dict(zip(names, points.T, strict=True)) if len(names) == points.shape[1] else {"points": points}
    table = Table("UltraNest's results", columns)
    table.stats.update(weight=np.asarray(weighted["weights"]), logl=np.asarray(weighted["logl"]))
    return _weigh_ultranest(table)


def _weigh_ultranest(table: Table) -> Table:
    table.set_aside(name for name in ("weight", "logl") if name not in table.stats)
    table.weigh("weight")
    table.attrs.update(design="nested", inference_library="ultranest")
    table.number_draws()
    return table


def is_nautilus(file: Any) -> bool:
    return "sampler" in file and "shell_log_v" in file["sampler"].attrs


def read_nautilus(path: Path, options: Options) -> Table:
    """Read a checkpoint. Each point stands for an equal share of the volume of its shell."""
    import h5py

    with reading(path, "a Nautilus checkpoint"), h5py.File(path, "r") as file:
        run = file["sampler"]
        options.check_arrays(path, [(name, array.shape, array.dtype.itemsize) for name, array in run.items()])
        explored = bool(run.attrs["explored"])
        discarded = explored and run.attrs.get("_discard_exploration", False)
        points, log_l, log_volumes = [], [], []
        for shell, log_volume in enumerate(run.attrs["shell_log_v"]):
            start = run.attrs["shell_end_exp"][shell] if discarded else 0
            points.append(run[f"points_{shell}"][start:])
            log_l.append(run[f"log_l_{shell}"][start:])
            log_volumes.append(np.full(len(log_l[-1]), log_volume - np.log(max(1, len(log_l[-1])))))
        likelihood = np.concatenate(log_l)
        log_weights = np.concatenate(log_volumes) + likelihood
        table = _nautilus_table(f"'{path}'", {"unit_cube": np.concatenate(points)}, log_weights, likelihood)
    remedy = "Apply the transform in f, or pass the Sampler, or save what sampler.posterior() returns."
    table.warnings.append(_UNIT_CUBE.format(origin=table.origin, remedy=remedy))
    if not explored:
        table.warnings.append(f"{table.origin}: Nautilus had not finished exploring. Let it run on.")
    return table


def from_nautilus(sampler: Any) -> Table:
    named = not callable(sampler.prior) or sampler.pass_dict
    points, log_weights, log_l = sampler.posterior(return_as_dict=named)
    if not isinstance(points, dict) and points.dtype == object:
        points = {name: [point[name] for point in points] for name in points[0]}
    columns = points if isinstance(points, dict) else {"points": points}
    arrays = {name: np.asarray(values) for name, values in columns.items()}
    return _nautilus_table("the Nautilus sampler", arrays, log_weights, log_l)


def _nautilus_table(
    origin: str, columns: dict[str, np.ndarray], log_w: np.ndarray, log_l: np.ndarray
) -> Table:
    # Points are independent within each shell, and their weights are true importance weights.
    table = Table(origin, columns, {"log_l": log_l}, attrs={"design": "iid", "inference_library": "nautilus"})
    table.derive("log_weight", log_w, "log_w")
    table.number_draws()
    return table
