"""Step 4: giving the estimates back their names, dims and coords."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smc_post.checks.findings import Findings
from smc_post.core.estimator import SUMMARY, Estimates
from smc_post.core.record import Draws
from smc_post.draws.columns import Columns
from smc_post.formats.groups import free_name

_FITTER_LABELS = ("alpha", "r2", "fit_mean")
_SERIES = ("target", "control")
# A doubt from one of these checks concerns every target.
_GENERAL_DOUBTS = (
    "file",
    "design",
    "weights",
    "divergences",
    "distribution",
    "proposal",
    "gradient",
    "log density",
)


@dataclass(frozen=True)
class Outcome:
    """All that one call found."""

    estimates: Estimates
    columns: Columns
    draws: Draws
    fitters: list[str]
    findings: Findings
    flags: np.ndarray
    attrs: dict[str, Any]

    def dataset(self) -> xr.Dataset:
        return self._labelled(self._stacked(SUMMARY), {"summary": list(SUMMARY)}).assign_attrs(self.attrs)

    def tree(self) -> xr.DataTree:
        labels = {"fitter": np.array(self.fitters, dtype=str), "summary": list(_FITTER_LABELS)}
        fitters = self._labelled(self._stacked(_FITTER_LABELS), labels)
        draws = self._labelled(
            self._stacked(_SERIES), {"sample": np.arange(self.draws.size), "series": list(_SERIES)}
        )
        draws.coords["sample_chain"] = "sample", self.draws.dependence.chain_of_draw()
        if self.draws.weights is not None:
            draws.coords["sample_weight"] = "sample", self.draws.weights
        checks, statuses, messages = np.array(self.findings.found, dtype=str).reshape(-1, 3).T
        found = xr.Dataset({"status": ("check", statuses), "message": ("check", messages)}, {"check": checks})
        groups = {"summary": self.dataset(), "fitters": fitters, "draws": draws, "checks": found}
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=self.attrs), **groups})

    def table(self) -> pd.DataFrame:
        columns, estimates = self.columns, self.estimates
        labels = [
            label for name, array in columns.targets.items() for label in columns.layout.labels(array, name)
        ]
        leading = {"mean": "mean", "sd": "sd", "mcse_mean": "mcse", "mcse_sd": "mcse_sd"}
        table = pd.DataFrame({name: estimates[key] for name, key in leading.items()}, index=labels)
        for name in SUMMARY[2:]:
            table[name] = estimates[name]
        doubts = [
            check
            for check, status, _ in self.findings.found
            if status == "warning" and check in _GENERAL_DOUBTS
        ]
        table["flag"] = np.where(self.flags == "", doubts[0] if doubts else "", self.flags)
        table.attrs = self.attrs
        return table

    def _stacked(self, names: Sequence[str]) -> np.ndarray:
        return np.stack([self.estimates[name] for name in names], axis=-1)

    def _labelled(self, values: np.ndarray, added: Mapping[str, Any]) -> xr.Dataset:
        """Split `values` (m, ...) by variable. Its trailing axes, which `added` labels, come first."""
        reserved = {"summary", "fitter", "sample", "series", "sample_chain", "sample_weight"}
        arrays: dict[Hashable, xr.DataArray] = {}
        for name, span in self.columns.spans():
            target, dims = self.columns.targets[name], self.columns.dims[name]
            coords = {
                key: coord.variable
                for key, coord in target.coords.items()
                if coord.dims and set(coord.dims) <= set(dims)
            }
            own = np.moveaxis(values[span], 0, -1).reshape(*values.shape[1:], *self.columns.shapes[name])
            renamed = {key: f"{key}_" for key in (*dims, *coords) if key in reserved}
            array = xr.DataArray(own, dims=[*(f"\0{dim}" for dim in added), *dims], coords=coords)
            array = array.rename(renamed).rename({f"\0{dim}": dim for dim in added})
            arrays[free_name(name, reserved) if isinstance(name, str) else name] = array
        return _gathered(arrays).assign_coords(added)


def _gathered(arrays: dict[Hashable, xr.DataArray]) -> xr.Dataset:
    """Join arrays. Where functions took different parts of one dim, the later ones get a dim of their own."""
    seen: dict[Hashable, xr.Variable] = {}
    for name, array in arrays.items():
        for dim in array.dims:
            if not seen.setdefault(dim, array[dim].variable).equals(array[dim].variable):
                along = [key for key, coord in array.coords.items() if dim in coord.dims]
                arrays[name] = arrays[name].rename({key: f"{name}_{key}" for key in {dim, *along}})
    return xr.Dataset(arrays)
