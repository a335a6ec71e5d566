"""``smc-post expect``: files in, a table of corrected means out."""

from argparse import Namespace
from contextlib import ExitStack

import xarray as xr

import smc_post
from smc_post.atomic import replacing
from smc_post.cli.destinations import require_safe, suffix_of
from smc_post.cli.distributions import distribution_files
from smc_post.cli.inputs import opened
from smc_post.cli.messages import printable, tell
from smc_post.cli.models import model_files
from smc_post.cli.tables import layout
from smc_post.cli.writers import WRITERS
from smc_post.errors import import_extra
from smc_post.formats.paths import expand
from smc_post.report import text

_MOST_ROWS = 60
_COLUMNS = ["mean", "mcse", "lower", "upper", "plain_mean", "plain_mcse", "variance_reduction"]


def run(arguments: Namespace) -> None:
    writers = [(path, WRITERS[suffix_of(path, WRITERS)]) for path in arguments.output or ()]
    reports = [] if arguments.report is None else [arguments.report]
    files = expand(arguments.files, arguments.format)
    require_safe(
        [*(arguments.output or ()), *reports], files + model_files(arguments) + distribution_files(arguments)
    )
    if reports:
        suffix_of(arguments.report, (".html", ".htm"))
        import_extra("matplotlib", "plots", "--report")
    with opened(arguments, files) as (draws, options):
        if reports:
            from smc_post.report.html import html_report

            analysis = smc_post.analyze(draws, **options)
            result, page = analysis["summary"].to_dataset(), html_report(analysis)
        else:
            result = smc_post.expect(draws, **options)

    # No file takes its place until all are written.
    with ExitStack() as outputs:
        for path, write in writers:
            write(result, outputs.enter_context(replacing(path)))
        for path in reports:
            outputs.enter_context(replacing(path)).write_text(page, encoding="utf-8")
    _show(result, arguments.all)


def _show(result: xr.Dataset, every_row: bool) -> None:
    table = text.number_table(result)[_COLUMNS]
    shown = table if every_row else text.shorten(table, _MOST_ROWS)
    tail = 50 * (1 - result.attrs["ci_prob"])
    cells = text.text_table(shown).rename(columns={"lower": f"{tail:g}%", "upper": f"{100 - tail:g}%"})
    lines = [f"{topic + ':':<10}{printable(said)}" for topic, said in text.findings(result).items()]
    lines += ["", layout(cells.reset_index())]
    if len(shown) < len(table):
        lines.append(f"... {len(shown)} of {len(table)} rows. --all prints every row, and -o saves them.")
    try:
        print(*lines, "", sep="\n", flush=True)
    finally:
        # Someone who reads only the head of the table needs the warnings no less.
        for kind in ("note", "warning"):
            for remark in text.remarks(result, f"{kind}s"):
                tell(kind, remark)
    print(text.verdict(result))
