"""Read samplers' files and objects into ArviZ's layout."""

import os
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from smc_post.errors import InputError
from smc_post.formats import netcdf
from smc_post.formats.frames import from_frame
from smc_post.formats.groups import from_paths, to_tree
from smc_post.formats.options import Options, resolve_limit
from smc_post.formats.table import to_groups


def load(path_or_paths: Any, *, max_bytes: float | str | None = None, chunks: Any = None) -> xr.DataTree:
    """Read a netCDF file of draws."""
    path = Path(path_or_paths)
    if not path.is_file():
        raise InputError(f"'{path}' does not exist. Check the path.")
    return to_tree(netcdf.read(path, Options(resolve_limit(max_bytes), chunks=chunks)))


def as_tree(data: Any) -> xr.DataTree:
    """Return anything that `expect` takes as a tree in ArviZ's layout."""
    if isinstance(data, list | tuple) and len(data) == 1:
        data = data[0]
    if isinstance(data, str | os.PathLike):
        return load(data)
    if isinstance(data, xr.DataTree):
        return data if data.children else to_tree({"posterior": data.to_dataset()})
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="x" if data.name is None else data.name).assign_attrs(data.attrs)
    if isinstance(data, xr.Dataset):
        return to_tree({"posterior": data})
    if isinstance(data, pd.Series):
        data = data.to_frame("x" if data.name is None else data.name)
    if isinstance(data, pd.DataFrame):
        return to_tree(to_groups(from_frame(data, "the table"), reorder=False))
    if callable(getattr(data, "groups", None)):
        return to_tree(from_paths({name: data[name] for name in data.groups()}))
    raise InputError(f"Draws cannot be taken from a {type(data).__name__}.")
