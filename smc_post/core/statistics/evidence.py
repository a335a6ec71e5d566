"""What the checks need to know of each target."""

from dataclasses import dataclass

import numpy as np

from smc_post.core.autocorrelation import r_hat
from smc_post.core.estimator import Block
from smc_post.core.statistics import Record
from smc_post.core.tails import heavy_tail_index


@dataclass(frozen=True)
class Evidence(Record):
    """Each (m,).

    Attributes
    ----------
    invalid, constant, rejected
        As in `Block`.
    events
        How many draws differ from the commonest of the target's two extremes.
    r_hat, plain_effective
        How far the chains disagree, and how many independent draws they are worth.
    tail_index
        The Pareto shape, where one draw dominates.
    """

    invalid: np.ndarray
    constant: np.ndarray
    rejected: np.ndarray
    events: np.ndarray
    r_hat: np.ndarray
    plain_effective: np.ndarray
    tail_index: np.ndarray

    def columns(self) -> dict[str, np.ndarray]:
        return {}

    def contradictions(self) -> np.ndarray:
        return self.rejected


def evidence(block: Block) -> Evidence:
    draws, values = block.estimator.draws, block.targets.values
    disagreement = np.ones(len(values))
    if draws.dependence.serial:
        series = values if draws.weights is None else values * draws.weights
        disagreement = r_hat(draws.dependence.as_chains(series))
    return Evidence(
        block.invalid,
        block.constant,
        block.rejected,
        block.levels.events,
        disagreement,
        block.plain.effective,
        heavy_tail_index(values, draws.weights),
    )
