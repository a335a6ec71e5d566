"""Stein controls from the few inputs that each target plainly depends on, for models with very many."""

from typing import NamedTuple

import numpy as np

from smc_post.core.crossfit import Fit, Learner, Targets
from smc_post.core.folds import Rows, all_below, row_count
from smc_post.fitters.linear import blindness
from smc_post.fitters.score.hierarchy import terms_per_input
from smc_post.fitters.score.ladders import term_budget
from smc_post.fitters.score.stein import Frame, coordinate_powers
from smc_post.fitters.training import Training

# So many draws show which inputs a target plainly depends on, and it gets these powers of so many of them.
_SCREENING_DRAWS, _DEGREES, _INPUTS = 500, range(1, 5), 3
# The hubs shift and stretch the first input: it gets these powers times so many functions of them.
_DEGREES_WITH_HUBS, _HUB_FUNCTIONS = range(1, 3), 5
# Shared hub fields hold these terms already, if each input has this many.
_AMPLE_HUB_TERMS = 8
# An input is chosen on all folds at once, so it must stand this many standard errors clear of chance.
_MARGIN = 2.0
# A shared basis with fewer draws for each term than this adds more noise than a target's own terms do.
_DRAWS_PER_SHARED_TERM = 10


def default_learners(frame: Frame) -> list[Learner]:
    """Each target's own terms, where no shared basis can afford these powers of every input."""
    training = frame.training
    if terms_per_input(frame) >= _AMPLE_HUB_TERMS:
        return []
    shared = min(term_budget(training), training.information / _DRAWS_PER_SHARED_TERM)
    return [LocalStein(training, frame)] if frame.dim > 1 and len(_DEGREES) * frame.dim > shared else []


class LocalStein(Learner):
    """Per-coordinate Stein polynomials in the inputs whose value or square correlates most with a target.

    The first input's terms also vary with the hubs, as a group's effect does with the groups' spread.
    """

    def __init__(self, training: Training, frame: Frame) -> None:
        self.names = ["Stein, nearest input", "Stein, nearest inputs"]
        self._frame, self._folds, self._weights = frame, training.folds, training.weights
        self._points = _Points.of(frame, training.rows)
        n, self._draws = training.folds.n_train, training.information
        self._screened = slice(0, n, max(n // _SCREENING_DRAWS, 1))
        z, score = self._points.z[:, self._screened], self._points.score[:, self._screened]
        # A target correlates with the scores of its own inputs, and not with those of their neighbours.
        self._probes = np.concatenate([_unit(_unit(z) - _unit(score)), _unit(z * z)]).T.astype(np.float32)
        independent = min(z.shape[1], n / training.correlation_time)
        self._least = np.tanh((np.sqrt(2 * np.log(2 * frame.dim)) + _MARGIN) / np.sqrt(independent))

    def fit(self, targets: Targets) -> "_Fit":
        y = targets.values
        strength = np.abs(_unit(y[:, self._screened]).astype(np.float32) @ self._probes)
        strength = np.maximum(*np.split(strength, 2, axis=1))
        inputs = np.zeros((len(y), _INPUTS), dtype=int)
        clear = np.zeros(inputs.shape, dtype=bool)
        for rank in range(_INPUTS):
            inputs[:, rank] = strength.argmax(axis=1)
            clear[:, rank] = strength.max(axis=1) > self._least
            strength[np.arange(len(y)), inputs[:, rank]] = 0

        fit = _Fit(len(self._folds.left_out), len(y))
        counts = clear.sum(axis=1)
        for count in np.unique(counts[counts > 0]):
            members = np.flatnonzero(counts == count)
            basis = _Basis(self._frame, self._points, inputs[members, :count])
            coefficients, fit.blindness[:, members] = self._solve(basis.stored, y[members])
            fit.means[:, members] = coefficients[..., 0]
            fit.parts.append((members, basis, coefficients[..., 1:]))
        return fit

    def _solve(self, values: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fit on the first input, and on all. Return coefficients (S, m, 2, 1 + p) and their blindness."""
        columns = np.concatenate([np.ones_like(y)[:, None], values, y[:, None]], axis=1)
        if self._weights is not None:
            columns *= np.sqrt(self._weights)
        omitted = np.array([columns[..., rows] @ columns[..., rows].mT for rows in self._folds.left_out])
        total = omitted[: self._folds.count].sum(axis=0)
        diagonal = np.arange(columns.shape[1])
        total[:, diagonal, diagonal] = total[:, diagonal, diagonal] * (1 + 1e-11) + 1e-100
        grams = total - omitted
        coefficients = np.zeros((*grams.shape[:2], 2, len(diagonal) - 1))
        first = 1 + len(self._points.modulation) * len(_DEGREES_WITH_HUBS) + len(_DEGREES)
        inflation, sizes = np.zeros(coefficients.shape[:3]), np.array([first, len(diagonal) - 1])
        for index, size in enumerate(sizes):
            inverse = np.linalg.inv(grams[..., :size, :size])
            coefficients[:, :, index, :size] = (inverse @ grams[..., :size, -1:])[..., 0]
            inflation[..., index] = inverse[..., 0, 0] * grams[..., 0, 0]
        return coefficients, blindness(inflation, sizes, self._draws)


class _Points(NamedTuple):
    """At some rows: the standardised draws and scores (dim, rows), and functions (J, rows) of the hubs."""

    z: np.ndarray
    score: np.ndarray
    modulation: np.ndarray

    @classmethod
    def of(cls, frame: Frame, rows: Rows) -> "_Points":
        z, hubs = frame.position(rows), frame.hubs
        return cls(z, frame.score(rows), z[:0] if hubs is None else hubs.functions(z, 1 + _HUB_FUNCTIONS)[1:])


class _Basis:
    """The functions (m, p, rows) of each target's own `inputs` (m, k), those of its first input first."""

    def __init__(self, frame: Frame, points: _Points, inputs: np.ndarray) -> None:
        self._frame, self._inputs = frame, inputs
        self.stored = self._evaluate(points, frame.training.rows)

    def __call__(self, rows: Rows) -> np.ndarray:
        if all_below(rows, self.stored.shape[2]):
            return self.stored[..., rows]
        return self._evaluate(_Points.of(self._frame, rows), rows)

    def _evaluate(self, points: _Points, rows: Rows) -> np.ndarray:
        z, score = points.z[self._inputs], points.score[self._inputs]
        own = coordinate_powers(z, score, _DEGREES).transpose(1, 2, 0, 3).reshape(len(z), -1, z.shape[2])
        modulated = own[:, : len(_DEGREES_WITH_HUBS), None] * points.modulation
        if self._frame.hubs is not None:
            # A field along a hub would have a further term, from the slope of its factor.
            modulated[np.isin(self._inputs[:, 0], self._frame.hubs.inputs)] = 0
        first, second = np.nonzero(~np.eye(z.shape[1], dtype=bool))
        parts = [modulated.reshape(len(z), -1, z.shape[2]), own, z[:, first] * score[:, second]]
        return self._frame.weigh(np.concatenate(parts, axis=1), rows)


class _Fit(Fit):
    def __init__(self, sets: int, m: int) -> None:
        super().__init__(sets, m, 2)
        self.parts: list[tuple[np.ndarray, _Basis, np.ndarray]] = []

    def controls(self, training_set: int, rows: Rows) -> np.ndarray:
        values = np.zeros((*self.means.shape[1:], row_count(rows)))
        for members, basis, slopes in self.parts:
            values[members] = slopes[training_set] @ basis(rows)
        return values


def _unit(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-100)
