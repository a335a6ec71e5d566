"""Predictions for the runs that failed, from fits to those that did not."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import spatial, special, stats

from smc_post.core.averaging import Averager
from smc_post.core.correction import Correction, correct
from smc_post.core.crossfit import Targets
from smc_post.core.dependence import Dependence
from smc_post.core.record import Density, Draws, Settings
from smc_post.core.scaling import standardise
from smc_post.core.statistics.failures import Failures, StandIns
from smc_post.core.streams import stream
from smc_post.fitters.plan import plan_controls, plan_training

# With fewer runs left than this, or than have failed, the answer would be the fit's guess and little else.
FEWEST_SURVIVORS = 10
CLUSTERED_BELOW = 0.01
# A rehearsal leaves out as many runs as failed, but at least these, and at most this share.
_FEWEST_REHEARSED, _MOST_REHEARSED = 5, 0.2
# Errors of scattered failures mostly cancel. But so few may share a cause that no test can find.
_HIDDEN_CLUSTER = 5
# A target with at most this many values, each seen several times on average, is taken to have no others.
_MOST_LEVELS, _DRAWS_PER_LEVEL = 10, 4
_MOST_PILOTS = 16
# The predictions of a fit that leaves more of the variance than this say nothing of where the runs failed.
_MOST_UNEXPLAINED = 0.7
# The stream that deals the residuals out among the stand-ins.
_DEALING = 2


class Cluster(NamedTuple):
    chance: float
    feature: int
    side: int


class Predictor:
    """Fills the failed runs of any block of targets. The fits ignore weights, and the order of the runs."""

    def __init__(self, density: Density, settings: Settings, n_targets: int) -> None:
        self._density = Density(
            density.x, density.labels, density.source, density.proposal or density.distribution
        )
        self._settings, self._n_targets = Settings(settings.fitters, seed=settings.seed), n_targets
        self._scores = _rank_scores(density.x.T)

    def __call__(self, y: np.ndarray) -> StandIns:
        """Return y (m, n) with stand-ins. A target that has too few runs left keeps its gaps."""
        m, failed = len(y), ~np.isfinite(y)
        failures = Failures(
            np.zeros(m, dtype=int), np.ones(m), np.zeros(m, dtype=int), np.zeros(m, dtype=int)
        )
        found = StandIns(y.copy(), np.zeros(y.shape), np.array([[[-np.inf]] * m, [[np.inf]] * m]), failures)
        alike = defaultdict(list)
        for target, count in enumerate(failed.sum(axis=1)):
            if count and y.shape[1] - count >= max(count, FEWEST_SURVIVORS):
                alike[failed[target].tobytes()].append(target)
        for targets in alike.values():
            self._fill(found, np.array(targets), failed[targets[0]])
        return found

    def _fill(self, found: StandIns, chosen: np.ndarray, failed: np.ndarray) -> None:
        y = found.values[chosen][:, ~failed]
        targets = standardise(y, None)
        rehearsals = self._rehearsals(failed)
        if (correction := self._fit(targets, failed, rehearsals)) is None:
            return
        predicted, error = self._predict(correction, targets, failed, rehearsals)
        # A prediction alone would be tamer than the run that it stands for.
        count = int(failed.sum())
        noise = np.quantile(correction.deviations, (np.arange(count) + 0.5) / count, axis=1).T
        noise = (noise - noise.mean(axis=1, keepdims=True))[:, stream(_DEALING).permutation(count)]
        for row, target in enumerate(chosen):
            fitted = np.empty(len(failed))
            fitted[failed], fitted[~failed] = predicted[row], correction.stacked[row] + correction.mean[row]
            fitted *= np.mean(correction.deviations[row] ** 2) < _MOST_UNEXPLAINED
            cluster = find_cluster(np.vstack([self._scores, _rank_scores(fitted[None])]), failed)
            together = 1.0 if cluster.chance < CLUSTERED_BELOW else min(np.sqrt(_HIDDEN_CLUSTER / count), 1)
            values = targets.centre[row] + targets.scale[row] * (predicted[row] + noise[row])
            if len(levels := np.unique(y[row])) <= min(_MOST_LEVELS, y.shape[1] / _DRAWS_PER_LEVEL):
                values = levels[np.abs(values[:, None] - levels).argmin(axis=1)]
                found.limits[:, target, 0] = levels[0], levels[-1]
            found.values[target, failed] = values
            found.error[target, failed] = targets.scale[row] * error[row] * together
            for name, value in zip(Failures.labels(), (count, *cluster), strict=True):
                getattr(found.failures, name)[target] = value

    def _rehearsals(self, failed: np.ndarray) -> list[np.ndarray]:
        """Choose survivors (as masks) to predict as if they too had failed: the farthest out in the
        direction of the failures, and the nearest to them."""
        survivors, lost = self._scores.T[~failed], self._scores.T[failed]
        count = max(int(min(max(len(lost), _FEWEST_REHEARSED), _MOST_REHEARSED * len(survivors))), 1)
        nearness = (-survivors @ lost.mean(axis=0), spatial.KDTree(lost).query(survivors)[0])
        return [stats.rankdata(distance, "ordinal") <= count for distance in nearness]

    def _fit(self, targets: Targets, failed: np.ndarray, rehearsals: list[np.ndarray]) -> Correction | None:
        """Stack fits to the survivors. After the set that omits nothing, one set omits each rehearsal."""
        draws = Draws(Dependence("iid", (int((~failed).sum()),)), self._density.take(np.flatnonzero(~failed)))
        pilots = targets.values[:: -(-len(targets.values) // _MOST_PILOTS)]
        if (training := plan_training(draws, self._settings, pilots, self._n_targets)) is None:
            return None
        folds = training.folds
        omitted = [np.flatnonzero(mask[folds.order[: folds.n_train]]) for mask in rehearsals]
        left_out = [*folds.left_out[: folds.full + 1], *omitted, *folds.left_out[folds.full + 1 :]]
        controls = plan_controls(
            replace(training, folds=replace(folds, left_out=left_out)), draws, self._settings
        )
        return None if controls is None else correct(targets, controls, Averager(), draws.dependence, None)

    def _predict(
        self, correction: Correction, targets: Targets, failed: np.ndarray, rehearsals: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the standardised predictions (m, k) and their errors."""
        fit, alpha, x = correction.fit, correction.alpha, self._density.x
        folds = fit.folds
        by_fold = fit.fold_surrogates(alpha, x[failed])
        predicted = fit.surrogate(alpha, folds.full, x[failed])
        missed = [
            targets.values[:, mask] - fit.surrogate(alpha, index, x[~failed][mask])
            for index, mask in enumerate(rehearsals, folds.full + 1)
        ]
        typical = np.max([(errors**2).mean(axis=1) for errors in (*missed, correction.deviations)], axis=0)
        jackknife = (folds.count - 1) * by_fold.var(axis=0)
        return predicted, np.sqrt(typical[:, None] + jackknife)


def find_cluster(scores: np.ndarray, failed: np.ndarray) -> Cluster:
    """Test whether the `failed` (n,) runs lie to one side, or at both ends, of any of the `scores` (f, n)."""
    features = np.vstack([scores, np.abs(scores)])
    count, n = failed.sum(), len(failed)
    excess = features[:, failed].mean(axis=1) - features.mean(axis=1)
    distance = excess / np.maximum(features.std(axis=1) * np.sqrt((n - count) / (count * (n - 1))), 1e-12)
    # Absolute scores are skewed, and a run that is far out on one side raises them too. So they count less.
    evidence = np.r_[np.abs(distance[: len(scores)]), 0.8 * distance[len(scores) :]]
    both_ends, feature = divmod(int(evidence.argmax()), len(scores))
    chance = min(3 * len(scores) * special.ndtr(-evidence.max()), 1.0)
    return Cluster(chance, feature, 0 if both_ends else int(np.sign(distance[feature])))


def _rank_scores(values: np.ndarray) -> np.ndarray:
    return special.ndtri(stats.rankdata(values, axis=1) / (values.shape[1] + 1))
