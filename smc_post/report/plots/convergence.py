"""Running estimates, with bands."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smc_post.report.plots.canvas import CORRECTED, PLAIN, axes_of, panels, plain_reach, reach, say
from smc_post.report.plots.targets import VarNames, group_of, summary_of, weights_of

_STOPS = 200
_FIRST_SHARE = 0.05  # Of the draws. Earlier bands are so wide that they would flatten the rest.
_MAGNIFY_FROM = 15.0  # The plain MCSE over the corrected one.


def plot_convergence(result: xr.DataTree, *, var_names: VarNames = None, ax: Any = None) -> Any:
    """Draw the plain and the corrected estimate from the first k draws, as k grows.

    Chains advance together; the draws of nested sampling are shuffled, since their order is not one of
    time. A band is the final interval widened by ``sqrt(n / k)``, with Kish's effective counts for
    weighted draws. The controls are those of the whole run, so a shorter run would have gained less.
    A corrected band that is too narrow to see is repeated, magnified, in a strip below.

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
    >>> smc.plot_convergence(result).get_xlabel()
    'draws'
    """
    summary, draws = summary_of(result), group_of(result, "draws")
    is_nested = summary.attrs["design"] == "nested"
    order = np.random.default_rng(0).permutation(draws.sizes["sample"]) if is_nested else _in_step(draws)
    weights = weights_of(draws)[order]
    stops = np.unique(np.linspace(_FIRST_SHARE * len(order), len(order) - 1, _STOPS).astype(int))
    stops = stops[np.cumsum(weights**2)[stops] > 0]
    total = np.cumsum(weights)[stops]
    widening = np.sqrt(np.cumsum(weights**2)[stops] / np.sum(weights**2)) / total

    def drift(values: np.ndarray) -> np.ndarray:
        """The running mean less its last value, which keeps its digits beside a huge mean."""
        values = np.where(weights > 0, values[order], 0.0)
        return np.cumsum(weights * (values - weights @ values))[stops] / total

    pairs, needs_legend = panels(summary, var_names, ax), True
    for each, target in pairs:
        mean, mcse, plain_mean, plain_mcse = target.numbers[["mean", "mcse", "plain_mean", "plain_mcse"]]
        if not np.isfinite(mean):
            say(each, "Some draws are not finite.")
            continue
        values, control = target.series(draws)
        plain_band, band = plain_reach(target, summary) * widening, reach(target) * widening
        _draw_band(each, stops + 1, plain_mean + drift(values), plain_band, PLAIN, "plain")
        if control.any():
            corrected = drift(values - control)
            _draw_band(each, stops + 1, mean + corrected, band, CORRECTED, "corrected")
            if plain_mcse > _MAGNIFY_FROM * mcse > 0:
                _magnify(each, stops + 1, corrected, band)
        each.set(xlabel="draws, shuffled" if is_nested else "draws", xlim=(0, len(order)))
        each.locator_params(axis="x", nbins=5, integer=True)
        if needs_legend:
            low, high = each.get_ylim()
            each.set_ylim(low, high + 0.08 * (high - low))
            each.legend(loc="upper right", frameon=False, fontsize="small", ncols=2, columnspacing=1)
            needs_legend = not control.any() and summary.attrs["controls"] != "none"
    return axes_of(pairs)


def _in_step(draws: xr.Dataset) -> np.ndarray:
    """The order in which the chains advance together."""
    chains = draws["sample_chain"].to_numpy()
    return np.argsort(pd.Series(chains).groupby(chains).cumcount().to_numpy(), kind="stable")


def _draw_band(
    ax: Any, counts: np.ndarray, centre: np.ndarray, band: np.ndarray, colour: str, label: str
) -> None:
    ax.fill_between(counts, centre - band, centre + band, color=colour, alpha=0.22, linewidth=0)
    ax.plot(counts, centre, color=colour, linewidth=1.2, label=label)


def _magnify(ax: Any, counts: np.ndarray, drift: np.ndarray, band: np.ndarray) -> None:
    low, high = ax.get_ylim()
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    ax.set_ylim(low - 0.55 * (high - low), high)
    strip = ax.inset_axes((0, 0, 1, 0.3), facecolor="#f1f5f9")
    _draw_band(strip, counts, drift, band, CORRECTED, "corrected")
    strip.set(xticks=[], yticks=[], xlim=(0, counts[-1]))
    strip.spines[["top", "right"]].set_visible(False)
    note = f"magnified: ends at ±{band[-1]:.2g}"
    strip.text(0.99, 0.96, note, ha="right", va="top", fontsize=8, color=CORRECTED, transform=strip.transAxes)
