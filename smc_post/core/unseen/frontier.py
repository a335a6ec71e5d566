"""The outermost draws. How badly a fit extrapolates to them shows what it may miss beyond them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

# So many independent draws at each end show how a fit strays there, and leave it nearly the fit to all.
_DEPTH = 6
# The draws that were never made count as this many times the square of a typical outermost one.
_UNSEEN_SHARE = 4.0
# A fit without more of the draws would fail for their lack, and not for its reach.
_LARGEST_SHARE = 0.15
# Among more inputs, that share leaves an end about one draw.
_MOST_INPUTS = 256
# No more ends than this share one tail. Hundreds that lean alike show a slope that the draws do cover.
_ENDS_OF_ONE_TAIL = 10
# A light draw still pins a fit down, so it counts as this power of its weight over the mean weight.
_MASS_POWER = 0.25


@dataclass(frozen=True)
class Frontier:
    """Training rows that lie far out along some input.

    Attributes
    ----------
    sides
        (sides, rows): marks the one end of one input at which each row is most extreme.
    depth
        About how many independent draws each end has here.
    ordinary
        The signs of an unseen tail rise and fall with the residuals too, by chance up to this multiple of
        their variance.
    """

    rows: np.ndarray
    sides: sparse.csr_array
    depth: float
    ordinary: float

    def unseen_variance(self, residuals: np.ndarray, n: int) -> np.ndarray:
        """Return the squared error (...) of a mean of n from what no draw reached, given (..., rows).

        The `residuals` come from a fit that saw none of these rows. Those at one end err together.
        """
        return _UNSEEN_SHARE * self._squared_totals(residuals) / (n * self.depth) ** 2

    def largest_pull(self, residuals: np.ndarray, n: int) -> np.ndarray:
        """Return how far (...) a tail among these rows can move a mean of n, given (..., rows)."""
        return np.sqrt(_ENDS_OF_ONE_TAIL * self._squared_totals(residuals)) / n

    def _squared_totals(self, residuals: np.ndarray) -> np.ndarray:
        totals = self.sides @ residuals.reshape(-1, len(self.rows)).T
        return (totals**2).sum(axis=0).reshape(residuals.shape[:-1])


def find_frontier(
    x: np.ndarray,
    open_ends: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray | None,
    correlation_time: float,
    ordinary: float,
) -> Frontier | None:
    """Find the outermost of x (n, d) at its `open_ends` (2, d), and of standardised targets y (k, n).

    Light draws count as fractions of a draw, so the frontier reaches in to where the density has mass.
    """
    n, step = len(x), -(-x.shape[1] // _MOST_INPUTS)
    x, open_ends = x[:, ::step], open_ends[:, ::step] & (np.ptp(x[:, ::step], axis=0) > 0)
    y = np.concatenate([-y, y])
    # A target has an open end if it reaches far, and few draws tie there.
    farthest = y.max(axis=1, keepdims=True)
    y = y[(farthest[:, 0] > 2) & ((y == farthest).sum(axis=1) <= 3 * correlation_time)]
    outward = np.concatenate([y, -x.T[open_ends[0]], x.T[open_ends[1]]])
    mass = np.ones(n) if weights is None else np.minimum(weights / weights.mean(), 1) ** _MASS_POWER
    most = int(_LARGEST_SHARE * mass.sum())
    if not len(outward) or not most:
        return None
    # Where the ends are too many for each to have an independent draw, the targets' come first.
    outward = outward[: max(int(most / correlation_time), 1)]
    depth = min(round(_DEPTH * correlation_time), -(-most // len(outward)))
    sides, rows = _outermost(outward, mass, depth, most)
    tied_sides, tied_rows = _outermost_levels(outward, depth, most)
    rows, first = np.unique(np.r_[rows, tied_rows], return_index=True)
    side = np.r_[sides, tied_sides][first]
    members = sparse.csr_array((np.ones(len(rows)), (side, np.arange(len(rows)))))
    return Frontier(rows, members, max(depth / correlation_time, 1.0), ordinary)


def _outermost(outward: np.ndarray, mass: np.ndarray, depth: int, most: int) -> tuple[np.ndarray, ...]:
    """Return the sides and rows, outermost first, with a mass of `depth` at each side, `most` in all."""
    searched = min(depth + int((mass < 1).sum()), len(mass) // 2)
    rows = np.argpartition(-outward, searched - 1, axis=1)[:, :searched]
    rows = np.take_along_axis(rows, np.argsort(-np.take_along_axis(outward, rows, 1)), 1)
    beyond = np.cumsum(mass[rows], axis=1) - mass[rows]
    sides, ranks = np.nonzero(beyond < depth)
    order = np.argsort(beyond[sides, ranks], kind="stable")
    sides, rows = sides[order], rows[sides, ranks][order]
    kept = np.cumsum(mass[rows]) <= most
    return sides[kept], rows[kept]


def _outermost_levels(outward: np.ndarray, depth: int, most: int) -> tuple[np.ndarray, ...]:
    """Return the sides and rows, `most` at most, where more than `depth` draws share the farthest value.

    A fit that has seen one draw of a discrete input's outermost level has no need to extrapolate to the rest.
    """
    tied = outward == outward.max(axis=1, keepdims=True)
    counts = tied.sum(axis=1)
    counts[(counts <= depth) | (counts > most)] = 0
    return np.nonzero(tied & ((counts > 0) & (np.cumsum(counts) <= most))[:, None])
