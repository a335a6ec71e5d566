"""A fit beyond the last runs, where it may turn over or soar, and so spoil a quantile or a variance.

There the fit is weighed against a straight continuation from the edge of the runs, by how well the folds'
fits agree. An exact fit is left as it is.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from smc_post.core.crossfit import CrossFit
from smc_post.distributions.joint import Joint

# The outskirts begin this many runs short of each open end, and short of the farthest from the centre.
_RUNS_AT_AN_END, _FARTHEST_RUNS = 2, 6
# The slope at the edge is taken over this many normal scores.
_STEP = 0.5
# A target may leave its straight continuation by as much as that rises, and by this many sd for each score.
_LEAST_BEND = 0.3
# The folds' fits stray alike, so their jackknife understates the error by about this factor.
_SHARED_STRAYING = 3.0
# If so many of a host of points are in less doubt than this, in sd, the fit is taken as steady at the others.
_SCREENED, _STEADY = 1024, 0.01


class Continuation(NamedTuple):
    """What becomes of m fits at those `rows` (r,) of some points that lie in the outskirts.

    Attributes
    ----------
    line
        (S, m, r): the straight continuation of each of S functions.
    trust
        (m, r): the share of a fit's departure from its line that is kept.
    doubt
        (m, r): the error that remains, with the sign of the line's slope.
    """

    rows: np.ndarray
    line: np.ndarray
    trust: np.ndarray
    doubt: np.ndarray

    def applied(self, fitted: np.ndarray) -> np.ndarray:
        """Return a copy of the fits (S, m, k) at all the points, steadied in the outskirts."""
        steadied = fitted.copy()
        steadied[..., self.rows] = self.line + self.trust * (fitted[..., self.rows] - self.line)
        return steadied


class Outskirts:
    """The part of a distribution that lies beyond the runs x (n, d), in independent normal scores."""

    def __init__(self, joint: Joint, x: np.ndarray) -> None:
        self._joint, self._open = joint, joint.open_ends(x)
        self._open[:, joint.correlated] = self._open[:, joint.correlated].any()
        outward = self._outward(special.ndtri(joint.to_unit_cube(x)))
        ordered, short = np.sort(outward, axis=0), min(_RUNS_AT_AN_END, (len(x) + 1) // 2)
        self._ends = np.minimum(ordered[short - 1], 0), np.maximum(ordered[-short], 0)
        self._radius = np.sort(np.linalg.norm(outward, axis=1))[-min(_FARTHEST_RUNS, (len(x) + 3) // 4)]

    def continuation(
        self, fit: CrossFit, alpha: np.ndarray, cube: np.ndarray, folds: np.ndarray
    ) -> Continuation:
        """Continue the stack with coefficients `alpha` (m, F) to points (k, d) of the unit cube.

        `folds` (S, k) says whose fit is continued to each point, for S functions. So each stays held out.
        """
        scores = special.ndtri(cube)
        outward = self._outward(scores)
        inside = np.clip(outward, *self._ends)
        radii = np.linalg.norm(inside, axis=1, keepdims=True)
        excess = outward - inside * np.minimum(self._radius / np.maximum(radii, 1e-12), 1)
        distance = np.linalg.norm(excess, axis=1)

        def continued(rows: np.ndarray) -> Continuation:
            rays = _Rays(self._joint, (scores - excess)[rows], excess[rows] / distance[rows, None])
            return Continuation(rows, *rays.continued(fit, alpha, distance[rows], folds[:, rows]))

        rows = np.flatnonzero(distance > 1e-9)
        steady = len(rows) > 2 * _SCREENED and continued(rows[:_SCREENED]).doubt.std(axis=1).max() < _STEADY
        if steady or not len(rows):
            return Continuation(rows[:0], *np.zeros((3, len(alpha), 0)))
        return continued(rows)

    def _outward(self, scores: np.ndarray) -> np.ndarray:
        """Return the scores (k, d) that point toward an open end, and 0 for the others."""
        return scores * np.where(scores < 0, *self._open)


class _Rays(NamedTuple):
    """Lines that leave the runs at an `edge` (r, d), in a unit `direction` (r, d), in normal scores."""

    joint: Joint
    edge: np.ndarray
    direction: np.ndarray

    def continued(
        self, fit: CrossFit, alpha: np.ndarray, distance: np.ndarray, folds: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the line, trust and doubt of `Continuation`, a `distance` (r,) along each."""
        level, within = (
            np.array([fit.surrogate_by_fold(alpha, own, x) for own in folds])
            for x in (self._inputs(0.0), self._inputs(-_STEP))
        )
        slopes = (level - within) / _STEP
        slope = slopes.mean(axis=0)
        bend = np.hypot(slope, _LEAST_BEND)
        straying = fit.fold_surrogates(alpha, self._inputs(distance[:, None])).var(axis=0) / distance**2
        # Far out, kernel fits agree again, on their mean. Having disagreed on the way, they stay in doubt.
        if (far := distance > _STEP).any():
            on_the_way = fit.fold_surrogates(alpha, self._inputs(_STEP)[far]).var(axis=0) / _STEP**2
            straying[:, far] = np.maximum(straying[:, far], on_the_way)
        trust = 1 / (1 + (fit.folds.count - 1) * _SHARED_STRAYING**2 * straying / bend**2)
        # A target that curves leaves its line faster the farther it goes.
        doubt = np.copysign(bend * distance * (1 + distance / 2) * np.sqrt(1 - trust), slope)
        return level + slopes * distance, trust, doubt

    def _inputs(self, past: np.ndarray | float) -> np.ndarray:
        return self.joint.from_unit_cube(special.ndtr(self.edge + past * self.direction))
