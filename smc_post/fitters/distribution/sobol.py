"""Sobol' indices: those of the fits, corrected by the residuals of the runs that each fit did not see.

With ``y = g + r``, the variance that belongs to a set of inputs is that of g, plus twice the covariance of r
with g's part in them, plus r's own. The first is exact for an expansion of g, and the runs estimate the
second. Of the third, only the total over all inputs can be measured, so it goes into the error.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from smc_post.core.averaging import kish_size
from smc_post.core.crossfit import CrossFit
from smc_post.core.dependence import squares
from smc_post.core.estimator import Block
from smc_post.core.intervals import relative_precision
from smc_post.core.record import Density
from smc_post.core.stacking import error_covariance, safeguarded_alpha
from smc_post.core.statistics import HIDDEN, Record
from smc_post.fitters.distribution.expansion import Expansion
from smc_post.fitters.distribution.outskirts import Outskirts

# An expansion may leave this share of what the fit itself leaves unexplained.
_EXPANSION_LOSS = 1e-3
# The expansion is solved for in floating point, which leaves about this much.
_NUMERICAL_ERROR = 1e-10
# The folds' fits share most of their runs, which up to doubles the variance that held-out residuals show.
_SHARED_TRAINING = 2.0
# The unexplained share may lie wholly inside an index or outside it. Either must be within this many MCSE.
_WORST_CASE = 1.9


@dataclass(frozen=True)
class Indices(Record):
    """Shares of the variance (m, groups).

    Attributes
    ----------
    unexplained
        (m,): the share that the fit leaves.
    asked
        (m,): whether the user asked for them. Otherwise they only illustrate a report.
    """

    first_order: np.ndarray
    first_order_mcse: np.ndarray
    total: np.ndarray
    total_mcse: np.ndarray
    unexplained: np.ndarray = field(metadata=HIDDEN)
    asked: np.ndarray = field(metadata=HIDDEN)


class SobolIndices:
    """The statistic, for inputs with a declared distribution. Targets that are not `wanted` get NaN."""

    def __init__(self, density: Density, wanted: np.ndarray, asked: bool = True) -> None:
        assert density.distribution is not None
        self._x, self._precision, self._joint = density.x, density.precision, density.distribution
        self._wanted, self._asked = wanted, asked
        self._expansion = Expansion(density.distribution)

    def __call__(self, block: Block) -> Indices:
        m, groups = len(block.y), len(self._expansion.members)
        first, first_error, total, total_error = np.full((4, m, groups), np.nan)
        found = Indices(first, first_error, total, total_error, np.full(m, np.nan), np.full(m, self._asked))
        wanted = self._wanted[block.start : block.start + m] & ~block.constant & (block.invalid == 0)
        controls = block.estimator.controls
        if block.correction is None or controls is None or not (controls.learners and wanted.any()):
            return found
        fit, folds, draws = block.correction.fit.unweighted(), controls.folds, block.estimator.draws
        rows = folds.order[: folds.n_train]
        x, y = self._x[rows], block.targets.values[:, rows]
        weights = (
            np.ones(len(rows)) if draws.weights is None else draws.weights[rows] / draws.weights[rows].mean()
        )
        alpha, left = _stack(fit, x, y, weights)
        expansion = self._expansion
        probed = fit.fold_surrogates(alpha, expansion.probes)
        every = np.broadcast_to(np.arange(folds.count)[:, None], (folds.count, len(expansion.cube)))
        far = Outskirts(self._joint, x).continuation(fit, alpha, expansion.cube, every)
        probed, doubts = far.applied(probed).swapaxes(0, 1), np.zeros(probed.shape[1:])
        doubts[:, far.rows] = far.doubt
        fold = folds.labels()[: folds.n_train]
        floor = np.hypot(max(self._precision, _NUMERICAL_ERROR), relative_precision(block.y))
        for target in np.flatnonzero(wanted):
            tolerance = max(_EXPANSION_LOSS * left[target], _NUMERICAL_ERROR**2)
            terms = expansion.choose(probed[target].mean(axis=0), tolerance)
            runs = _Runs(y[target], expansion.products(x, terms), fold, weights, controls.correlation_time)
            variants = probed[target] + np.multiply.outer([[0], [-1], [1]], doubts[target])
            (value, error, unexplained), (flatter, *_), (steeper, *_) = (
                _indices(variant, expansion.members[:, terms], runs)
                for variant in expansion.project(variants, terms)
            )
            error = np.hypot(error, np.maximum(np.abs(flatter - value), np.abs(steeper - value)))
            found.first_order[target], found.total[target] = value
            found.first_order_mcse[target], found.total_mcse[target] = np.hypot(error, floor[target])
            found.unexplained[target] = unexplained
        return found


class _Runs(NamedTuple):
    """One target (n,) and the terms' values (P, n), with each run's fold and weight."""

    y: np.ndarray
    terms: np.ndarray
    fold: np.ndarray
    weights: np.ndarray
    correlation_time: float


def _indices(
    expansions: np.ndarray, members: np.ndarray, runs: _Runs
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the first-order and total indices (2, groups), their errors, and the unexplained share.

    `expansions` (K, 1 + P) are those of the folds' fits, and `members` (groups, P) is as in `Expansion`.
    """
    level, coefficients = expansions[:, 0], expansions[:, 1:]
    # The terms of each group alone, those that involve it, and last of all every term.
    sets = np.vstack([members & (members.sum(axis=0) == 1), members, np.ones(members.shape[1])])
    parts = sets @ (coefficients[runs.fold].T * runs.terms)
    residuals = runs.y - level[runs.fold] - parts[-1]
    residuals -= np.average(residuals, weights=runs.weights)
    left = np.average(residuals**2, weights=runs.weights)
    corrected = sets @ (coefficients**2).mean(axis=0) + 2 * (parts * residuals) @ runs.weights / len(
        residuals
    )
    # The folds' mean fit needs no correction to first order, and errs in other ways. So each counts half.
    explained = np.maximum(corrected + sets @ coefficients.mean(axis=0) ** 2, 0) / 2
    variance = explained[-1] + left

    # What a fit misses tends to lie in the inputs over which the folds' fits disagree.
    disagreement = sets @ coefficients.var(axis=0)
    guess = disagreement[:-1] / disagreement[-1] if disagreement[-1] else np.repeat([0.0, 0.5], len(members))
    shares = (explained[:-1] + guess * left) / variance
    moments = 2 * residuals * parts + np.r_[guess, 1][:, None] * residuals**2
    influence = moments[:-1] - shares[:, None] * moments[-1]
    influence = (influence - np.average(influence, axis=1, weights=runs.weights)[:, None]) * runs.weights
    sampling = _SHARED_TRAINING * runs.correlation_time * squares(influence) / len(residuals) ** 2
    errors = np.sqrt(sampling + (left * np.maximum(guess, 1 - guess) / _WORST_CASE) ** 2) / variance
    values = np.maximum.accumulate(np.clip(shares.reshape(2, -1), 0, 1))
    return values, errors.reshape(2, -1), float(left / variance)


def _stack(fit: CrossFit, x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the shares (m, F) of the fitters that predict y (m, n) best, and the variance (m,) that is left.

    The mean's own shares will not do, since they shrink where a design already integrates well.
    """
    count = fit.means.shape[2]
    residuals = np.repeat(y[:, None], 1 + count, axis=1)
    for fitter, alone in enumerate(np.eye(count), 1):
        for fold, rows in enumerate(fit.folds.held_out):
            residuals[:, fitter, rows] -= fit.surrogate(np.tile(alone, (len(y), 1)), fold, x[rows])
    residuals *= np.sqrt(weights)
    alpha = safeguarded_alpha(error_covariance(residuals, 1), kish_size(weights), np.zeros((len(y), count)))
    shares = np.column_stack([1 - alpha.sum(axis=1), alpha])
    return alpha, (np.einsum("mf,mfi->mi", shares, residuals) ** 2).mean(axis=1)
