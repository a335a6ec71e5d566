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
_RESERVED = ("summary", "fitter", "sample", "series", "sample_chain", "sample_weight")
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
        variables: dict[Hashable, xr.Variable] = {}
        coords: dict[Hashable, Any] = dict(added)
        seen: dict[Hashable, xr.Variable] = {}
        for name, span in self.columns.spans():
            target, dims = self.columns.targets[name], self.columns.dims[name]
            own = {
                key: c for key, c in target.coords.variables.items() if c.dims and set(c.dims) <= set(dims)
            }
            renamed: dict[Hashable, Hashable] = {key: f"{key}_" for key in (*dims, *own) if key in _RESERVED}
            for dim in dims:
                # Where functions took different parts of one dim, the later ones get a dim of their own.
                if not seen.setdefault(dim, target[dim].variable).equals(target[dim].variable):
                    renamed |= {
                        key: f"{name}_{key}" for key in (dim, *(k for k in own if dim in own[k].dims))
                    }
            for key, coord in own.items():
                labels = coord.values
                if labels.size and isinstance(labels.flat[0], tuple):  # netCDF cannot hold a MultiIndex.
                    labels = np.array([str(label) for label in labels])
                coords.setdefault(
                    renamed.get(key, key), ([renamed.get(d, d) for d in coord.dims], labels, coord.attrs)
                )
            shaped = np.moveaxis(values[span], 0, -1).reshape(*values.shape[1:], *self.columns.shapes[name])
            key = free_name(name, _RESERVED) if isinstance(name, str) else name
            variables[key] = xr.Variable([*added, *(renamed.get(dim, dim) for dim in dims)], shaped)
        return xr.Dataset(variables, coords)
