"""The figures, colours and lettering that the plots share."""

from math import ceil
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from smc_post.errors import InputError, import_extra
from smc_post.report.plots.targets import Target, VarNames, choose_targets

PLAIN, CORRECTED, FAINT, DOUBT = "#c8741a", "#1763a6", "#666666", "#b3312c"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # Users' names are never mathematics.
MOST_PANELS = 6
_MOST_NAMED_PANELS = 24
_COLUMNS = 3
_PANEL_INCHES = (3.7, 3.1)
_LONGEST_NAME = 36


def new_figure(width: float, height: float) -> Any:
    pyplot = import_extra("matplotlib.pyplot", "plots", "Plotting")
    return pyplot.figure(figsize=(width, height), layout="constrained")


def single_axes(ax: Any, size: tuple[float, float]) -> Any:
    if ax is None:
        return new_figure(*size).subplots()
    if len(axes := _flatten(ax)) != 1:
        raise InputError(f"This plot draws on one Axes, but ax holds {len(axes)}. Pass one of them.")
    return axes[0]


def grid_size(count: int) -> tuple[float, float]:
    """The inches that `count` panels need."""
    rows, columns = _grid_shape(count)
    return max(columns * _PANEL_INCHES[0], 5.0), max(rows * _PANEL_INCHES[1], 3.6)


def add_panels(figure: Any, count: int) -> list[Any]:
    figure.get_layout_engine().set(hspace=0.08, wspace=0.05)
    return [figure.add_subplot(*_grid_shape(count), index + 1) for index in range(count)]


def panels(summary: xr.Dataset, var_names: VarNames, ax: Any) -> list[tuple[Any, Target]]:
    """Give each chosen target a titled Axes: one of those in `ax`, or of a new figure."""
    if ax is None:
        targets, remark = choose_targets(summary, var_names, _MOST_NAMED_PANELS if var_names else MOST_PANELS)
        figure = new_figure(*grid_size(len(targets)))
        axes = add_panels(figure, len(targets))
        if remark:
            figure.suptitle(f"{remark}; choose others with var_names", color=FAINT, fontsize="medium")
    else:
        axes = _flatten(ax)
        targets, _ = choose_targets(summary, var_names, len(axes))
    pairs = list(zip(axes, targets, strict=False))
    for each, target in pairs:
        each.set_title(short(target.label), fontsize="medium", **LITERAL)
        each.spines[["top", "right"]].set_visible(False)
    return pairs


def axes_of(pairs: list[tuple[Any, Target]]) -> Any:
    """One Axes, or an array of them, as ``pyplot.subplots`` returns."""
    return pairs[0][0] if len(pairs) == 1 else np.array([ax for ax, _ in pairs], dtype=object)


def say(ax: Any, message: str) -> None:
    """Put the reason why there is nothing to draw in the place of the drawing."""
    ax.text(0.5, 0.5, message, ha="center", va="center", color=FAINT, transform=ax.transAxes)
    ax.set_axis_off()


def short(name: object) -> str:
    """A name on one line, with its middle cut out if it would crowd the picture."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    half = _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[: half - 1]}…{text[-half:]}"


def reach(target: Target) -> float:
    """Half the width of the reported interval."""
    return (target.numbers["upper"] - target.numbers["lower"]) / 2


def plain_reach(target: Target, summary: xr.Dataset) -> float:
    """Half the width of the plain interval: the reported one if nothing was corrected, else Student's."""
    if target.numbers["mcse"] == target.numbers["plain_mcse"]:
        return reach(target)
    multiple = stdtrit(max(summary.attrs["n_draws"] - 1, 1), (1 + summary.attrs["ci_prob"]) / 2)
    return multiple * target.numbers["plain_mcse"]


def _grid_shape(count: int) -> tuple[int, int]:
    rows = ceil(count / _COLUMNS)
    return rows, ceil(count / rows)


def _flatten(ax: Any) -> list[Any]:
    axes = list(np.ravel(np.asarray(ax, dtype=object)))
    if not axes or not all(hasattr(each, "transAxes") for each in axes):
        raise InputError(f"ax must be a matplotlib Axes, or several, not a {type(ax).__name__}.")
    return axes
