"""How few of the draws carry the weight."""

from typing import Any

import numpy as np
import xarray as xr

from smc_post.report.plots.canvas import CORRECTED, FAINT, LITERAL, PLAIN, say, short, single_axes
from smc_post.report.plots.targets import VarNames, choose_targets, group_of, summary_of, weights_of

FIGURE_SIZE = (6.4, 3.8)
_TARGET_COLOURS = (PLAIN, "#2a8a57", "#a03a8c", "#7a5c3e", "#222222")
_STOPS = 400


def plot_weights(result: xr.DataTree, *, var_names: VarNames = None, ax: Any = None) -> Any:
    """Draw the share of the total weight that the k heaviest draws carry.

    Good weights stay near the curve of equal weights. The title gives their ESS and Pareto k.

    Parameters
    ----------
    result
        What `analyze` returned.
    var_names
        Up to five targets. For each, a further curve shows the same draws' share of the squared error
        ``sum(w**2 * (target - control - mean)**2)``.
    ax
        The matplotlib Axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import smc_post as smc
    >>> from scipy import stats
    >>> draws = smc.sample(stats.norm(), 400, lambda x: x[:, 0] ** 2, proposal=stats.norm(0, 2), rng=0)
    >>> smc.plot_weights(smc.analyze(draws)).get_xlabel()
    'heaviest draws'
    """
    summary, draws = summary_of(result), group_of(result, "draws")
    targets = choose_targets(summary, var_names, len(_TARGET_COLOURS))[0] if var_names else []
    ax = single_axes(ax, FIGURE_SIZE)
    if "sample_weight" not in draws:
        say(ax, "The draws have no weights: all count equally.")
        return ax

    weights = weights_of(draws)
    order, n = np.argsort(-weights), len(weights)
    counts = np.unique(np.geomspace(1, n, _STOPS).round().astype(int))

    def share(amounts: np.ndarray) -> np.ndarray:
        return 100 * np.cumsum(amounts[order])[counts - 1] / amounts.sum()

    ax.plot(counts, share(weights), color=CORRECTED, linewidth=2, label="weight")
    ax.plot(counts, 100 * counts / n, color=FAINT, linestyle="--", linewidth=1, label="equal weights")
    for target, colour in zip(targets, _TARGET_COLOURS, strict=False):
        if target.numbers["mcse"] > 0:
            corrected = np.where(weights > 0, np.subtract(*target.series(draws)), 0.0)
            errors = (weights * (corrected - weights @ corrected)) ** 2
            if errors.any():
                ax.plot(
                    counts, share(errors), color=colour, linewidth=1, label=f"error of {short(target.label)}"
                )

    title = f"ESS {summary.attrs['weights_ess']:.0f} of {n} draws"
    if np.isfinite(pareto_k := summary.attrs.get("pareto_k", np.nan)):
        title += f", Pareto k {pareto_k:.2f}"
    ax.set_title(title, fontsize="medium")
    ax.set(xscale="log", ylim=(0, 102), xlabel="heaviest draws", ylabel="share of the total (%)")
    ax.spines[["top", "right"]].set_visible(False)
    for text in ax.legend(frameon=False, fontsize="small").get_texts():
        text.set(**LITERAL)
    return ax
