"""How each correction came about: the fitters' shares, and the control at every draw."""

from dataclasses import dataclass

import numpy as np

from smc_post.core.estimator import Block
from smc_post.core.statistics import Record


@dataclass(frozen=True)
class Shares(Record):
    """Each (m, F): a fitter's coefficient, its held-out R², and the mean of its fit alone."""

    alpha: np.ndarray
    r2: np.ndarray
    fit_mean: np.ndarray


@dataclass(frozen=True)
class Series(Record):
    """Each (m, n): the target, and what was subtracted from it."""

    target: np.ndarray
    control: np.ndarray


def shares(block: Block) -> Shares:
    correction, targets = block.correction, block.targets
    if correction is None:
        return Shares(*np.zeros((3, len(block.y), 0)))
    return Shares(
        correction.alpha * block.used[:, None],
        np.where(block.constant[:, None], np.nan, correction.r2),
        targets.centre + targets.scale * correction.fit_mean,
    ).blanked(block.invalid > 0)


def series(block: Block) -> Series:
    if block.correction is None:
        return Series(block.given, np.zeros_like(block.y))
    control = block.correction.stacked * block.targets.scale * block.used[:, None]
    if (weights := block.estimator.draws.weights) is not None:
        control = np.divide(control, weights, out=np.zeros_like(control), where=weights != 0)
    return Series(block.given, control)
