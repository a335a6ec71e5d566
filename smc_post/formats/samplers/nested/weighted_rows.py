"""``root.txt`` as MultiNest, PolyChord and nested_fit write it: a weight, a likelihood, the parameters."""

import re

import numpy as np

from smc_post.formats.samplers.sidecars import as_number
from smc_post.formats.source import Source
from smc_post.formats.table import Table, is_ascending

NAMING_REMEDY = "To name them, list them in a .paramnames file with the run's root."
# The prior mass of a point changes evenly, by about 1 / nlive in the logarithm, while its likelihood leaps.
_STEADY = 0.05


def has_digits(source: Source, count: int) -> bool:
    """Whether the first number is in Fortran's E format, with so many digits."""
    return any(
        re.fullmatch(rf"-?0\.\d{{{count}}}E?[+-]\d{{2,3}}", word) for word in source.text.opening.words()[:1]
    )


def leading_columns(source: Source) -> np.ndarray:
    """The first two columns (2, rows) of the first rows that have more."""
    opening = source.text.opening
    rows = (words[:2] for words in map(opening.words, range(len(opening.rows))) if len(words) > 2)
    return np.array([list(map(as_number, row)) for row in rows]).reshape(-1, 2).T


def starts_like_a_run(source: Source, factor: float) -> bool:
    """Whether column 1 is a prior mass times a rising likelihood, whose log is `factor` times column 2."""
    weights, second = leading_columns(source)
    kept = (weights > 0) & np.isfinite(weights) & np.isfinite(second)
    likelihood = factor * second[kept]
    if not is_ascending(likelihood):
        return False
    mass_bends, bends = (
        np.median(np.abs(np.diff(each, 2))) for each in (np.log(weights[kept]) - likelihood, likelihood)
    )
    return bool(mass_bends < _STEADY * bends)


def drop_unset_rows(table: Table, matrix: np.ndarray) -> np.ndarray:
    """PolyChord at times writes a row of unset memory, which reads as zeros and subnormal numbers."""
    unset = np.all(np.abs(matrix[:, 1:]) < np.finfo(float).tiny, axis=1)
    if unset.any():
        table.warnings.append(
            f"{table.origin}, row {table.row_numbers[unset][0]}: the likelihood and every parameter are "
            "zero or nearly, as in memory that was never set. The row is corrupt, and was dropped. The "
            "run's file of dead points is free of this fault."
        )
        table.keep_rows(~unset)
    return matrix[~unset]
