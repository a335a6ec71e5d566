"""From cross-fitted controls to a corrected mean and its error, for each kind of design."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smc_post.core.averaging import Averager, kish_size
from smc_post.core.crossfit import Controls, CrossFit, Targets, combine
from smc_post.core.dependence import Dependence, MeanError, squares
from smc_post.core.folds import Rows
from smc_post.core.stacking import design_share, error_covariance, paper_alpha, safeguarded_alpha
from smc_post.core.unseen.frontier import Frontier

# Fewer effective draws than this say little about a variance.
_HANDFUL = 20
# A coefficient below this is too small to have been fitted to anything.
_IDLE_ALPHA = 0.01
# What a few outermost draws say of the error beyond them is as sure as a variance with so many dof.
_TAIL_DOF = 4.0
# Beyond this gain, all the error lies past the last draw, and a run that happens to reach less far shows
# least of it. So its variance grows with this power of the further gain, by at most this factor.
_NEAR_EXACT, _DISTRUST, _MOST_DISTRUST = 1e8, 1 / 3, 30.0


@dataclass
class Correction:
    """A corrected estimate for m targets with F controls, in standardised units.

    Attributes
    ----------
    mean, error
        The estimate (m,) and its error.
    deviations
        (m, n): the held-out residuals that the error was measured on.
    stacked
        (m, n): the held-out controls, weighted by alpha.
    alpha, r2
        (m, F).
    fit
        The fits behind the controls.
    """

    mean: np.ndarray
    error: MeanError
    deviations: np.ndarray
    stacked: np.ndarray
    alpha: np.ndarray
    r2: np.ndarray
    fit: CrossFit

    @property
    def fit_mean(self) -> np.ndarray:
        """(m, F): the mean of each fit to all the draws."""
        return self.fit.means[self.fit.folds.full]


class _Surcharge(NamedTuple):
    """What the residuals' own variance leaves out, each (m,).

    Attributes
    ----------
    inflation, variance
        A factor on that variance, and a term to add.
    tail
        The squared error that the fits may make beyond the outermost draws.
    ordinary
        As in `Frontier`. A smaller `tail` is discounted, and for the interval half as much.
    """

    inflation: np.ndarray
    variance: np.ndarray
    tail: np.ndarray
    ordinary: float = 1.0

    def scaled(self, share: np.ndarray) -> "_Surcharge":
        """Return the surcharge on a `share` of the control."""
        inflation = 1 + share**2 * (self.inflation - 1)
        return self._replace(
            inflation=inflation, variance=share**2 * self.variance, tail=share**2 * self.tail
        )

    def added_to(self, error: MeanError) -> MeanError:
        """Return the whole error. A far draw shows in the residuals and in `tail`, so the larger counts."""
        tiny = np.finfo(float).tiny
        tail, feared = (
            self.tail * (self.tail / (self.tail + ordinary * error.variance + tiny))
            for ordinary in (self.ordinary, self.ordinary / 2)
        )
        tail *= np.clip((_NEAR_EXACT * error.effective * tail + tiny) ** -_DISTRUST, 1, _MOST_DISTRUST)
        variance = np.maximum(error.variance * self.inflation + self.variance, tail)
        dof = np.minimum(
            error.dof, _TAIL_DOF / np.clip(np.maximum(tail, feared) / (variance + tiny), 1e-6, 1) ** 2
        )
        return MeanError(variance, error.effective, dof)


def correct(
    targets: Targets, controls: Controls, averager: Averager, dependence: Dependence, rule: str | float | None
) -> Correction:
    """Correct the means of `targets` (m, n). `rule` is the paper's alpha, or None for the safeguarded one."""
    trial = _Trial(targets, controls, averager, dependence)
    weighted = targets.values if averager.weights is None else targets.values * averager.weights
    alpha = trial.alpha(rule)
    stacked, surcharge = trial.fit.stacked(alpha, trial.held_out), trial.surcharge(alpha, chosen=rule is None)
    if rule is None and dependence.replicated:
        share = _replicate_share(averager(weighted)[1], averager(weighted - stacked)[1], dependence)
        alpha, stacked, surcharge = alpha * share[:, None], stacked * share[:, None], surcharge.scaled(share)

    mean, deviations = averager(weighted - stacked)
    error = surcharge.added_to(dependence.error_of_mean(deviations))
    if trial.redrawn:
        mean = averager(weighted)[0] - trial.bootstrapped_shift(alpha)
    elif rule is None and dependence.single_design:
        shift, share = _single_design_shift(trial.fit, alpha, averager)
        mean, alpha = averager(weighted)[0] - share * shift, alpha * share[:, None]
        error = error._replace(variance=error.variance + ((1 - share) * shift) ** 2)
    return Correction(mean, error, deviations, stacked, alpha, trial.r2, trial.fit)


