"""Which character separates the cells of a text table."""

import csv
import re
from collections import Counter

from smc_post.formats.cells import is_number, is_quantity

SPACES = " "
_NO_SEPARATOR = "\x1f"
_COMMA_DECIMAL = re.compile(r"\s*[+-]?[\d.]+(,\d+)?([eE][+-]?\d+)?\s*")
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
    numeric = [bool(_COMMA_DECIMAL.fullmatch(line)) for line in lines]
    if (
        any(numeric)
        and (start := numeric.index(True))
        and all(numeric[start:-1])
        and "," not in lines[start - 1]
    ):
        return _NO_SEPARATOR  # One name above one column, whose commas are decimal.
    scores = {separator: _score(lines, separator) for separator in ("\t", ";", "|", ",")}
    # Spaces also occur inside text, so they compete only where they leave nothing but numbers.
    bare = sum(all(map(is_number, split(line, SPACES))) for line in lines) > len(lines) / 2
    if bare or not any(scores.values()):
        scores[SPACES] = _score(lines, SPACES)
    best = max(scores, key=lambda separator: scores[separator])
    if best == "," and bare and scores[SPACES]:
        return SPACES
    if best == SPACES and not any(
        len(split(line, SPACES)) > 1 for line in lines if not re.search(r"\d", line)
    ):
        with_units = sum(is_quantity(line) and not bare for line in lines) > len(lines) / 2
        return _NO_SEPARATOR if with_units else best
    return best if scores[best] else _NO_SEPARATOR


def _score(lines: list[str], separator: str) -> int:
    """The usual count of numbers in a line, or 0 if the separator does not split most lines of numbers."""
    rows = [split(line, separator) for line in lines if re.search(r"\d", line)]
    counts = Counter(sum(map(is_quantity, row)) if len(row) > 1 else 0 for row in rows)
    if 2 * counts.pop(0, 0) > len(rows) and max(counts, default=0) < 2 + len(rows) // 10:
        return 0
    return max(counts, key=lambda count: (counts[count], count), default=0)
