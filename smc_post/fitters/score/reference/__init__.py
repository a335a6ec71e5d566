"""References from the score. A smooth field cannot cancel the step in ``1[y <= t]``, but a kinked one does.

For each target, `index` finds a coordinate x that it rises with, `tangents` cleans the score along x, and
`marginal` turns that score into the distribution of x.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import linalg

from smc_post.core.cdf.reference import Reference, References
from smc_post.core.crossfit import CrossFit, Targets, pieces
from smc_post.fitters.score.reference.index import Index, find_index
from smc_post.fitters.score.reference.marginal import Marginal, knots_of, splines
from smc_post.fitters.score.reference.tangents import Transports, choose_tangents
from smc_post.fitters.score.stein import Frame
from smc_post.fitters.training import Training

# With fewer distinct draws, no density can be fitted that is better than they are.
_FEWEST_DRAWS = 100
# Products of one coordinate's transports overlap with its shifts.
_RIDGE = 1e-7
# The index, tangents and knots are chosen on the draws that judge them, which hides about this much variance.
_CHOSEN = 1.3


class KinkedFields(References):
    def __init__(self, training: Training, weights: np.ndarray | None) -> None:
        self._training, self._folds = training, training.folds
        n = len(self._folds.order)
        self._shares = np.full(n, 1 / n) if weights is None else weights[self._folds.order] / weights.sum()
        self._ratio = np.ones(n) if training.density.ratio is None else training.density.ratio
        self._weights = self._ratio[training.rows] * (1.0 if training.weights is None else training.weights)

    @cached_property
    def _frame(self) -> Frame:
        return Frame(self._training)

    @cached_property
    def _trained(self) -> tuple[np.ndarray, np.ndarray]:
        return self._frame.position(self._training.rows), self._frame.score(self._training.rows)

    @cached_property
    def _transports(self) -> Transports:
        return Transports(*self._trained, self._weights, self._training.information)

    def __call__(
        self, y: np.ndarray, targets: Targets, fit: CrossFit, wanted: np.ndarray
    ) -> Iterator[Reference | None]:
        training, order = self._training, self._folds.order
        for row in np.flatnonzero(wanted):
            trained = y[row, order[training.rows]]
            usable = training.information >= _FEWEST_DRAWS and self._frame.dim and np.ptp(trained) > 0
            index = find_index(self._trained[0], trained, training.information) if usable else None
            yield None if index is None else self._reference(index, y[row])

    def _reference(self, index: Index, y: np.ndarray) -> Reference | None:
        x, score, terms, knots = self._cleaned(index)
        if len(knots) < 2 or not np.isfinite(score).all():
            return None
        # The folds share their training draws, and the index saw them all.
        inflation = _CHOSEN * (1 + 2 * (terms + index.terms) / self._training.information)
        back = np.argsort(self._folds.order)
        # The training draws are a thinned chain, and all the draws are used here.
        time = self._training.correlation_time * len(back) / self._folds.n_train
        shares, ratio = self._shares[back], self._ratio[back]
        return Marginal(x[back], score[back], y, shares, ratio, knots, inflation, time)

    def _cleaned(self, index: Index) -> tuple[np.ndarray, np.ndarray, int, np.ndarray]:
        """Return x (n,), its held-out score (n,), how many terms cleaned that, and the knots along x."""
        folds, pivot = self._folds, index.pivot
        z, score = index.substitute(*self._trained)
        x, cleaned = np.empty((2, len(folds.order)))
        x[: folds.n_train] = z[pivot]
        centre = z[pivot].mean()
        z[pivot] -= centre
        tangents = choose_tangents(
            z, score, pivot, np.r_[index.modulators, index.varying[:2]], self._transports
        )
        knots = knots_of(z[pivot], self._training.information)
        controls = tangents(z, score)
        coefficients = self._cross_fit(np.vstack([controls, splines(z[pivot], knots), score[pivot]]))
        for fold, slopes in enumerate(coefficients[:, : len(controls)]):
            rows = folds.held_out[fold]
            cleaned[rows] = score[pivot, rows] - slopes @ controls[:, rows]
            for rows in pieces(folds.untrained[fold]):
                z_new, score_new = index.substitute(self._frame.position(rows), self._frame.score(rows))
                x[rows] = z_new[pivot]
                z_new[pivot] -= centre
                cleaned[rows] = score_new[pivot] - slopes @ tangents(z_new, score_new)
        return x - centre, cleaned, len(controls), knots

    def _cross_fit(self, columns: np.ndarray) -> np.ndarray:
        """Regress the last of `columns` (p + 1, n) on the others, without each fold in turn: (folds, p)."""
        columns *= np.sqrt(self._weights)
        omitted = [columns[:, rows] @ columns[:, rows].T for rows in self._folds.held_out]
        total = np.sum(omitted, axis=0)
        total[np.diag_indices_from(total)] += _RIDGE * np.diag(total) + 1e-100
        solutions = []
        for part in omitted:
            gram = total - part
            _, solution, failed = linalg.lapack.dposv(gram[:-1, :-1], gram[:-1, -1])
            solutions.append(np.zeros(len(solution)) if failed else solution)
        return np.array(solutions)
