"""The line ``# smc_post {json}`` with which a table written by `smc-post sample` describes itself."""

import json
import re
from collections.abc import Iterator
from csv import Error as CsvError
from csv import reader

from smc_post.formats.table import Table

_START = re.compile(r"""\s*"*'?#[\s",;]*smc_post[\s",;]*(?=\{)""")


def is_description(line: str) -> bool:
    return _START.match(line) is not None


def describe(table: Table, line: str, row: int) -> None:
    """Give the table the attributes in `line`, or a warning if they are beyond repair."""
    for spelling in _spellings(line):
        try:
            attrs, _ = json.JSONDecoder().raw_decode(spelling[spelling.index("{") :])
        except (ValueError, RecursionError):
            continue
        for key, value in attrs.items():
            if value is not None:
                table.attrs[key] = value if isinstance(value, str | int | float) else json.dumps(value)
        return
    table.warnings.append(
        f"{table.origin}, row {row}: the line that describes the sample is damaged, and was ignored. Restore "
        "it, or declare the distribution and the design yourself."
    )


def _spellings(line: str) -> Iterator[str]:
    """A spreadsheet splits the line into cells at its commas, quotes them, and pads the row."""
    yield line
    for separator in ",;\t":
        try:
            joined = ",".join(next(reader([line], delimiter=separator)))
        except CsvError:
            continue
        yield joined
        # A cell that began with a quoted key has lost those quotes.
        yield re.sub(r",( ?)(\w+):", r',\1"\2":', joined)