def _single_design_shift(
    fit: CrossFit, alpha: np.ndarray, averager: Averager
) -> tuple[np.ndarray, np.ndarray]:
    """Return one quasi-random design's correction (m,), and the share of it that is sure enough to use.

    Held-out parts of a design are not balanced, so every fold's fit is averaged over all of it.
    """
    folds = fit.folds
    everywhere, average = slice(0, len(folds.order)), averager.take(folds.order)
    corrections = np.array([average(fit.combined(alpha, k, everywhere))[0] for k in range(folds.count)])
    return corrections.mean(axis=0), design_share(corrections)


class _Trial:
    """How each fitter fares alone on the training draws that it did not see.

    Attributes
    ----------
    y, held_out
        The weighted targets (m, n_train) and the controls (m, F, n_train), in the order of the folds.
    redrawn
        For each of the paper's bootstrap sets: its index, its rows and its controls there.
    blind_variance
        (m, F): see `Fit.blindness`.
    """

    def __init__(
        self, targets: Targets, controls: Controls, averager: Averager, dependence: Dependence
    ) -> None:
        folds = self._folds = controls.folds
        trained, self._size = folds.order[: folds.n_train], dependence.size
        weights = averager.take(folds.order).weights
        ordered = targets.values[:, trained]
        self.fit = CrossFit(controls, targets._replace(values=ordered), weights)
        self.y = ordered if weights is None else ordered * weights[: folds.n_train]
        self.average = averager.take(trained)
        self.held_out = self.fit.held_out()
        self.redrawn: list[tuple[int, Rows, np.ndarray]] = [
            (index, rows, self.fit.controls(index, rows))
            for index, rows in enumerate(folds.bootstrap, folds.full + 1)
        ]

        residuals = np.empty((len(ordered), 1 + self.held_out.shape[1], folds.n_train))
        residuals[:, 0] = self.y
        np.subtract(self.y[:, None], self.held_out, out=residuals[:, 1:])
        residuals = self.average(residuals)[1]
        self._centred = residuals[:, 0].copy()
        spread = squares(residuals)
        self.r2 = 1 - spread[:, 1:] / np.maximum(spread[:, :1], np.finfo(float).tiny ** 0.5)
        self._errors = error_covariance(residuals, _window(controls, dependence))
        self._count = _evidence_count(self.average.weights, folds.n_train, controls.correlation_time)
        seen_variance = np.diagonal(self._errors, axis1=1, axis2=2)[:, 1:] * folds.n_train / dependence.size
        self.blind_variance = seen_variance * self.fit.blindness()
        if folds.frontier is not None:
            inner, rows = len(folds.left_out) - 1, folds.frontier.rows
            level = self.fit.means[inner][..., None] * (1.0 if weights is None else weights[rows])
            self._missed = self.y[:, None, rows] - self.fit.controls(inner, rows) - level

    def alpha(self, rule: str | float | None) -> np.ndarray:
        """Return the coefficients (m, F)."""
        if rule is None:
            return safeguarded_alpha(
                self._errors, self._count, self.fit.noise() + self.blind_variance + self.extrapolation()
            )
        if not isinstance(rule, str):
            return np.full(self.r2.shape, rule)
        sets = self.redrawn or [
            (k, rows, self.held_out[..., rows]) for k, rows in enumerate(self._folds.held_out)
        ]
        offset = float(rule == "original")
        return paper_alpha(
            rule, ((c + offset * self.fit.means[k][..., None], self._centred[:, rows]) for k, rows, c in sets)
        )

    def surcharge(self, alpha: np.ndarray, chosen: bool) -> _Surcharge:
        """Return what the stack's residuals do not show. `chosen` says that alpha was fitted to them."""
        folds = self._folds
        full_mean, held_in = self.average(self._residuals(alpha, folds.full))
        held_out = self.average(self.y - combine(alpha, self.held_out))[1]
        inflation = _shared_training_inflation(held_out, held_in, folds.n_train / self._size)
        if chosen:  # That flatters them when the draws are very few.
            inflation *= 1 + 2 * np.count_nonzero(alpha > _IDLE_ALPHA, axis=1) / (self._size - 2)
        blind = (np.abs(alpha) * np.sqrt(self.blind_variance)).sum(axis=1) ** 2
        noise = (alpha**2 * self.fit.noise()).sum(axis=1)
        if folds.frontier is None:
            return _Surcharge(inflation, noise + blind, np.zeros(len(alpha)))
        tail = (
            self._unsteadiness(alpha, full_mean, held_in, folds.frontier) + self.extrapolation(alpha) + blind
        )
        return _Surcharge(inflation, noise + blind, tail, folds.frontier.ordinary)

    def _residuals(self, alpha: np.ndarray, training_set: int) -> np.ndarray:
        """Return what one training set's stack leaves at all the training rows, (m, n_train)."""
        return self.y - self.fit.combined(alpha, training_set, slice(0, self._folds.n_train))

    def _unsteadiness(
        self, alpha: np.ndarray, full_mean: np.ndarray, held_in: np.ndarray, frontier: Frontier
    ) -> np.ndarray:
        """Return the square (m,) of how far the stack's own mean moves without the frontier, or a fold.

        A control's mean is exact, so this weighs the fits' differences everywhere, even where no draw is.
        """
        folds = self._folds
        inner, residuals = folds.masks()[-1], self._residuals(alpha, len(folds.left_out) - 1)
        shift = self.average.take(inner)(residuals[:, inner])[0] - full_mean
        # Part of that shift comes from the lack of those rows alone, whatever the fit.
        outer, count = held_in[:, frontier.rows], int(inner.sum())
        pull, most = outer.sum(axis=1) / count, frontier.largest_pull(outer, count)
        shift += pull - np.clip(pull, -most, most)
        jackknife = (folds.count - 1) * (alpha * self.fit.means[: folds.count]).sum(axis=2).var(axis=0)
        # Draws that were not trained on reach farther, and their residuals show what is there.
        return (shift**2 + jackknife) * (folds.n_train / self._size) ** 2

    def bootstrapped_shift(self, alpha: np.ndarray) -> np.ndarray:
        """Return the mean (m,) of the stacked control over all of the paper's bootstrap sets."""
        total = np.sum([combine(alpha, values).sum(axis=1) for _, _, values in self.redrawn], axis=0)
        return total / sum(map(len, self._folds.bootstrap))

    def extrapolation(self, alpha: np.ndarray | None = None) -> np.ndarray:
        """Return the variance from beyond the frontier: of each fitter (m, F), or of their stack (m,)."""
        if self._folds.frontier is None:
            return np.zeros(self.r2.shape if alpha is None else len(alpha))
        missed = self._missed if alpha is None else combine(alpha, self._missed)
        return self._folds.frontier.unseen_variance(missed, self._size)


