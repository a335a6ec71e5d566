"""The held-out control against the target."""

from typing import Any

import numpy as np
import xarray as xr

from smc_post.report.plots.canvas import CORRECTED, FAINT, LITERAL, axes_of, panels, say, short
from smc_post.report.plots.targets import Target, VarNames, group_of, summary_of, weights_of

_MOST_POINTS = 1000
_MOST_FITTERS = 5
_SMALLEST_SHARE = 0.005


def plot_fit(result: xr.DataTree, *, var_names: VarNames = None, ax: Any = None) -> Any:
    """Draw each target against its held-out control, and list the fitters' shares.

    The line is ``target = mean + control``. The scatter about it is the error that remains. Each
    fitter is listed with its coefficient ``alpha`` and its own held-out R². Of many draws 1000 are
    shown, and weighted draws are picked in proportion to their weights.

    Parameters
    ----------
    result
        What `analyze` returned.
    var_names
        Variables, or elements such as ``"beta[x1]"``; ``"~name"`` excludes. By default up to 6 panels.
    ax
        A matplotlib Axes, or several: as many targets are drawn. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes, or an array of them for several targets

    Examples
    --------
    >>> import smc_post as smc
    >>> from scipy import stats
    >>> result = smc.analyze(smc.sample(stats.norm(), 100, lambda x: np.cos(x[:, 0]), rng=0))
    >>> smc.plot_fit(result).get_title()
    'y'
    """
    summary, draws, fitters = summary_of(result), group_of(result, "draws"), group_of(result, "fitters")
    shown = _thin(weights_of(draws))
    pairs = panels(summary, var_names, ax)
    for each, target in pairs:
        values, control = target.series(draws)
        if not np.isfinite(target.numbers["mean"]):
            say(each, "Some draws are not finite.")
        elif not control.any():
            say(each, "No control was used:\nthis is the plain estimate.")
        else:
            _draw_points(each, control[shown], values[shown], target.numbers["mean"])
            _list_shares(each, target, fitters)
    return axes_of(pairs)


def _thin(weights: np.ndarray) -> np.ndarray:
    """Systematic resampling, in an order that no period in the draws can match."""
    order = np.random.default_rng(0).permutation(len(weights))
    marks = (np.arange(_MOST_POINTS) + 0.5) / _MOST_POINTS
    return np.unique(order[np.searchsorted(np.cumsum(weights[order]), marks)])


def _draw_points(ax: Any, control: np.ndarray, values: np.ndarray, mean: float) -> None:
    ax.scatter(control, values, s=10, color=CORRECTED, alpha=0.5, linewidths=0, rasterized=True)
    ends = np.array([control.min(), control.max()])
    ax.plot(ends, mean + ends, color="black", linewidth=0.7)
    ax.set(xlabel="held-out control", ylabel="target")
    ax.locator_params(nbins=5)


def _list_shares(ax: Any, target: Target, fitters: xr.Dataset) -> None:
    table = target.pick(fitters)
    alpha, r2 = (table.sel(summary=label).to_numpy() for label in ("alpha", "r2"))
    used = [index for index in np.argsort(-np.abs(alpha)) if abs(alpha[index]) >= _SMALLEST_SHARE]
    lines = [
        f"{alpha[index]:.2f}  {short(table['fitter'].values[index])}, R² {_format_r2(r2[index])}"
        for index in used[:_MOST_FITTERS]
    ]
    if len(used) > _MOST_FITTERS:
        lines.append(f"and {len(used) - _MOST_FITTERS} more")
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.08 * (len(lines) + 1) * (high - low))  # Room for the list above the points.
    text = "\n".join(["alpha, fitter", *lines])
    ax.text(0.03, 0.99, text, va="top", fontsize=8, color=FAINT, transform=ax.transAxes, **LITERAL)


def _format_r2(r2: float) -> str:
    """The gain is in the nines, so 0.9996 must not read as 1.00."""
    return "> 0.9999" if r2 > 0.9999 else f"{r2:.4f}" if r2 > 0.99 else f"{r2:.2f}"
