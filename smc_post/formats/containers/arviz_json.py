"""JSON, as ArviZ 0.x writes it."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from smc_post.errors import InputError
from smc_post.formats.groups import Groups
from smc_post.formats.options import reading
from smc_post.formats.records import Files, Format
from smc_post.formats.source import Source

_WITHOUT_DRAWS = ("observed_data", "constant_data", "predictions_constant_data")


def read(source: Source) -> Groups:
    path, content = source.path, source.json
    if not isinstance(content, dict) or not any(
        isinstance(content.get(key), dict) for key in ("posterior", "prior")
    ):
        raise InputError(
            f"'{path}' is JSON, but not ArviZ's: it has no 'posterior'. Save the draws with to_netcdf or as "
            "CSV."
        )
    with reading(path, "ArviZ's JSON"):
        return {
            name: _group(name, variables, content, path)
            for name, variables in content.items()
            if isinstance(variables, dict)
            and name not in ("coords", "dims", "pred_dims")
            and not name.endswith("attrs")
        }


def _group(group: str, variables: dict[str, Any], content: dict[str, Any], path: Path) -> xr.Dataset:
    lead = [] if group in _WITHOUT_DRAWS else ["chain", "draw"]
    named = content.get("pred_dims" if group.startswith("predictions") else "dims") or {}
    labels = content.get("coords") or {}
    arrays: dict[str, Any] = {}
    sizes: dict[str, int] = {}
    for name, nested in variables.items():
        values = _array(nested, f"'{path}': '{group}.{name}'")
        shape = values.shape[len(lead) :]
        if values.ndim < len(lead) or any(
            sizes.get(dim, n) != n for dim, n in zip(lead, values.shape, strict=False)
        ):
            raise InputError(
                f"'{path}': '{group}.{name}' has shape {values.shape}, but every variable of the group must "
                "start with the same numbers of chains and draws. Save it again with ArviZ."
            )
        # The file has one list of dims for each name, whichever group it came from.
        own = [dim for dim in named.get(name, []) if dim not in lead]
        if len(own) != len(shape) or any(sizes.get(dim, n) != n for dim, n in zip(own, shape, strict=True)):
            own = [f"{name}_dim_{axis}" for axis in range(len(shape))]
        sizes.update(zip(lead + own, values.shape, strict=True))
        arrays[name] = (lead + own, values)
    coords = {
        dim: labels[dim] if len(labels.get(dim, ())) == size else np.arange(size)
        for dim, size in sizes.items()
    }
    return xr.Dataset(arrays, coords, content.get(f"{group}_attrs") or {})


def _array(nested: Any, place: str) -> np.ndarray:
    try:
        values = np.array(nested)
        return values if values.dtype.kind in "biuf" else values.astype(float)  # null stands for NaN.
    except (TypeError, ValueError) as error:
        if all(isinstance(cell, str) for cell in np.array(nested, dtype=object).flat):
            return np.array(nested)
        raise InputError(
            f"{place} is not an array of numbers with rows of equal length. Save it again with ArviZ."
        ) from error


FORMAT = Format("json", files=Files(("json",), read, generic=True))
