"""`as_tree`: containers and live samplers, recognised without importing their libraries."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smc_post.errors import InputError
from smc_post.formats import arrays, emcee, nested, numpyro
from smc_post.formats.conventions import interpret
from smc_post.formats.files import load, load_or_stream
from smc_post.formats.frames import from_frame
from smc_post.formats.groups import from_paths, to_tree
from smc_post.formats.table import Table, to_groups


def as_tree(data: Any) -> xr.DataTree:
    """Return anything that `expect` takes as a tree in ArviZ's layout. xarray's arrays are shared."""
    if isinstance(data, xr.DataTree):
        return data if data.children else to_tree({"posterior": data.to_dataset()})
    if isinstance(data, xr.DataArray):
        name = "x" if data.name is None or data.name in data.coords else data.name
        data = data.to_dataset(name=name).assign_attrs(data.attrs)
    if isinstance(data, xr.Dataset):
        return to_tree({"posterior": data})
    if callable(getattr(data, "groups", None)):  # ArviZ 0.x
        return to_tree(from_paths({name: data[name] for name in data.groups()}))
    if isinstance(data, Iterator):
        data = list(data)
    if _is_path(data) or (isinstance(data, list | tuple | set) and all(map(_is_path, data))):
        return load_or_stream(data)
    libraries = {kind.__module__.partition(".")[0] for kind in type(data).__mro__}
    if "cmdstanpy" in libraries:
        return load(_cmdstan_files(data), max_bytes="inf")
    return to_tree(to_groups(_as_table(data, libraries), reorder=False))


def _is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def _as_table(data: Any, libraries: set[str]) -> Table:
    if isinstance(data, pd.Series):
        data = data.to_frame("x" if data.name is None else data.name)
    if isinstance(data, pd.DataFrame):
        return interpret(from_frame(data, "the table"))
    if "numpyro" in libraries and hasattr(data, "get_extra_fields"):
        return numpyro.from_mcmc(data)
    if "emcee" in libraries and hasattr(data, "get_chain"):
        return emcee.from_sampler(data)
    if "dynesty" in libraries and (hasattr(data, "asdict") or hasattr(type(data), "results")):
        results = data if hasattr(data, "asdict") else data.results
        return nested.from_dynesty(dict(results.items()), "dynesty's results")
    if "nautilus" in libraries and hasattr(data, "posterior"):
        return nested.from_nautilus(data)
    if isinstance(data, Mapping):
        if "weighted_samples" in data:
            return nested.from_ultranest(data)
        return arrays.from_arrays(data, "the dictionary")
    hint = " For bare arrays, call stackmc(x, y)." if isinstance(data, np.ndarray | list | tuple) else ""
    raise InputError(
        f"Draws cannot be taken from a {type(data).__name__}. Give ArviZ or xarray data, a pandas table, the "
        f"path of a file, or a fit of CmdStanPy, NumPyro, emcee or a nested sampler.{hint}"
    )


def _cmdstan_files(fit: Any) -> list[str]:
    """CmdStanPy 1 keeps the paths in `runset`, and CmdStanPy 2 on the fit."""
    holder = fit if hasattr(fit, "csv_files") or hasattr(fit, "csv_file") else getattr(fit, "runset", None)
    holder = holder or getattr(fit, "_runset", None)
    outputs = getattr(holder, "csv_files", None) or [getattr(holder, "csv_file", None)]
    if not all(outputs):
        raise InputError(f"A {type(fit).__name__} holds no draws. Give the fit that model.sample returns.")
    # Other methods write diagnostic files too, but not of gradients.
    diagnostics = getattr(holder, "diagnostic_files", None) if hasattr(fit, "divergences") else None
    return [*outputs, *(file for file in diagnostics or () if file and os.path.isfile(file))]
