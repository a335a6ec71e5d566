"""When a comment above a table is its header, as NumPy writes it, and when it is only a remark."""

import re

from smc_post.formats.table import Table
from smc_post.formats.text.cells import is_number
from smc_post.formats.text.dialect import SPACES, split
from smc_post.formats.text.header import Row
from smc_post.formats.text.rows import Rows

_SETTING = re.compile(r"\w\s*=|\w:(\s|$)")
_NAME = re.compile(r"[^\w]{0,2}[^\W\d].*(?<![.,:!?])|\d+[^\W\d]\S*")
_PROSE = re.compile(
    r"the|of|by|for|from|with|and|to|on|at|in|is|are|was|this|these|my|our|using|after|generated|created|written"
    r"|saved|samples|draws|results|parameters|columns|data|file|version|mcmc",
    re.IGNORECASE,
)


def commented_names(table: Table, rows: Rows, separator: str, width: int) -> Row:
    """Return the names in a comment, or none. As many words as there are columns is not evidence enough."""
    above = [number for number in sorted(rows.comments) if number < rows.numbers[0]]
    lines = {
        number: line for number in above if re.search(r"\w", line := rows.comments[number].lstrip("#%!/ "))
    }
    ends = [*lines][-1:] + [*lines][:1]
    for number, line in reversed(lines.items()):
        if _SETTING.search(re.sub(r"\[.*?\]|\(.*?\)", "", line)):
            continue
        for mark in dict.fromkeys((separator, "\t", ",", SPACES)):
            names = split(line, mark)
            if len(names) != width or not any(names) or any(map(is_number, names)):
                continue
            if mark == separator != SPACES and width > 1:
                return names
            if number in ends and _are_names(names):
                if mark != "\t":
                    table.notes.append(
                        f"{table.origin}: the comment in row {number} was taken as the header."
                    )
                return names
    return []


def _are_names(cells: Row) -> bool:
    words = [word for cell in cells for word in cell.split()]
    prose = any(map(_PROSE.fullmatch, words))
    return not prose and len(set(cells)) == len(cells) and all(map(_NAME.fullmatch, cells))
