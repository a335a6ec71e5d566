"""The mean, with its interval and what the correction gained."""

from dataclasses import dataclass

import numpy as np

from smc_post.core.estimator import Block
from smc_post.core.statistics import Record


@dataclass(frozen=True)
class Means(Record):
    """The labels of `smc_post.expect`, each (m,)."""

    mean: np.ndarray
    mcse: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    plain_mean: np.ndarray
    plain_mcse: np.ndarray
    variance_reduction: np.ndarray
    ess: np.ndarray


def means(block: Block) -> Means:
    plain, final, draws = block.plain, block.final, block.estimator.draws
    exact = final.mcse == 0
    mcse = np.where(exact, 1, final.mcse)
    reduction = np.where(exact, np.where(plain.mcse > 0, np.inf, 1), (plain.mcse / mcse) ** 2)
    if draws.dependence.single_design:
        reduction = np.full(len(mcse), np.nan)
    ess = np.where(exact, draws.size, (block.spread / mcse) ** 2)
    mean, (lower, upper) = final.mean, _interval(block)
    if not block.estimator.settings.verbatim:
        mean = np.where(block.levels.binary, np.clip(mean, 0, 1), mean)
    found = Means(mean, final.mcse, lower, upper, plain.mean, plain.mcse, reduction, ess)
    return found.blanked(block.invalid > 0)


def _interval(block: Block) -> tuple[np.ndarray, np.ndarray]:
    estimator, (binary, events) = block.estimator, block.levels
    tail = (1 - estimator.settings.ci_prob) / 2
    lower, upper = block.final.interval(tail)
    if estimator.doubtful:
        plain_lower, plain_upper = block.plain.interval(tail)
        lower, upper = np.minimum(lower, plain_lower), np.maximum(upper, plain_upper)
    # An event that never happened may still have this probability.
    unseen = (events == 0) * -np.expm1(np.log(tail) / estimator.draws.size)
    return (
        np.where(binary, np.clip(lower - unseen, 0, 1), lower),
        np.where(binary, np.clip(upper + unseen, 0, 1), upper),
    )
