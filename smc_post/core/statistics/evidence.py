"""What the checks need to know of each target."""

from dataclasses import dataclass

import numpy as np

from smc_post.core.convergence import rank_r_hat, rough_r_hat
from smc_post.core.estimator import Block
from smc_post.core.statistics import Record
from smc_post.core.tails import heavy_tail_index

# Ranking is slow. Beyond this many numbers, only the targets with a rough R-hat above the limit are ranked.
_ALWAYS_RANKED, _SURELY_MIXED = 1_000_000, 1.01
# The ranges of angles, in radians and in degrees. Draws that wrap come within this share of both ends.
_CIRCLES = ((-np.pi, np.pi), (0, 2 * np.pi), (-180, 180), (0, 360))
_NEAR_THE_CUT, _FEWEST_ANGLES = 0.02, 30
# Cutting the circle opposite the mean direction must leave at most this share of the variance.
_TIGHTER = 0.6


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
    circular_mean
        Where the target seems to be an angle that wraps, its mean direction, and elsewhere NaN.
    """

    invalid: np.ndarray
    constant: np.ndarray
    rejected: np.ndarray
    events: np.ndarray
    r_hat: np.ndarray
    plain_effective: np.ndarray
    tail_index: np.ndarray
    circular_mean: np.ndarray

    def columns(self) -> dict[str, np.ndarray]:
        return {}

    def contradictions(self) -> np.ndarray:
        return self.rejected


def evidence(block: Block) -> Evidence:
    draws, values = block.estimator.draws, block.targets.values
    return Evidence(
        block.invalid,
        block.constant,
        block.rejected,
        block.levels.events,
        _r_hat(block) if draws.dependence.serial else np.ones(len(values)),
        block.plain.effective,
        heavy_tail_index(values, draws.weights),
        _circular_means(block),
    )


def _r_hat(block: Block) -> np.ndarray:
    draws = block.estimator.draws
    series = block.targets.values if draws.weights is None else block.targets.values * draws.weights
    chains = draws.dependence.side_by_side(series)
    ranked = (block.start + np.arange(len(series))) * draws.size < _ALWAYS_RANKED
    found = np.ones(len(series))
    if not ranked.all():
        found = rough_r_hat(chains).astype(float)
        ranked |= found > _SURELY_MIXED
    if ranked.any():
        found[ranked] = rank_r_hat(chains[ranked])
    return found


def _circular_means(block: Block) -> np.ndarray:
    y, weights = block.y, block.estimator.draws.weights
    found = np.full(len(y), np.nan)
    least, most = y.min(axis=1), y.max(axis=1)
    for low, high in _CIRCLES if y.shape[1] >= _FEWEST_ANGLES else ():
        gaps = np.array([least - low, high - most]) / (high - low)
        for row in np.flatnonzero(((gaps > -1e-4) & (gaps < _NEAR_THE_CUT)).all(axis=0)):
            turns = np.exp(2j * np.pi * (y[row] - low) / (high - low))
            direction = np.angle(np.average(turns, weights=weights))
            about = np.angle(turns * np.exp(-1j * direction)) * (high - low) / (2 * np.pi)
            if np.average(about**2, weights=weights) < _TIGHTER * block.spread[row] ** 2:
                found[row] = low + (high - low) * (direction / (2 * np.pi) % 1)
    return found
