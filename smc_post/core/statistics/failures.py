"""Statistics of targets whose failed runs have stand-ins. Every error allows for what those may be off by."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from smc_post.core.estimator import Estimator
from smc_post.core.statistics import Estimates, Record, Statistic

# A quantile or a probability does not move until a stand-in crosses it, so they are moved at least this many
# of their errors.
_LEAST_REACH = 2.0


@dataclass(frozen=True)
class Failures(Record):
    """Each (m,).

    Attributes
    ----------
    predicted
        How many runs have a stand-in.
    chance
        That of as many runs, taken at random, clustering as much.
    feature, side
        Where they cluster most: an input's number, or d for the predicted output; and -1 for its low
        values, 1 for its high ones, or 0 for both extremes.
    """

    predicted: np.ndarray
    chance: np.ndarray
    feature: np.ndarray
    side: np.ndarray

    def columns(self) -> dict[str, np.ndarray]:
        return {}


class StandIns(NamedTuple):
    """Targets (m, n) with predictions for their failed runs.

    Attributes
    ----------
    error
        (m, n): how far each prediction may be off, if all of a target's are off together. It is 0 elsewhere.
    limits
        (2, m, 1): the values that a target cannot pass.
    """

    values: np.ndarray
    error: np.ndarray
    limits: np.ndarray
    failures: Failures


def estimates_with_stand_ins(
    predict: Callable[[np.ndarray], StandIns],
    estimator: Estimator,
    statistics: Sequence[Statistic],
    y: np.ndarray,
    start: int,
) -> Estimates:
    """Do as `Estimates.of` does, and again with the stand-ins moved up, down and outward by their errors."""
    values, error, limits, failures = predict(y)
    records = Estimates.of(estimator, statistics, values, start).records
    if failures.predicted.any():
        reach = max(_LEAST_REACH, float(special.ndtri((1 + estimator.settings.ci_prob) / 2)))
        outward = error * np.sign(values - values.mean(axis=1, keepdims=True))
        two_sided = ((outward > 0).any(axis=1) & (outward < 0).any(axis=1)).any()
        moved = [
            Estimates.of(estimator, statistics, np.clip(values + reach * move, *limits), start).records
            for move in (error, -error, outward)[: 2 + two_sided]
        ]
        records = tuple(
            _widened(record, others, reach) for record, *others in zip(records, *moved, strict=True)
        )
    return Estimates(len(y), (*records, failures))


def _widened(record: Record, moved: Sequence[Record], reach: float) -> Record:
    """Add to each error how far its estimate moved, and stretch the interval over the moved ones.

    The error of a field X is called ``X_mcse`` or ``mcse_X``. ``mcse`` is that of the first field, and
    ``plain_mcse`` that of the plain one.
    """
    labels, changes, growth = record.labels(), {}, {}
    estimates = {"mcse": labels[0], "plain_mcse": f"plain_{labels[0]}"}
    for label in (label for label in labels if "mcse" in label):
        name = estimates.get(label, label.removeprefix("mcse_").removesuffix("_mcse"))
        shift = np.fmax.reduce([np.abs(getattr(other, name) - getattr(record, name)) for other in moved])
        before = getattr(record, label)
        changes[label] = np.hypot(before, shift / reach)
        growth[label] = np.divide(changes[label], before, out=np.ones(before.shape), where=before > 0) ** 2
    for label, farthest in (("lower", np.fmin), ("upper", np.fmax)):
        if label in labels:
            changes[label] = farthest.reduce([getattr(each, label) for each in (record, *moved)])
    for label, plain in (("ess", 1.0), ("variance_reduction", growth.get("plain_mcse"))):
        if label in labels:
            changes[label] = getattr(record, label) * plain / growth["mcse"]
    return replace(record, **changes)
