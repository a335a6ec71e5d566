"""The outermost draws. How badly a fit extrapolates to them shows what it may miss beyond them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

_DEPTH = 6
# The draws that were never made count as this many times the square of a typical outermost one.
_UNSEEN_SHARE = 2.0
_LARGEST_SHARE = 0.15
_MOST_INPUTS = 256


@dataclass(frozen=True)
class Frontier:
    """Training rows that lie far out along some input.

    Attributes
    ----------
    sides
        (sides, rows): marks the one end of one input at which each row is most extreme.
    depth
        About how many independent draws each end has here.
    reach
        The error from beyond these draws is heavy-tailed, so intervals allow this many times more for it.
    """

    rows: np.ndarray
    sides: sparse.csr_array
    depth: float
    reach: float

    def unseen_variance(self, residuals: np.ndarray, n: int) -> np.ndarray:
        """Return the squared error (...) of a mean of n from what no draw reached, given (..., rows).

        The `residuals` come from a fit that saw none of these rows. Those at one end err together.
        """
        totals = self.sides @ residuals.reshape(-1, len(self.rows)).T
        return _UNSEEN_SHARE * (totals**2).sum(axis=0).reshape(residuals.shape[:-1]) / (n * self.depth) ** 2


def find_frontier(
    x: np.ndarray, open_ends: np.ndarray, y: np.ndarray, correlation_time: float, reach: float
) -> Frontier | None:
    """Find the outermost of x (n, d) at its `open_ends` (2, d), and of standardised targets y (k, n)."""
    n, step = len(x), -(-x.shape[1] // _MOST_INPUTS)
    x, open_ends = x[:, ::step], open_ends[:, ::step] & (np.ptp(x[:, ::step], axis=0) > 0)
    y = np.concatenate([-y, y])
    # A target has an open end if it reaches far, and few draws tie there.
    farthest = y.max(axis=1, keepdims=True)
    y = y[(farthest[:, 0] > 2) & ((y == farthest).sum(axis=1) <= 3 * correlation_time)]
    outward = np.concatenate([y, -x.T[open_ends[0]], x.T[open_ends[1]]])
    most = int(_LARGEST_SHARE * n)
    if not len(outward) or not most:
        return None
    # Where the ends are too many for each to have an independent draw, the targets' come first.
    outward = outward[: max(int(most / correlation_time), 1)]
    depth = min(round(_DEPTH * correlation_time), -(-most // len(outward)))
    extremes = np.argpartition(-outward, depth - 1, axis=1)[:, :depth]
    extremes = np.take_along_axis(extremes, np.argsort(-np.take_along_axis(outward, extremes, 1)), 1)
    tied_sides, tied_rows = _outermost_levels(outward, depth, most)
    listed = extremes.T.ravel()[:most]
    rows, first = np.unique(np.r_[listed, tied_rows], return_index=True)
    side = np.r_[np.arange(len(listed)) % len(outward), tied_sides][first]
    sides = sparse.csr_array((np.ones(len(rows)), (side, np.arange(len(rows)))))
    return Frontier(rows, sides, max(depth / correlation_time, 1.0), reach)


def _outermost_levels(outward: np.ndarray, depth: int, most: int) -> tuple[np.ndarray, ...]:
    """Return the sides and rows, `most` at most, where more than `depth` draws share the farthest value.

    A fit that has seen one draw of a discrete input's outermost level has no need to extrapolate to the rest.
    """
    tied = outward == outward.max(axis=1, keepdims=True)
    counts = tied.sum(axis=1)
    counts[(counts <= depth) | (counts > most)] = 0
    return np.nonzero(tied & ((counts > 0) & (np.cumsum(counts) <= most))[:, None])
