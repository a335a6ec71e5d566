"""A rule that integrates smooth functions against any univariate distribution, and knows how well it does."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# In normal scores. The last leaves out a probability of 1e-98.
_EDGES = np.concatenate([np.arange(0, 2, 0.125), np.arange(2, 8, 0.5), np.arange(8, 21, 1.0)])
# Thirty halvings confine a gap in the density to a probability of 1e-10.
_MOST_BISECTIONS = 30
# Each kink keeps one panel rough, so this allows a histogram of thousands of bins.
_MOST_PANELS = 2000
# Past a kink, one half of a panel is smooth. Where both halves stay rough, and by less than this, the
# quantiles are only noisy, and halving again would double the cost for nothing.
_NOISE = 1e-10

Function = Callable[[np.ndarray], np.ndarray]


class Rule(NamedTuple):
    """Nodes (k,) and their probabilities, with what is known against them.

    Attributes
    ----------
    slack
        (k,): how far each node may be from its true place.
    beyond
        (2,): the probability that is missing below the first node, and above the last.
    """

    nodes: np.ndarray
    weights: np.ndarray
    slack: np.ndarray
    beyond: np.ndarray

    def error(self, functions: Function) -> float:
        """Estimate the largest error in the means of `functions`, which maps x (k,) to values (p, k)."""
        values = functions(self.nodes)
        misplaced = np.abs(functions(self.nodes + self.slack) - values) @ self.weights
        # A function that grows is larger still, on average, in the part of the tail that is missing.
        missing = 2 * (1 + np.abs(values[:, [0, -1]])) @ self.beyond
        return float((misplaced + missing).max(initial=0))


def tail_rule(quantile: Function, density: Function, centre: float, spread: float) -> Rule:
    """Return the rule for one half of a distribution, ordered from the median outward.

    `quantile` maps a tail probability in (0, 1/2) to a value. Substituting ``Phi(-z)`` for that
    probability makes tails and endpoint singularities smooth in z, which Gauss-Legendre panels then
    integrate. Panels are bisected where the density has a kink or a gap.

    The `density` is an independent witness: over each panel, the rule's integral of its reciprocal must be
    the panel's width.
    """
    lower, upper, x = _smooth_panels(quantile, centre, spread)
    weight = _panels(lower, upper)[1]
    edges = quantile(special.ndtr(-np.r_[lower, upper[-1]]))
    width = np.abs(np.diff(edges))
    reached = np.logical_and.accumulate(np.isfinite(x).all(axis=1) & np.isfinite(width))
    lower, upper, x, weight, width = (array[reached] for array in (lower, upper, x, weight, width))
    # The discrepancies of the panels within one unit of z may add up.
    discrepancy = np.fmin(np.abs((weight / density(x)).sum(axis=1) - width), width)
    slack = discrepancy / np.maximum(upper - lower, _EDGES[1])
    beyond = np.array([0, special.ndtr(-upper.max(initial=0))])
    return Rule(x.ravel(), weight.ravel(), np.repeat(slack, len(_NODES)), beyond)


def _smooth_panels(quantile: Function, centre: float, spread: float) -> tuple[np.ndarray, ...]:
    """Return the lower and upper edges (panels,), in order, and the quantiles (panels, nodes) within."""

    def measure(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z, weight = _panels(lower, upper)
        x = quantile(special.ndtr(-z))
        return x, (np.arcsinh((x - centre) / spread) * weight).sum(axis=1)

    lower, upper = _EDGES[:-1], _EDGES[1:]
    x, whole = measure(lower, upper)
    done = []
    for round_ in range(_MOST_BISECTIONS + 1):
        middle = (lower + upper) / 2
        starts, ends = np.r_[lower, middle], np.r_[middle, upper]
        finer, halves = measure(starts, ends)
        change = np.abs(whole - halves.reshape(2, -1).sum(axis=0)) / (1 + abs(centre) / spread)
        rough = change > 1e-14
        if round_:
            rough &= ~np.tile((rough & (change < _NOISE)).reshape(2, -1).all(axis=0), 2)
        if round_ == _MOST_BISECTIONS or rough.sum() > _MOST_PANELS:
            rough[:] = False
        done.append((lower[~rough], upper[~rough], x[~rough]))
        lower, upper, x, whole = (array[np.tile(rough, 2)] for array in (starts, ends, finer, halves))
        if not len(lower):
            break
    joined = [np.concatenate(parts) for parts in zip(*done, strict=True)]
    return tuple(array[np.argsort(joined[0])] for array in joined)


def _panels(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    half = ((upper - lower) / 2)[:, None]
    z = lower[:, None] + half * (_NODES + 1)
    return z, half * _WEIGHTS * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
