"""Step 4: giving the estimates back their names, dims and coords."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smc_post.core.estimator import SUMMARY, Estimates
from smc_post.core.record import Draws
from smc_post.draws.columns import Columns
from smc_post.findings import Findings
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
        names, dims, coords = self._naming
        variables = {}
        for name, span in self.columns.spans():
            shaped = np.moveaxis(values[span], 0, -1).reshape(*values.shape[1:], *self.columns.shapes[name])
            variables[names[name]] = xr.Variable([*added, *dims[name]], shaped)
        return xr.Dataset(variables, {**added, **coords})

    @cached_property
    def _naming(self) -> tuple[dict[Hashable, str], dict[Hashable, list[str]], dict[str, xr.Variable]]:
        """Return each target's name and dims, and all coords. No two different things share a name."""
        targets = self.columns.targets
        # Names that need no change are settled first, so that none of them is taken by a changed one.
        names: dict[Hashable, str] = {
            name: name for name in targets if isinstance(name, str) and free_name(name, _RESERVED) == name
        }
        for name in (name for name in targets if name not in names):
            names[name] = free_name(str(name), {*_RESERVED, *names.values()})
        taken = {*_RESERVED, *names.values()}
        meanings: dict[str, xr.Variable] = {}
        coords: dict[str, xr.Variable] = {}
        dims = {}
        for name, target in targets.items():
            own = self.columns.dims[name]
            labelled = {
                k: c for k, c in target.coords.variables.items() if c.dims and set(c.dims) <= set(own)
            }
            renamed: dict[Hashable, str] = {}
            for key in dict.fromkeys([*own, *labelled]):
                meaning = _storable(labelled[key]) if key in labelled else target[key].variable
                new = free_name(str(key), taken)
                # Where functions took different parts of one dim, the later ones get a dim of their own.
                while True:
                    renamed[key] = new
                    placed = xr.Variable(
                        [renamed[dim] for dim in meaning.dims], meaning.values, meaning.attrs
                    )
                    if meanings.setdefault(new, placed).equals(placed):
                        break
                    new = free_name(f"{names[name]}_{new}", taken)
                if key in labelled:
                    coords.setdefault(new, placed)
            dims[name] = [renamed[dim] for dim in own]
        return names, dims, coords


def _storable(coord: xr.Variable) -> xr.Variable:
    """Turn labels that netCDF cannot hold, such as tuples, into text, and drop such attributes."""
    attrs = {key: value for key, value in coord.attrs.items() if type(value) in (str, int, float)}
    labels = coord.values
    if labels.dtype == object and not all(isinstance(x, str) or hasattr(x, "calendar") for x in labels.flat):
        labels = np.array([str(label) for label in labels.flat]).reshape(labels.shape)
    return xr.Variable(coord.dims, labels, attrs)
