"""``smc-post sample``: write a design for an outside simulator to fill in."""

import json
import sys
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import smc_post
from smc_post.atomic import replacing
from smc_post.cli.destinations import require_safe, suffix_of
from smc_post.cli.distributions import declared_by, distribution_files
from smc_post.cli.messages import tell
from smc_post.cli.writers import FORMULA_STARTS, write_netcdf
from smc_post.errors import InputError, list_names


def run(arguments: Namespace) -> None:
    path = arguments.output
    as_csv = path is None or suffix_of(path, (".csv", ".nc")) == ".csv"
    declared = declared_by(arguments)
    if declared["distribution"] is None:
        raise InputError("Say what to draw, with --dist-file or --dist. See 'smc-post sample --help'.")
    require_safe([] if path is None else [path], distribution_files(arguments))
    design = smc_post.sample(
        declared["distribution"],
        arguments.n,
        design=arguments.design,
        proposal=declared["proposal"],
        replicates=arguments.replicates,
        rng=arguments.seed,
    )
    if as_csv:
        _require_plain_names(design)
    if path is None:
        sys.stdout.write(_csv(design))
        return
    with replacing(path) as temporary:
        if as_csv:
            temporary.write_text(_csv(design), encoding="utf-8")
        else:
            write_netcdf(design, temporary)
    how = "as a column, keeping the first line" if as_csv else "as a variable, keeping the attributes"
    runs = arguments.n * arguments.replicates
    tell(
        "note", f"'{path}' holds {runs} runs. Add each output {how}, and give the file to 'smc-post expect'."
    )


def _csv(design: xr.Dataset) -> str:
    dims = [dim for dim in ("replicate", "draw") if dim in design.dims]
    columns = {}
    for name, array in design.items():
        values = array.stack(run=dims).transpose("run", ...).to_numpy()
        labels = [name] if values.ndim == 1 else [f"{name}[{j}]" for j in range(values.shape[1])]
        for label, column in zip(labels, values.reshape(len(values), -1).T, strict=True):
            # A simulator that wants a count may not accept 3.0.
            whole = np.all((column == np.round(column)) & (np.abs(column) < 2**53))
            columns[label] = column.astype(np.int64) if whole else column
    index = pd.MultiIndex.from_product([design[dim].to_numpy() for dim in dims], names=dims)
    table = pd.DataFrame(columns, index=index).to_csv(lineterminator="\n")
    return f"# smc_post {json.dumps(design.attrs)}\n{table}"


def _require_plain_names(design: xr.Dataset) -> None:
    """Refuse names that would not come back from a CSV file, before any simulator time is spent."""
    head = design.head(draw=3)
    with tempfile.TemporaryDirectory() as folder:
        trial = Path(folder, "design.csv")
        trial.write_text(_csv(head), encoding="utf-8")
        try:
            found = {name: array.size for name, array in smc_post.load(trial)["posterior"].data_vars.items()}
        except InputError:
            found = {}
    lost = [
        name for name in head if found.get(name) != head[name].size or str(name).startswith(FORMULA_STARTS)
    ]
    if lost:
        raise InputError(
            f"As the heading of a CSV column, {list_names(lost)} would be read as something other than an "
            "input. Choose another name, or write a .nc file."
        )
