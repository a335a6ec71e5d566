"""Telling the sampled columns from the derived ones after them, where the file does not say."""

from itertools import combinations_with_replacement

import numpy as np

from smc_post.formats.table import Table

# Shares of a column's variance that a polynomial in the columns before it leaves unexplained. Above the
# first it varies on its own, and below the second it is their function. In between, it could be either.
_FREE, _DETERMINED = 1e-2, 1e-7
_MOST_ROWS = 1000
_ROWS_PER_TERM = 4
_MOST_CROSSED = 8  # Products of more columns than this would be too many terms.


def count_sampled(matrix: np.ndarray) -> int | None:
    """Count the leading columns of (n, d) that vary on their own, if it is plain that the rest do not."""
    # The second half is past the burn-in, whose long approach makes every column follow every other.
    rows = np.unique(matrix[len(matrix) // 2 :][:: max(1, len(matrix) // (2 * _MOST_ROWS))], axis=0)
    if not np.isfinite(rows).all():
        return None
    spread = rows.std(axis=0)
    z = (rows - rows.mean(axis=0)) / np.where(spread > 0, spread, 1)
    count = None
    for column in range(1, z.shape[1]):
        if not spread[column]:
            continue
        left = _unexplained(z[:, : count or column], z[:, column])
        if left is None or (count is not None and left > _FREE):
            return None
        if count is None and left <= _FREE:
            if left > _DETERMINED:
                return None
            count = column
    return count or z.shape[1]


def _unexplained(inputs: np.ndarray, column: np.ndarray) -> float | None:
    n, d = inputs.shape
    pairs = (
        list(combinations_with_replacement(range(d), 2)) if d <= _MOST_CROSSED else [(j, j) for j in range(d)]
    )
    products = [inputs[:, i] * inputs[:, j] for i, j in pairs]
    terms = np.column_stack([np.ones(n), inputs, *products, inputs**3])
    if n < _ROWS_PER_TERM * terms.shape[1]:
        return None
    return float(np.var(column - terms @ np.linalg.lstsq(terms, column)[0]))


def find_sampled(table: Table) -> list[str]:
    """Name the sampled parameters of a table, or none if its numbers leave that open."""
    names = [name for name in table.columns if not name.startswith(".")]
    widths = np.cumsum([table.columns[name][0].size for name in names])
    count = count_sampled(np.column_stack([table.columns[name].reshape(table.n_rows, -1) for name in names]))
    return names[: widths.tolist().index(count) + 1] if count in widths else []
