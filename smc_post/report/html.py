"""One self-contained HTML page with the table, the checks and the plots."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from typing import Any

import pandas as pd
import xarray as xr

from smc_post.errors import import_extra
from smc_post.report.plots import (
    canvas,
    estimates,
    plot_convergence,
    plot_distribution,
    plot_estimates,
    plot_fit,
    plot_weights,
    weights,
)
from smc_post.report.plots.targets import group_of, summary_of
from smc_post.report.text import (
    findings,
    number_table,
    quantile_legend,
    remarks,
    shorten,
    shown_probabilities,
    shown_table,
    text_table,
    verdict,
)

_MOST_TABLE_ROWS = 2000
_STATUSES = ("warning", "note", "passed")
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 66rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; } h2 { font-size: 1.2rem; margin: 2.2rem 0 .4rem; }
.verdict { padding: .7rem 1rem; border-left: 5px solid #2a8a57; background: #eef7f1; }
.verdict.doubt { border-color: #b3312c; background: #fcefee; }
dl { display: grid; grid-template-columns: max-content minmax(0, 1fr); gap: .3rem 1rem; }
dt { font-weight: 600; } dd { margin: 0; }
.warning { color: #b3312c; } .note { color: #1763a6; } .passed { color: #22714a; }
.scroll { overflow: auto; max-height: 36rem; }
table { border-collapse: collapse; font-size: .92rem; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #e2e2e2; text-align: right; white-space: nowrap; }
th:first-child { text-align: left; white-space: normal; min-width: 8rem; max-width: 20rem; }
thead th { position: sticky; top: 0; background: #f1f5f9; } tbody th { font-weight: 400; }
td:nth-child(2) { font-weight: 600; }
img { max-width: 100%; height: auto; } .aside { color: #595959; font-size: .92rem; }
@media print { .scroll { max-height: none; } img { break-inside: avoid; } }
"""


def html_report(tree: xr.DataTree) -> str:
    """Return the result of `analyze` as an HTML page that needs no other file and runs no script."""
    summary = summary_of(tree)
    doubt = " doubt" if remarks(summary, "warnings") else ""
    facts = "".join(f"<dt>{name}</dt><dd>{escape(text)}</dd>" for name, text in findings(summary).items())
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>smc_post report</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            "<h1>Corrected expectations</h1>",
            f'<p class="verdict{doubt}">{escape(verdict(summary))}</p>\n<dl>{facts}</dl>',
            *_checks(group_of(tree, "checks")),
            *_published(tree),
            *_table(summary),
            *_pictures(tree, summary),
            f'<p class="aside">Made by smc_post {escape(str(summary.attrs["smc_post_version"]))}.</p>',
            "</body>\n</html>\n",
        ]
    )


def _checks(checks: xr.Dataset) -> Iterator[str]:
    rows = zip(map(str, checks["status"].values), map(str, checks["message"].values), strict=True)
    yield "<h2>Checks</h2>\n<dl>"
    for status, message in sorted(rows, key=lambda row: _STATUSES.index(row[0])):
        yield f'<dt class="{status}">{status.capitalize()}</dt><dd>{escape(message)}</dd>'
    yield "</dl>"


def _published(tree: xr.DataTree) -> Iterator[str]:
    """The standard deviations, quantiles and probabilities, where they were estimated."""
    if "table" in tree.children:
        numbers = number_table(group_of(tree, "table")).assign(flag="")
        yield "<h2>Summary</h2>"
        legend = escape(quantile_legend(list(numbers)))
        yield f'<p class="aside">{legend} Each mcse is a Monte Carlo standard error.</p>'
        yield from _rows(numbers, shown_table)
    if "probabilities" in tree.children:
        events = group_of(tree, "probabilities")
        yield "<h2>Probabilities</h2>"
        yield from _rows(number_table(events), partial(shown_probabilities, ci_prob=events.attrs["ci_prob"]))


def _table(summary: xr.Dataset) -> Iterator[str]:
    numbers = number_table(summary)
    yield "<h2>Means</h2>"
    yield (
        '<p class="aside">mcse is the Monte Carlo standard error of the mean. lower and upper bound a '
        f"{100 * summary.attrs['ci_prob']:g}% interval for the mean, not for the quantity itself.</p>"
    )
    yield from _rows(numbers, text_table)


def _rows(numbers: pd.DataFrame, as_text: Callable[[pd.DataFrame], pd.DataFrame]) -> Iterator[str]:
    cells = as_text(shorten(numbers, _MOST_TABLE_ROWS))
    header = "".join(
        f'<th scope="col">{escape(name)}</th>' for name in (str(cells.index.name), *cells.columns)
    )
    yield f'<div class="scroll" tabindex="0"><table>\n<thead><tr>{header}</tr></thead>\n<tbody>'
    for label, *row in cells.itertuples():
        yield f'<tr><th scope="row">{escape(label)}</th>{"".join(f"<td>{cell}</td>" for cell in row)}</tr>'
    yield "</tbody></table></div>"
    if len(cells) < len(numbers):
        yield f'<p class="aside">{len(cells)} of {len(numbers)} rows. The option -o writes them all.</p>'


def _pictures(tree: xr.DataTree, summary: xr.Dataset) -> Iterator[str]:
    # Not pyplot's figures, which would open windows and stay in the user's notebook.
    figures = import_extra("matplotlib.figure", "plots", "The HTML report")
    count = sum(array.size for array in summary.values()) // summary.sizes["summary"]
    shown = min(count, canvas.MOST_PANELS)
    remark = f" Shown for {shown} of {count} targets." if shown < count else ""

    def picture(title: str, caption: str, plot: Any, size: tuple[float, float], panels: int = 1) -> str:
        figure = figures.Figure(figsize=size, layout="constrained")
        plot(tree, ax=canvas.add_panels(figure, panels))
        return f'<h2>{title}</h2>\n<p class="aside">{caption}</p>\n<img alt="{title}" src="{_embed(figure)}">'

    caption = f"The chance that each target is at most a given value, with its band.{remark}"
    yield picture("Distribution", caption, plot_distribution, canvas.grid_size(shown), shown)
    size = estimates.figure_size(min(count, estimates.MOST_ROWS))
    caption = "A corrected mean usually lies inside the plain interval."
    is_corrected = summary.attrs["controls"] != "none"
    yield picture("Intervals", caption if is_corrected else "No correction was made.", plot_estimates, size)
    if is_corrected:
        caption = f"The closer the points lie to the line, the more error is removed.{remark}"
        yield picture("Fit", caption, plot_fit, canvas.grid_size(shown), shown)
    caption = f"Late jumps mean that a few draws decide the estimate.{remark}"
    yield picture("Convergence", caption, plot_convergence, canvas.grid_size(shown), shown)
    if "sample_weight" in group_of(tree, "draws"):
        caption = "The earlier the curve rises, the fewer draws count."
        yield picture("Weights", caption, plot_weights, weights.FIGURE_SIZE)


def _embed(figure: Any) -> str:
    """A figure as the address of an SVG image, the same bytes each time."""
    import matplotlib

    image = io.BytesIO()
    # The browser sets the text, and has the glyphs that matplotlib's fonts may lack.
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "smc_post"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(image, format="svg", dpi=150, metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
