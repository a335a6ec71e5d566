"""Which inputs matter: first-order and total Sobol' indices, with their intervals."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from smc_post.errors import InputError
from smc_post.report.plots.canvas import CORRECTED, FAINT, LITERAL, axes_of, panels, say, short
from smc_post.report.plots.targets import VarNames

_MOST_INPUTS = 12
_LIGHT = "#9cc2e5"
_BAR = 0.38


def plot_sensitivity(result: xr.Dataset, *, var_names: VarNames = None, ax: Any = None) -> Any:
    """Draw each input's first-order and total index as bars, the largest first, with their intervals.

    The gap between an input's two bars is its share in interactions. At most 12 inputs are shown.

    Parameters
    ----------
    result
        What `sensitivity` returned.
    var_names
        Variables, or elements such as ``"flow[3]"``; ``"~name"`` excludes. By default up to 6 panels.
    ax
        A matplotlib Axes, or several: as many targets are drawn. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes, or an array of them for several targets

    Examples
    --------
    >>> import smc_post as smc
    >>> from scipy import stats
    >>> runs = smc.sample({"a": stats.norm(), "b": stats.norm()}, 40, lambda x: x @ [1, 2], rng=0)
    >>> [label.get_text() for label in smc.plot_sensitivity(smc.sensitivity(runs)).get_yticklabels()]
    ['b', 'a']
    """
    if not (isinstance(result, xr.Dataset) and {"input", "summary"} <= set(result.dims)):
        raise InputError(
            f"This {type(result).__name__} holds no Sobol' indices. Plot what smc.sensitivity(...) returns."
        )
    probability = result.attrs.get("ci_prob", 0.95)
    pairs = panels(result.isel(input=0, drop=True), var_names, ax)
    for each, target in pairs:
        indices = target.pick(result).transpose("input", "summary").to_pandas()
        if indices["total"].isna().all():
            say(each, "There are no indices.")
            continue
        shown = indices.sort_values("total", ascending=False, kind="stable")[:_MOST_INPUTS]
        for offset, kind, colour in ((-_BAR / 2, "first_order", CORRECTED), (_BAR / 2, "total", _LIGHT)):
            rows, value = np.arange(len(shown)) + offset, shown[kind].to_numpy()
            reach = ndtri((1 + probability) / 2) * shown[f"{kind}_mcse"].to_numpy()
            each.barh(rows, value, _BAR, color=colour, label=kind.replace("_", " "))
            each.hlines(
                rows, np.maximum(value - reach, 0), np.minimum(value + reach, 1), "black", linewidth=1
            )
        each.set_yticks(range(len(shown)), [short(name) for name in shown.index], **LITERAL)
        each.set(xlim=(0, 1), ylim=(len(shown) + 0.15 * len(shown) - 0.3, -0.6))
        rest = f"\n{len(shown)} of {len(indices)} inputs" * (len(shown) < len(indices))
        each.set_xlabel(
            f"share of the variance, with {100 * probability:g}% interval{rest}", fontsize="small"
        )
        each.tick_params(axis="y", length=0)
        each.legend(
            loc="lower right", ncols=2, frameon=False, fontsize="small", labelcolor=FAINT, borderpad=0
        )
    return axes_of(pairs)