def _shared_training_inflation(held_out: np.ndarray, held_in: np.ndarray, trained_share: float) -> np.ndarray:
    """Return the factor, from 1 to 2, by which the folds' shared training data raise the variance.

    The folds' errors covary as much as the fit bends toward its own draws, which the gap between the
    held-out and held-in residuals measures: the variance is ``2 var(held-out) - var(held-in)``. That takes
    draws that bend the fit at one another, so it fades as a lone draw comes to hold the residuals.
    """
    total = np.maximum(squares(held_out), np.finfo(float).tiny ** 0.5)
    concentration = squares(held_out**2 / total[:, None]) - 3 / held_out.shape[1]
    mutual = 1 - np.sqrt(np.maximum(concentration, 0))
    return 1 + trained_share * mutual * (1 - np.minimum(squares(held_in) / total, 1))


def _replicate_share(plain: np.ndarray, corrected: np.ndarray, dependence: Dependence) -> np.ndarray:
    """Return how much (m,) of the stacked control to use, judged by the means of whole replicates."""
    means = dependence.replicate_means(np.stack([plain, corrected], axis=1))
    errors = error_covariance(means, 1)
    return safeguarded_alpha(errors, len(dependence.lengths), np.zeros((len(plain), 1)))[:, 0]


def _window(controls: Controls, dependence: Dependence) -> int:
    """Choose a batch length that outlasts the autocorrelation, yet leaves enough batches."""
    if not dependence.serial:
        return 1
    return max(min(round(4 * controls.correlation_time), controls.folds.n_train // 50), 1)


def _evidence_count(weights: np.ndarray | None, n: int, correlation_time: float) -> float:
    """Return how many independent draws stand behind a comparison of variances."""
    if weights is None:
        return max(n / correlation_time, 2)
    # A variance weighs draws by their squared weights. Where only a handful count, the heaviest are yet to
    # be drawn, and then only a manyfold gain is evidence.
    count = max(kish_size(weights**2) / correlation_time, 2)
    return 1 + (count - 1) ** 2 / (count + _HANDFUL)
