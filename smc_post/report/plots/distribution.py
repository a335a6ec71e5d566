"""The corrected distribution function with its band, beside the plain one."""

from typing import Any

import numpy as np
import xarray as xr

from smc_post.report.plots.canvas import CORRECTED, FAINT, PLAIN, axes_of, panels, say
from smc_post.report.plots.targets import Target, VarNames, group_of, summary_of, weights_of

# The draws' own curve has at most this many steps, which is more than a panel has pixels.
_MOST_STEPS = 1000


def plot_distribution(
    result: xr.DataTree, *, var_names: VarNames = None, exceedance: bool = False, ax: Any = None
) -> Any:
    """Draw ``P(y <= t)`` against t: the draws' own steps, and the corrected curve, each with its band.

    A band holds the true probability at any one t with probability ``ci_prob``. `analyze` corrects the curves
    of at most 12 targets, smallest variables first; choose others with its `var_names`.

    Parameters
    ----------
    result
        What `analyze` returned.
    var_names
        Variables, or elements such as ``"beta[x1]"``; ``"~name"`` excludes. By default up to 6 panels.
    exceedance
        Whether to draw ``P(y > t)`` instead, on a logarithmic scale that shows the upper tail.
    ax
        A matplotlib Axes, or several: as many targets are drawn. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes, or an array of them for several targets

    Examples
    --------
    >>> import smc_post as smc
    >>> from scipy import stats
    >>> result = smc.analyze(smc.sample(stats.norm(), 100, lambda x: np.exp(x[:, 0]), rng=0))
    >>> smc.plot_distribution(result, exceedance=True).get_ylabel()
    'chance of exceeding'
    """
    summary, draws = summary_of(result), group_of(result, "draws")
    # Trees that were stored without curves still have their draws.
    stored = result.children["draws"].children.get("curves")
    curves = None if stored is None else stored.to_dataset()
    weights, pairs = weights_of(draws), panels(summary, var_names, ax)
    for each, target in pairs:
        if not np.isfinite(target.numbers["mean"]):
            say(each, "Some draws are not finite.")
            continue
        _draw_steps(each, target.series(draws)[0], weights, exceedance)
        if not _draw_curves(each, target, curves, exceedance) and summary.attrs["controls"] != "none":
            corner = {"ha": "right", "va": "center", "transform": each.transAxes}
            each.text(0.98, 0.5, "not corrected", color=FAINT, fontsize="small", **corner)
        each.set(xlabel="value", ylabel="chance of exceeding" if exceedance else "chance of not exceeding")
        each.locator_params(axis="x", nbins=5)
        if exceedance:
            each.set(yscale="log", ylim=(0.3 * float(weights @ weights), 1.3))
        each.legend(loc="lower left" if exceedance else "upper left", frameon=False, fontsize="small")
    return axes_of(pairs)


def _draw_steps(ax: Any, values: np.ndarray, weights: np.ndarray, exceedance: bool) -> None:
    order = np.flatnonzero((weights > 0) & np.isfinite(values))
    order = order[np.argsort(values[order])]
    below = np.cumsum(weights[order]) / weights[order].sum()
    # Evenly in the bulk, and every draw in the tails.
    tail = np.geomspace(1, len(order), _MOST_STEPS // 4).astype(int) - 1
    kept = np.unique(
        np.r_[np.linspace(0, len(order) - 1, _MOST_STEPS // 2).astype(int), tail, len(order) - 1 - tail]
    )
    x, y = values[order[np.r_[0, kept]]], np.r_[0, below[kept]]
    ax.step(
        x, np.maximum(1 - y, 0) if exceedance else y, where="post", color=PLAIN, linewidth=1, label="plain"
    )


def _draw_curves(ax: Any, target: Target, curves: xr.Dataset | None, exceedance: bool) -> bool:
    """Draw the bands, and return whether there was a corrected curve."""
    if curves is None:
        return False
    curve = target.pick(curves).to_pandas()
    x, chances = curve["threshold"], 1 - curve if exceedance else curve
    if x.isna().all():
        return False
    # A target with few values jumps at each of them.
    step = "post" if x.nunique() < len(x) / 2 else None
    ax.fill_between(
        x, chances["plain_lower"], chances["plain_upper"], step=step, color=PLAIN, alpha=0.2, linewidth=0
    )
    if curve["mean"].equals(curve["plain_mean"]):
        return False
    ax.fill_between(x, chances["lower"], chances["upper"], step=step, color=CORRECTED, alpha=0.3, linewidth=0)
    style = "steps-post" if step else "default"
    ax.plot(x, chances["mean"], drawstyle=style, color=CORRECTED, linewidth=1.4, label="corrected")
    return True
