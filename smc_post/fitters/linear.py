"""Linear fits on a basis. One factorisation for each training set serves every target."""

from collections.abc import Mapping

import numpy as np
from scipy import linalg

from smc_post.core.crossfit import Fit, Learner, Targets
from smc_post.core.folds import Rows, all_below
from smc_post.fitters.priors import GroupPrior
from smc_post.fitters.training import Basis, Features, Training

# Just enough to keep a Gram matrix positive in double precision.
_RIDGE = 1e-11


class StoredBasis:
    """A basis that keeps its values on the training rows, scaled to unit size, after a row of ones."""

    def __init__(self, basis: Basis, training: Training) -> None:
        self._basis, self._n_train = basis, training.folds.n_train
        values = basis(training.rows)
        squared = np.einsum("pi,pi->p", values, values) / self._n_train
        if training.weights is not None:
            squared = np.einsum("pi,pi,i->p", values, values, training.weights) / training.weights.sum()
        self.factor = 1 / np.sqrt(np.where(squared > 1e-200, squared, np.inf))[:, None]
        self.with_constant = np.ones((1 + len(values), self._n_train))
        np.multiply(values, self.factor, out=self.with_constant[1:])

    def __call__(self, rows: Rows) -> np.ndarray:
        if all_below(rows, self._n_train):
            return self.with_constant[1:, rows]
        return self._basis(rows) * self.factor


class LinearFit(Fit):
    """Coefficients (S, m, F, 1 + p) on a constant and a basis of mean zero, which `features` extends."""

    def __init__(
        self,
        basis: Basis,
        coefficients: np.ndarray,
        blindness: np.ndarray | float = 0.0,
        features: Features | None = None,
    ) -> None:
        self._basis, self._features, self._slopes = basis, features, coefficients[..., 1:]
        self.means = coefficients[..., 0]
        self.mean_variance = np.zeros_like(self.means)
        self.blindness = np.broadcast_to(blindness, self.means.shape)

    def controls(self, training_set: int, rows: Rows) -> np.ndarray:
        slopes = self._slopes[training_set]
        m, fits, p = slopes.shape
        return (slopes.reshape(m * fits, p) @ self._basis(rows)).reshape(m, fits, -1)

    def combined(self, alpha: np.ndarray, training_set: int, rows: Rows) -> np.ndarray:
        return np.einsum("mf,mfp->mp", alpha, self._slopes[training_set]) @ self._basis(rows)

    def at(self, training_set: int, x: np.ndarray) -> np.ndarray:
        assert self._features is not None
        return self._slopes[training_set] @ self._features(x)


class NestedRidge(Learner):
    """Ridge regressions on the leading parts of one basis, which share a Cholesky factor.

    Parameters
    ----------
    sizes
        For each fitter's name, how many leading functions it uses.
    ridge
        (p,): each function's penalty, relative to its sum of squares. Or a prior that tunes them.
    """

    def __init__(
        self, training: Training, basis: Basis, sizes: Mapping[str, int], ridge: np.ndarray | GroupPrior
    ) -> None:
        self.names, self._sizes = list(sizes), list(sizes.values())
        self._folds, self._weights = training.folds, training.weights
        self._basis = StoredBasis(basis, training)
        design = self._basis.with_constant
        if isinstance(ridge, GroupPrior):
            omitted = _omitted_grams(design, training)
            penalties = ridge.penalties(training, design, self._basis.factor[:, 0], omitted)
            self.factors = _downdated_factors(omitted, training.folds.count, 0.0, penalties)
        else:
            self.factors = ridge_factors(design, training, np.r_[0, ridge])
        constant = np.eye(len(design), 1)
        columns = [
            linalg.solve_triangular(f, constant * f[0, 0], lower=True, check_finite=False)
            for f in self.factors
        ]
        inflation = np.cumsum(np.array(columns)[..., 0] ** 2, axis=1)[:, self._sizes]
        self._blindness = blindness(inflation, np.array(self._sizes), training.information)[:, None]

    def fit(self, targets: Targets) -> LinearFit:
        design = self._basis.with_constant
        y = targets.values if self._weights is None else targets.values * self._weights
        omitted = [y[:, rows] @ design[:, rows].T for rows in self._folds.left_out]
        total = sum(omitted[: self._folds.count])
        leading = np.arange(len(design)) <= np.array(self._sizes)[:, None]
        coefficients = np.empty((len(omitted), len(y), *leading.shape))
        for result, factor, part in zip(coefficients, self.factors, omitted, strict=True):
            half = linalg.solve_triangular(factor, (total - part).T, lower=True, check_finite=False)
            nested = (half.T[:, None, :] * leading).reshape(-1, len(design))
            solved = linalg.solve_triangular(factor, nested.T, lower=True, trans="T", check_finite=False)
            result[:] = solved.T.reshape(result.shape)
        return LinearFit(self._basis, coefficients, self._blindness)


