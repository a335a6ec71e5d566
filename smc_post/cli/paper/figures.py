"""The paper's figures: mean squared error against the number of draws."""

from itertools import cycle

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from smc_post.cli.paper.experiments import FIT_ALONE, PLAIN

# Fits with barely more draws than coefficients err by any amount, and would flatten every other curve.
_WORST_RATIO_SHOWN = 30


def error_figure(table: pd.DataFrame, title: str) -> Figure:
    """Draw one case's rows of `run_cases`, as they are and relative to the plain estimate."""
    figure = Figure(figsize=(10, 4.8), dpi=100, layout="constrained")
    absolute, relative = figure.subplots(1, 2)
    fit_styles = cycle(zip(("#D55E00", "#E69F00", "#CC79A7"), "^v<", strict=True))
    stack_styles = cycle(zip(("#0072B2", "#009E73", "#56B4E9", "#5D3A9B"), "osDP", strict=True))
    for label, rows in table.groupby("estimator", sort=False):
        alone = str(label).startswith(FIT_ALONE)
        colour, marker = ("black", ".") if label == PLAIN else next(fit_styles if alone else stack_styles)
        style = {"color": colour, "marker": marker, "linestyle": "--" if alone else "-", "markersize": 4}
        for ax, column in ((absolute, "mse"), (relative, "relative")):
            ax.errorbar(rows["n"], rows[column], rows[f"{column}_se"], label=label, capsize=2, **style)
    _finish(absolute, table, "mse", "mean squared error")
    _finish(relative, table, "relative", "relative to the plain estimate")
    relative.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    relative.yaxis.set_major_formatter("{x:g}")
    relative.yaxis.set_minor_formatter(NullFormatter())
    figure.suptitle(f"{title} ({table['reps'].iloc[0]} repetitions; bars are one standard error)")
    figure.legend(*absolute.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def _finish(ax: Axes, table: pd.DataFrame, column: str, label: str) -> None:
    ax.set(xscale="log", yscale="log", xlabel="draws, n", ylabel=label)
    sizes = table["n"].unique()
    ax.set_xticks(sizes, [str(n) for n in sizes])
    ax.set_xticks([], minor=True)
    shown = table.loc[table["relative"] <= _WORST_RATIO_SHOWN, column]
    ax.set_ylim(shown.min() / 1.5, shown.max() * 1.5)
    ax.grid(alpha=0.25)
