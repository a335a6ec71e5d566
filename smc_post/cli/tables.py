"""Lay out tables for a terminal."""

import re
import unicodedata
from collections.abc import Sequence

import pandas as pd

from smc_post.cli.messages import printable


def layout(cells: pd.DataFrame, *, on_points: bool = True) -> str:
    """Align a table of text: its first column on the left, the rest on their points or on the right."""
    columns = []
    for place, (heading, column) in enumerate(cells.items()):
        texts = [printable(str(text)) for text in column]
        texts = [str(heading), *(_on_points(texts) if place and on_points else texts)]
        most = max(map(_width, texts))
        gaps = (" " * (most - _width(text)) for text in texts)
        columns.append([gap + t if place else t + gap for t, gap in zip(texts, gaps, strict=True)])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _on_points(numbers: Sequence[str]) -> list[str]:
    tails = [len(found[0]) if (found := re.search(r"(?<=\d)[.e].*", text)) else 0 for text in numbers]
    longest = max(tails, default=0)
    return [number + " " * (longest - tail) for number, tail in zip(numbers, tails, strict=True)]


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))