def blindness(inflation: np.ndarray, terms: np.ndarray, draws: np.ndarray | float) -> np.ndarray:
    """Return the excess of the intercept's variance inflation over what so many terms always bring."""
    return np.maximum(inflation * np.maximum(1 - terms / draws, 0.2) - 1, 0)


def ridge_factors(design: np.ndarray, training: Training, ridge: np.ndarray | float) -> list[np.ndarray]:
    """Return each training set's lower Cholesky factor, by downdating the Gram matrix of `design` (p, n)."""
    grams = _omitted_grams(design, training)
    return _downdated_factors(grams, training.folds.count, ridge, np.zeros((len(grams), 1)))


def _omitted_grams(design: np.ndarray, training: Training) -> list[np.ndarray]:
    rooted = design if training.weights is None else design * np.sqrt(training.weights)
    parts = (rooted[:, rows] for rows in training.folds.left_out)
    return [part @ part.T for part in parts]


def _downdated_factors(
    grams: list[np.ndarray], folds: int, ridge: np.ndarray | float, penalties: np.ndarray
) -> list[np.ndarray]:
    """Replace the `grams` that the sets omit by factors, with a relative ridge and each set's penalties."""
    total = np.zeros_like(grams[0])
    for gram in grams[:folds]:
        total += gram
    for index, omitted in enumerate(grams):
        for boost in (1.0, 1e3, 1e6, 1e12):
            gram = total - omitted
            gram[np.diag_indices_from(gram)] += boost * (ridge + _RIDGE) * total[0, 0] + penalties[index]
            grams[index], failed = linalg.lapack.dpotrf(gram.T, lower=True, overwrite_a=True)
            if not failed:
                break
    return grams


class LeastSquares(Learner):
    """Plain least squares. Where the basis is not determined by the draws, the smallest solution."""

    def __init__(self, training: Training, basis: Basis, name: str, features: Features | None = None) -> None:
        self.names, self._features = [name], features
        self._basis, self._masks = basis, training.folds.masks()
        self._values = basis(training.rows)
        self._weights = np.ones(training.folds.n_train) if training.weights is None else training.weights

    def fit(self, targets: Targets) -> LinearFit:
        solutions = [
            least_squares(self._values[:, mask], targets.values[:, mask], self._weights[mask])
            for mask in self._masks
        ]
        return LinearFit(self._stored, np.array(solutions)[:, :, None], features=self._features)

    def _stored(self, rows: Rows) -> np.ndarray:
        return self._values[:, rows] if all_below(rows, self._values.shape[1]) else self._basis(rows)


def least_squares(values: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the intercept and slopes (m, 1 + p) of y (m, n) on `values` (p, n)."""
    if not weights.any():
        return np.zeros((len(y), 1 + len(values)))
    shares = weights / weights.sum()
    centre, level = values @ shares, y @ shares
    design, response = (values - centre[:, None]) * np.sqrt(shares), (y - level[:, None]) * np.sqrt(shares)
    gram = design @ design.T
    factor, failed = linalg.lapack.dpotrf(gram) if len(gram) else (gram, True)
    if not failed and linalg.lapack.dpocon(factor, np.abs(gram).sum(axis=0).max())[0] > 1e-4:
        slopes = linalg.lapack.dpotrs(factor, design @ response.T)[0]
    else:
        slopes = np.linalg.lstsq(design.T, response.T, rcond=1e-11)[0]
    return np.column_stack([level - centre @ slopes, slopes.T])
