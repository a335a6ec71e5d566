"""Outputs over time, or another numeric coordinate, as curves with bands."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smc_post.report.plots.canvas import CORRECTED, LITERAL, PLAIN, short
from smc_post.report.plots.estimates import MOST_ROWS

_FEWEST_POINTS = 4
# Whole numbers often only count things. They are a coordinate if neighbours are correlated as much as this.
_ALIKE = 0.7


@dataclass(frozen=True)
class Profile:
    """One variable along `dim`, whose values are `points`, at one `position` of its other dims."""

    label: str
    name: Hashable
    dim: Hashable
    position: dict[Hashable, int]
    points: np.ndarray

    def pick(self, group: xr.Dataset, label: str) -> np.ndarray:
        """Return one label of the `group`, in the order of the increasing points."""
        return group[self.name].isel(self.position).sel(summary=label).to_numpy()[np.argsort(self.points)]


def find_profiles(summary: xr.Dataset, draws: xr.Dataset, most: int) -> dict[Hashable, list[Profile]]:
    """Return, for each variable that lies along a numeric coordinate, at most so many of its curves."""
    found = {}
    for name, array in summary.items():
        for dim in sorted(set(array.dims) - {"summary"}, key=lambda dim: (-array.sizes[dim], str(dim))):
            points = _numbers(array[dim])
            if points is not None and _is_coordinate(points, draws[name].sel(series="target"), dim):
                found[name] = list(islice(_profiles(array, dim, points), most))
                break
    return found


def draw_profile(ax: Any, profile: Profile, summary: xr.Dataset, table: xr.Dataset | None) -> None:
    """Draw the mean with its interval and, if the `table` has quantiles, the band between the outermost."""
    points = np.sort(profile.points)
    levels = [] if table is None else [str(q) for q in table["summary"].values if str(q)[0] == "q"]
    if table is not None and len(levels) > 1:
        low, high = (pick(levels, key=lambda q: float(q[1:])) for pick in (min, max))
        band = {"alpha": 0.15, "label": f"{low[1:]}% to {high[1:]}% of the output"}
        ax.fill_between(
            points, profile.pick(table, low), profile.pick(table, high), color=CORRECTED, linewidth=0, **band
        )
    interval = {"alpha": 0.5, "label": f"{100 * summary.attrs['ci_prob']:g}% interval of the mean"}
    ends = (profile.pick(summary, end) for end in ("lower", "upper"))
    ax.fill_between(points, *ends, color=CORRECTED, linewidth=0, **interval)
    ax.plot(points, profile.pick(summary, "mean"), color=CORRECTED, linewidth=1.2, label="mean")
    if summary.attrs["controls"] != "none":
        ax.plot(
            points, profile.pick(summary, "plain_mean"), ":", color=PLAIN, linewidth=1.2, label="plain mean"
        )
    ax.set_title(short(profile.label), fontsize="medium", **LITERAL)
    ax.set_xlabel(short(profile.dim), **LITERAL)
    ax.tick_params(axis="x", labelrotation=30 * (points.dtype.kind == "M"))
    ax.spines[["top", "right"]].set_visible(False)


def _numbers(coordinate: xr.DataArray) -> np.ndarray | None:
    """Return a coordinate as distinct numbers or dates. Labels from a table's header are text."""
    values = coordinate.to_numpy()
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "s")
    elif values.dtype.kind in "OU":
        values = pd.to_numeric(values, errors="coerce")
    usable = values.dtype.kind in "iufM" and np.isfinite(values).all()
    return values if usable and len(np.unique(values)) == len(values) >= _FEWEST_POINTS else None


def _is_coordinate(points: np.ndarray, series: xr.DataArray, dim: Hashable) -> bool:
    if points.dtype.kind == "M" or (points % 1).any() or len(points) > MOST_ROWS:
        return True
    first = series.isel(dict.fromkeys(set(series.dims) - {"sample", dim}, 0))
    values = pd.DataFrame(first.transpose("sample", dim).to_numpy()[:, np.argsort(points)])
    return bool(pd.Series(np.diag(values.corr(), 1)).median() > _ALIKE)


def _profiles(array: xr.DataArray, dim: Hashable, points: np.ndarray) -> Iterator[Profile]:
    own = [other for other in array.dims if other != "summary"]
    others = [other for other in own if other != dim]
    for indices in product(*(range(array.sizes[other]) for other in others)):
        position = dict(zip(others, indices, strict=True))
        labels = [":" if other == dim else str(array[other].values[position[other]]) for other in own]
        label = f"{array.name}[{', '.join(labels)}]" if others else str(array.name)
        yield Profile(label, array.name, dim, position, points)
