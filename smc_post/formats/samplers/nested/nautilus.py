"""Nautilus's checkpoints and its live sampler."""

from typing import Any

import numpy as np
from scipy.special import logsumexp

from smc_post.errors import either
from smc_post.formats.groups import ORDERED
from smc_post.formats.records import Files, Format, comes_from
from smc_post.formats.samplers.nested.common import UNIT_CUBE, advice, take_unit_cube
from smc_post.formats.source import Source
from smc_post.formats.table import Table


def recognises(source: Source) -> bool:
    with source.hdf5() as file:
        return "sampler" in file and "shell_log_v" in file["sampler"].attrs


def read(source: Source) -> Table:
    """Read a checkpoint. Each point stands for an equal share of the volume of its shell."""
    path, options = source.path, source.options
    with source.hdf5("a Nautilus checkpoint") as file:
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
        table = _table(f"'{path}'", {"unit_cube": np.concatenate(points)}, log_weights, likelihood)
    table.vouch("log_l", ["unit_cube"], {"unit_cube": (0.0, 1.0)})
    _take_evidence(table, float(logsumexp(log_weights)))
    remedy = either(
        "Apply the transform in f, or pass the Sampler, or save what sampler.posterior() returns.",
        "Save the posterior that Nautilus returns, with its log weights, and give that file.",
    )
    table.warnings.append(UNIT_CUBE.format(origin=table.origin, remedy=remedy))
    if not explored:
        table.warnings.append(f"{table.origin}: Nautilus had not finished exploring. Let it run on.")
    return table


def _from_sampler(sampler: Any) -> Table | None:
    if not (comes_from(sampler, "nautilus") and hasattr(sampler, "posterior")):
        return None
    named = not callable(sampler.prior) or sampler.pass_dict
    points, log_weights, log_l = sampler.posterior(return_as_dict=named)
    if not isinstance(points, dict) and points.dtype == object:
        points = {name: [point[name] for point in points] for name in points[0]}
    columns = points if isinstance(points, dict) else {"points": points}
    arrays = {name: np.asarray(values) for name, values in columns.items()}
    table = _table("the Nautilus sampler", arrays, log_weights, log_l)
    # Leaving out the exploration takes the first points of each shell.
    cube = [shell[len(shell) - kept :] for shell, kept in zip(sampler.points, sampler.shell_n, strict=True)]
    take_unit_cube(table, np.concatenate(cube), "log_l")
    _take_evidence(table, sampler.log_z)
    return table


def _take_evidence(table: Table, log_evidence: float) -> None:
    """Its error is one over the root of the effective size, as Nautilus states it."""
    log_weights = table.stats["log_weight"]
    table.set_evidence(log_evidence, np.exp(logsumexp(2 * log_weights) / 2 - logsumexp(log_weights)))


def _table(origin: str, columns: dict[str, np.ndarray], log_w: np.ndarray, log_l: np.ndarray) -> Table:
    # Points are independent within each shell, and their weights are true importance weights.
    table = Table(origin, columns, {"log_l": log_l}, attrs={"design": "iid", "inference_library": "nautilus"})
    table.attrs[ORDERED] = 1
    table.derive("log_weight", log_w, "log_w")
    table.number_draws()
    return table


FORMAT = Format(
    "nautilus",
    files=Files(("hdf5",), read, recognises),
    from_object=_from_sampler,
    libraries=("nautilus",),
    telltales=("log_l",),
    log_densities=("log_l",),
    advice=advice,
)
