"""Which character separates the cells of a text table."""

import csv
import re
from collections import Counter
from itertools import compress

from smc_post.formats.text.cells import is_number, is_quantity

SPACES = " "
_NO_SEPARATOR = "\x1f"
_WIDEST_PROBE = 2000  # characters of a line that are enough to judge it


def split(line: str, separator: str) -> list[str]:
    """Return the cells of one line, unquoted and trimmed."""
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = line.split(separator)
    else:
        cells = line.split(None if separator == SPACES else separator)
    return [cell.strip() for cell in cells]


def find_separator(lines: list[str]) -> str:
    """Choose the separator that finds the most numbers in a sample of lines; the rarer one on a tie."""
    lines = [line[:_WIDEST_PROBE] for line in lines]
    if _is_one_column(lines):
        return _NO_SEPARATOR
    scores = {separator: _score(lines, separator) for separator in ("\t", ";", "|", ",")}
    best = max(scores, key=scores.__getitem__)
    if not scores[best]:
        return SPACES if _score(lines, SPACES) else _NO_SEPARATOR
    # Spaces also occur inside cells, so they win only where they leave nothing but numbers, and the other
    # reading is a decimal comma or tabs that merely align the columns.
    rows = [split(line, best) for line in lines]
    if best == "\t" and _mixes_tabs_and_spaces(lines, rows):
        return SPACES
    if best == "\t" and len({len(row) for row in rows if len(row) > 1}) == 1:
        return best
    tidy = sum(all(map(is_number, row)) for row in rows) > len(lines) / 2
    bare = (
        sum(len(row := split(line, SPACES)) > 1 and all(map(is_number, row)) for line in lines)
        > len(lines) / 2
    )
    return SPACES if bare and not tidy and best in ",\t" else best


def _mixes_tabs_and_spaces(lines: list[str], by_tabs: list[list[str]]) -> bool:
    """Whether some columns, or the names, are set apart by spaces and the others by tabs."""
    by_spaces = [split(line, SPACES) for line in lines]
    bare = [all(map(is_number, row)) for row in by_spaces]
    widths = Counter(len(row) for row in compress(by_spaces, bare))
    if not widths or max(widths.values()) < 0.9 * sum(bare) or 2 * sum(bare) <= len(lines):
        return False
    width = max(widths, key=widths.__getitem__)
    first = bare.index(True)
    filled = [sum(map(bool, row)) for row in by_tabs]
    # One space may also set off thousands, so only a cell that is no number proves anything.
    joined = any(cell and not is_number(cell) for row in compress(by_tabs, bare) for cell in row)
    if not first:
        return joined or (all(bare) and len(widths) == 1 and not all(by_tabs[0][: filled[0]]))
    if len(by_spaces[first - 1]) == width and width not in filled[:first]:
        return True
    return joined and filled[first - 1] != filled[first]


def _is_one_column(lines: list[str]) -> bool:
    """One name above single values, whose commas or spaces are then their own: ``1,5`` or ``12 kg``."""
    single = [is_quantity(line) for line in lines]
    start = single.index(True) if any(single) else 0
    if not start or sum(single) < 0.8 * (len(lines) - start):
        return False
    name, values = lines[start - 1], lines[start:]
    if any(mark in name for mark in ",;\t|"):
        return False
    spaced = 2 * sum(len(value.split()) == len(name.split()) > 1 for value in values) > len(values)
    return not spaced


def _score(lines: list[str], separator: str) -> int:
    """The usual count of numbers in a line, or 0 if the separator does not split most lines of numbers."""
    rows = [split(line, separator) for line in lines if re.search(r"\d", line)]
    counts = Counter(sum(map(is_quantity, row)) if len(row) > 1 else 0 for row in rows)
    if 2 * counts.pop(0, 0) > len(rows) and max(counts, default=0) < 2 + len(rows) // 10:
        return 0
    return max(counts, key=lambda count: (counts[count], count), default=0)
