"""Controls from gradients whose points are unknown.

Such a gradient has mean zero, and so has its product with any function of the other inputs.
"""

import numpy as np

from smc_post.core.crossfit import Learner
from smc_post.core.folds import Rows
from smc_post.fitters.linear import NestedRidge
from smc_post.fitters.monomials import count_complete
from smc_post.fitters.score import stein
from smc_post.fitters.score.ladders import term_budget

_NAME = "Stein degree {}, with unplaced gradients"


def default_learners(frame: stein.Frame) -> list[Learner]:
    """Every gradient, and then the quadratic controls that the placed inputs allow."""
    training, gradient = frame.training, frame.training.density.gradient
    columns, budget = list(training.density.unplaced), term_budget(training)
    if gradient is None or not columns or len(columns) + frame.dim > budget:
        return []

    def unplaced(rows: Rows) -> np.ndarray:
        return np.ascontiguousarray(gradient[rows][:, columns].T)

    def products(rows: Rows) -> np.ndarray:
        values = frame.position(rows)[:, None] * unplaced(rows)
        return values.reshape(-1, values.shape[2])

    sizes = {_NAME.format(1): len(columns) + frame.dim}
    bases = [unplaced, stein.scores(frame)]
    quadratic = len(columns) * (1 + frame.dim) + count_complete(frame.dim, 2)
    if frame.dim and quadratic <= budget:
        sizes[_NAME.format(2)] = quadratic
        bases = [unplaced, stein.polynomials(frame, 2), products]
    return [NestedRidge(training, stein.concatenated(bases), sizes, np.zeros(max(sizes.values())))]
