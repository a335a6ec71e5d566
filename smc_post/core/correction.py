"""From cross-fitted controls to a corrected mean and its error, for each kind of design."""

from dataclasses import dataclass

import numpy as np

from smc_post.core.averaging import Averager
from smc_post.core.crossfit import Controls, CrossFit, Targets, combine
from smc_post.core.dependence import Dependence, MeanError, squares
from smc_post.core.stacking import design_shrinkage, error_covariance, paper_alpha, safeguarded_alpha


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
    alpha, r2, fit_mean
        (m, F).
    """

    mean: np.ndarray
    error: MeanError
    deviations: np.ndarray
    stacked: np.ndarray
    alpha: np.ndarray
    r2: np.ndarray
    fit_mean: np.ndarray


def correct(
    targets: Targets, controls: Controls, averager: Averager, dependence: Dependence, rule: str | float | None
) -> Correction:
    """Correct the means of `targets` (m, n). `rule` is the paper's alpha, or None for the safeguarded one."""
    folds = controls.folds
    training = slice(0, folds.n_train)
    weights = averager.take(folds.order).weights
    ordered = targets.values[:, folds.order[training]]
    fit = CrossFit(controls, targets._replace(values=ordered), weights)
    weighted = targets.values if averager.weights is None else targets.values * averager.weights
    y = ordered if weights is None else ordered * weights[training]
    average_training = averager.take(folds.order[training])

    held_out = fit.held_out()
    residuals = np.empty((len(y), 1 + held_out.shape[1], folds.n_train))
    residuals[:, 0] = y
    np.subtract(y[:, None], held_out, out=residuals[:, 1:])
    residuals = average_training(residuals)[1]
    spread = squares(residuals)
    r2 = 1 - spread[:, 1:] / np.maximum(spread[:, :1], np.finfo(float).tiny ** 0.5)

    redrawn = [(folds.full + 1 + index, rows) for index, rows in enumerate(folds.bootstrap)]
    bootstrap = [(index, rows, fit.controls(index, rows)) for index, rows in redrawn]
    if rule is None:
        window = _window(controls, dependence)
        count = _effective_count(average_training, folds.n_train) / max(controls.correlation_time, 1)
        alpha = safeguarded_alpha(error_covariance(residuals, window), count, fit.noise())
    elif isinstance(rule, str):
        sets = bootstrap or [(k, rows, held_out[:, :, rows]) for k, rows in enumerate(folds.held_out)]
        offset = float(rule == "original")
        pairs = ((c + offset * fit.means[k][..., None], residuals[:, 0, rows]) for k, rows, c in sets)
        alpha = paper_alpha(rule, pairs)
    else:
        alpha = np.full(r2.shape, rule)
    del residuals

    stacked_training = combine(alpha, held_out)
    stacked = np.empty_like(weighted)
    stacked[:, folds.order[training]] = stacked_training
    for fold, rows in enumerate(folds.untrained):
        stacked[:, folds.order[rows]] = fit.combined(alpha, fold, rows)
    inflation = _shared_training_inflation(
        average_training(y - stacked_training)[1],
        average_training(y - fit.combined(alpha, folds.full, training))[1],
        folds.n_train / dependence.size,
    )
    noise = (alpha**2 * fit.noise()).sum(axis=1)

    share = np.ones(len(y))
    if rule is None and dependence.replicated:
        share = _replicate_share(averager(weighted)[1], averager(weighted - stacked)[1], dependence)
        stacked *= share[:, None]
        inflation = 1 + share**2 * (inflation - 1)
    mean, deviations = averager(weighted - stacked)
    error = dependence.error_of_mean(deviations)
    variance = error.variance * inflation + share**2 * noise

    if bootstrap:
        total = sum(combine(alpha, c).sum(axis=1) for _, _, c in bootstrap)
        mean = averager(weighted)[0] - total / sum(len(rows) for _, rows, _ in bootstrap)
    elif rule is None and dependence.single_design:
        everywhere = slice(0, dependence.size)
        average = averager.take(folds.order)
        *partial, full = (average(fit.combined(alpha, k, everywhere))[0] for k in range(folds.count + 1))
        share = design_shrinkage(np.array(partial), full)
        mean = averager(weighted)[0] - share * full
        variance = (
            variance + ((1 - share) * full) ** 2 + (alpha**2 * fit.mean_variance[folds.full]).sum(axis=1)
        )
    error = error._replace(variance=variance)
    return Correction(mean, error, deviations, stacked, alpha * share[:, None], r2, fit.means[folds.full])


def _shared_training_inflation(held_out: np.ndarray, held_in: np.ndarray, trained_share: float) -> np.ndarray:
    """Return the factor, from 1 to 2, by which the folds' shared training data raise the variance.

    The folds' errors covary as much as the fit bends toward its own draws, which the gap between the
    held-out and held-in residuals measures: the variance is ``2 var(held-out) - var(held-in)``.
    """
    ratio = squares(held_in) / np.maximum(squares(held_out), np.finfo(float).tiny ** 0.5)
    return 1 + trained_share * (1 - np.minimum(ratio, 1))


def _replicate_share(plain: np.ndarray, corrected: np.ndarray, dependence: Dependence) -> np.ndarray:
    """Return how much (m,) of the stacked control to use, judged by the means of whole replicates."""
    means = dependence.replicate_means(np.stack([plain, corrected], axis=1))
    errors = error_covariance(means, 1)
    return safeguarded_alpha(errors, len(dependence.lengths), np.zeros((len(plain), 1)))[:, 0]


def _window(controls: Controls, dependence: Dependence) -> int:
    """Choose a batch length that outlasts the autocorrelation, yet leaves enough batches."""
    if not dependence.serial:
        return 1
    return max(min(round(4 * max(controls.correlation_time, 1)), controls.folds.n_train // 50), 1)


def _effective_count(averager: Averager, n: int) -> float:
    weights = averager.weights
    return n if weights is None else weights.sum() ** 2 / (weights @ weights)
