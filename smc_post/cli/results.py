"""What the estimating commands do with a result: save it, report it and print it."""

from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import xarray as xr

from smc_post.atomic import replacing
from smc_post.cli.destinations import require_safe, suffix_of
from smc_post.cli.distributions import distribution_files
from smc_post.cli.messages import printable, tell
from smc_post.cli.models import model_files
from smc_post.cli.tables import layout
from smc_post.cli.writers import WRITERS
from smc_post.errors import import_extra
from smc_post.report import text

# About what a terminal shows at once.
_MOST_ROWS = 60


class Outputs:
    """The files that a command is to write. They are checked before the work begins."""

    def __init__(self, arguments: Namespace, files: list[Path]) -> None:
        self._saved = [(path, suffix_of(path, WRITERS)) for path in arguments.output or ()]
        self.report: str | None = arguments.report
        reports = [] if self.report is None else [self.report]
        inputs = files + model_files(arguments) + distribution_files(arguments)
        require_safe([*(arguments.output or ()), *reports], inputs)
        if self.report is not None:
            suffix_of(self.report, (".html", ".htm"))
            import_extra("matplotlib", "plots", "--report")

    def write(
        self,
        result: xr.Dataset,
        analysis: xr.DataTree | None,
        writers: Mapping[str, Callable[[xr.Dataset, Path], None]] = WRITERS,
    ) -> None:
        """Save `result`, and the report of `analysis`. No file takes its place until all are written."""
        with ExitStack() as outputs:
            for path, suffix in self._saved:
                writers[suffix](result, outputs.enter_context(replacing(path)))
            if self.report is not None and analysis is not None:
                from smc_post.report.html import html_report

                outputs.enter_context(replacing(self.report)).write_text(
                    html_report(analysis), encoding="utf-8"
                )


def table_lines(
    table: pd.DataFrame, as_text: Callable[[pd.DataFrame], pd.DataFrame], every_row: bool
) -> list[str]:
    shown = table if every_row else text.shorten(table, _MOST_ROWS)
    lines = [layout(as_text(shown).reset_index())]
    if len(shown) < len(table):
        lines.append(f"... {len(shown)} of {len(table)} rows. --all prints every row, and -o saves them.")
    return lines


def show(result: xr.Dataset, body: Sequence[str], verdict: str) -> None:
    """Print what was found, the `body`, the remarks and the verdict."""
    heading = [f"{topic + ':':<10}{printable(said)}" for topic, said in text.findings(result).items()]
    try:
        print(*heading, "", *body, "", sep="\n", flush=True)
    finally:
        # Someone who reads only the head of the table needs the warnings no less.
        for kind in ("note", "warning"):
            for remark in text.remarks(result, f"{kind}s"):
                tell(kind, remark)
    print(verdict)
