"""The fit of a target as its reference: its distribution comes from dense quasi-random inputs."""

import zlib
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.stats import qmc

from smc_post.core.cdf.reference import Chance, Reference, References, Uncertainty
from smc_post.core.crossfit import CrossFit, Targets
from smc_post.core.dependence import squares
from smc_post.core.stacking import error_covariance, safeguarded_alpha
from smc_post.fitters.distribution.outskirts import Continuation, Outskirts
from smc_post.fitters.training import Training

# The points' own error must stay below the fit's, which takes this many for each draw, over the fit's
# relative error. The most take a few tenths of a second, and many targets afford only the fewest.
_POINTS_PER_DRAW = 4
_FEWEST_POINTS, _MOST_POINTS = 2**13, 2**17
# Points times inputs: this many take 64 MB.
_MOST_NUMBERS = 2**23
# Stretches of the Sobol' sequence are even by themselves. The long ones show its error; the folds' fits take
# turns at the short ones, so that the points have the same mix of fits as the draws.
_STRETCHES, _TURN = 16, 32
# The folds share their training draws, which up to doubles the variance of what their residuals correct.
_SHARED_TRAINING = 1.5
# Below this R², a fit can say nothing of a quantile.
_LEAST_R2 = 0.1


class Surrogates(References):
    def __init__(self, training: Training, weights: np.ndarray | None) -> None:
        self._joint, self._few, self._folds = training.joint, training.few_targets, training.folds
        # A proposal reaches tails that the dense points, which follow p, do not.
        self.complete = training.density.proposal is None
        # Points that were the same in every study would give them all the same error.
        self._seed = int(training.rng(4, zlib.crc32(training.x.astype(np.float32).tobytes())).integers(2**63))
        self._shares = np.ones(len(self._folds.order)) if weights is None else weights / weights.mean()
        self._x = training.density.x

    @cached_property
    def _outskirts(self) -> Outskirts:
        return Outskirts(self._joint, self._x[: self._folds.n_train])

    def __call__(
        self, y: np.ndarray, targets: Targets, fit: CrossFit, wanted: np.ndarray
    ) -> Iterator[Reference | None]:
        fit = fit.unweighted()
        held_out = fit.held_out()
        alpha = self._stack(held_out, targets.values)
        fitted = self._at_draws(fit, alpha, held_out)
        # The stack is shrunk for the sake of a mean, which would leave a trend in the residuals.
        centred = fitted - (fitted @ self._shares / len(self._shares))[:, None]
        spread = np.maximum(centred**2 @ self._shares, np.finfo(float).tiny ** 0.5)
        slope = (centred * targets.values) @ self._shares / spread
        unexplained = (targets.values - slope[:, None] * centred) ** 2 @ self._shares / len(self._shares)
        useful = wanted & (slope > 0) & (unexplained < 1 - _LEAST_R2)
        if useful.any():
            dense, far = self._dense(fit, alpha * useful[:, None], np.sqrt(unexplained[useful].min()))
        for row in np.flatnonzero(wanted):
            centre, factor = targets.centre[row, 0], targets.scale[row, 0] * slope[row]
            if useful[row]:
                values, points = centre + factor * fitted[row], centre + factor * dense[row]
                yield _Dense(values, points, far.rows, factor * far.doubt[row])
            else:
                yield None

    def _stack(self, held_out: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return coefficients (m, F) that follow y at every draw, whatever they would do for its mean."""
        trained = self._folds.order[: self._folds.n_train]
        y, shares = y[:, None, trained], self._shares[trained]
        residuals = np.concatenate([y, y - held_out], axis=1)
        residuals -= (residuals @ shares / shares.sum())[..., None]
        errors = error_covariance(residuals * np.sqrt(shares), 1)
        return safeguarded_alpha(errors, shares.sum() ** 2 / squares(shares), np.zeros(held_out.shape[:2]))

    def _at_draws(self, fit: CrossFit, alpha: np.ndarray, held_out: np.ndarray) -> np.ndarray:
        """Return the held-out stack (m, n) at the draws, in their own order."""
        folds, own = self._folds, self._folds.labels()
        fitted = fit.stacked(alpha, held_out)[:, folds.order] + (alpha * fit.means).sum(axis=2)[own].T
        far = self._outskirts.continuation(fit, alpha, self._joint.to_unit_cube(self._x), own[None])
        return far.applied(fitted[None])[0][:, np.argsort(folds.order)]

    def _dense(self, fit: CrossFit, alpha: np.ndarray, error: float) -> tuple[np.ndarray, Continuation]:
        """Return the stack (m, points) at quasi-random inputs, and what steadied the far ones."""
        wanted = _POINTS_PER_DRAW * len(self._shares) / max(error, 1e-6)
        most = min(_MOST_POINTS if self._few else _FEWEST_POINTS, _MOST_NUMBERS / self._joint.dim)
        power = int(np.log2(max(min(max(2 * wanted, _FEWEST_POINTS), most), _STRETCHES * _TURN)))
        cube = qmc.Sobol(self._joint.dim, rng=self._seed).random_base2(power) + 2.0**-31
        x = self._joint.from_unit_cube(cube)
        folds = np.arange(len(x)) // _TURN % self._folds.count
        dense = fit.surrogate_by_fold(alpha, folds, x)
        far = self._outskirts.continuation(fit, alpha, cube, folds[None])
        return far.applied(dense[None])[0], far


class _Dense(Reference):
    """The fit at the draws and at the `dense` points, of which those at `far` (r,) are in `doubt` (r,)."""

    def __init__(self, values: np.ndarray, dense: np.ndarray, far: np.ndarray, doubt: np.ndarray) -> None:
        order = np.argsort(dense)
        self._ordered, self._stretches = dense[order], order * _STRETCHES // len(dense)
        self._ranks = (np.arange(len(dense)) + 0.5) / len(dense)
        self.values, self.inflation = values, _SHARED_TRAINING
        self.levels = np.interp(values, self._ordered, self._ranks)
        self._far_levels = self.cdf(dense[far] + np.outer([0, -1, 1], doubt))

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return np.interp(values, self._ordered, self._ranks, left=0, right=1)

    def uncertainty(self, chance: Chance) -> Uncertainty:
        count = len(self._ranks)
        means = np.bincount(self._stretches, chance(self._ranks)) * _STRETCHES / count
        kept, *moved = (chance(levels).sum() / count for levels in self._far_levels)
        variance = means.var(ddof=1) / _STRETCHES + count**-2 + np.mean((np.array(moved) - kept) ** 2)
        return Uncertainty(np.zeros(len(self.values)), float(variance))
