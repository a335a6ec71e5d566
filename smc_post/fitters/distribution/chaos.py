"""Sparse polynomial chaos: products of orthonormal polynomials, chosen from a graded dictionary."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import combinations, permutations
from math import comb, log

import numpy as np
from scipy import stats

from smc_post.core.crossfit import Learner
from smc_post.core.folds import Rows
from smc_post.distributions.joint import Joint
from smc_post.distributions.marginal import Marginal
from smc_post.distributions.orthonormal import OrthonormalPolynomials, finite_moments
from smc_post.fitters.sparse import SparseRegression
from smc_post.fitters.training import Features, Training

Factor = Callable[[np.ndarray], np.ndarray]
"""Maps one input (n,) to functions of it (k, n), each of mean zero."""

_HIGHEST_DEGREE = 16
_HIGHEST_UNBOUNDED_DEGREE = 8
_MOST_FACTORS = 5
# Each degree makes a term this much less likely, in nats, beyond the count of terms like it.
_SURPRISE_PER_DEGREE = 0.3
# A search takes time in proportion to candidates times terms. Many targets afford a fiftieth as much.
_MOST_CANDIDATES, _MOST_TERMS = 3000, 120
_MOST_SHARED_CANDIDATES, _MOST_SHARED_TERMS = 300, 24
# Among more candidates than this for each draw, chance fits outbid true terms.
_CANDIDATES_PER_DRAW = 25
# The dictionary's values at the draws then take 16 MB.
_DICTIONARY_NUMBERS = 2_000_000


class Products:
    """Products of functions of different independent inputs, which therefore have mean zero.

    `terms` is (P, factors, 2): an input, and the number of its function counted from 1, or 0 for none.
    """

    def __init__(
        self, joint: Joint, factors: Sequence[Factor], sizes: Sequence[int], terms: np.ndarray
    ) -> None:
        self._joint, self._factors = joint, factors
        starts = np.cumsum([0, *sizes])
        self._index = np.where(terms[..., 1] > 0, starts[terms[..., 0]] + terms[..., 1], 0)

    def __call__(self, x: np.ndarray, terms: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the values (P, n) at x (n, d)."""
        columns = self._joint.decorrelate(x).T
        parts = (factor(column) for factor, column in zip(self._factors, columns, strict=True))
        table = np.concatenate([np.ones((1, len(x))), *parts])
        index = self._index[terms]
        values = table[index[:, 0]]
        for position in index.T[1:]:
            present = np.flatnonzero(position)
            values[present] *= table[position[present]]
        return values


class SparseChaos(SparseRegression):
    """A sparse expansion in the inputs themselves or, if `gaussianised`, in their normal scores."""

    def __init__(self, training: Training, most_candidates: int, most_terms: int, gaussianised: bool) -> None:
        joint = training.joint
        made = {id(marginal): marginal for marginal in joint.marginals}
        made_factors = {key: _factor(marginal, gaussianised) for key, marginal in made.items()}
        factors, sizes = zip(*(made_factors[id(marginal)] for marginal in joint.marginals), strict=True)
        terms, surprise = _dictionary(sizes, most_candidates)
        self._products, self._x = Products(joint, factors, sizes, terms), training.density.x
        name = "sparse polynomial of normal scores" if gaussianised else "sparse polynomial"
        super().__init__(training, lambda rows: self._products(self._x[rows]), surprise, name, most_terms)

    def _evaluate(self, rows: Rows, terms: np.ndarray) -> np.ndarray:
        return self._products(self._x[rows], terms)

    def _features(self, terms: np.ndarray) -> Features:
        return partial(self._products, terms=terms)


def default_learners(training: Training) -> list[Learner]:
    """Expansions in the inputs and, where some are unbounded and not normal, in their normal scores."""
    joint, n = training.joint, training.folds.n_train
    if training.few_targets:
        candidates, terms = min(_MOST_CANDIDATES, _DICTIONARY_NUMBERS // n), _MOST_TERMS
    else:
        candidates, terms = _MOST_SHARED_CANDIDATES, _MOST_SHARED_TERMS
    candidates = max(min(candidates, _CANDIDATES_PER_DRAW * n), 2 * joint.dim)
    applies = {False: has_polynomials(joint), True: any(map(gains_from_normal_scores, joint.marginals))}
    return [SparseChaos(training, candidates, terms, scores) for scores in applies if applies[scores]]


def gains_from_normal_scores(marginal: Marginal) -> bool:
    return marginal.family == "other" and np.isinf(marginal.upper - marginal.lower)


def has_polynomials(joint: Joint) -> bool:
    return any(_degree(marginal) > 0 and marginal.lower < marginal.upper for marginal in joint.marginals)


def _degree(marginal: Marginal) -> int:
    """Return the highest degree whose polynomial has a variance, and tails that draws can pin down."""
    if np.isfinite(marginal.upper - marginal.lower):
        return _HIGHEST_DEGREE
    if marginal.family == "normal":
        return _HIGHEST_UNBOUNDED_DEGREE
    return finite_moments(marginal, _HIGHEST_UNBOUNDED_DEGREE) // 2


def _factor(marginal: Marginal, gaussianised: bool) -> tuple[Factor, int]:
    if gaussianised and gains_from_normal_scores(marginal):
        hermite = OrthonormalPolynomials(Marginal(stats.norm(), "score"), _HIGHEST_UNBOUNDED_DEGREE)
        return lambda x: hermite(marginal.normal_scores(x)), hermite.degree
    polynomials = OrthonormalPolynomials(marginal, _degree(marginal))
    return polynomials, polynomials.degree


@lru_cache(maxsize=8)
def _dictionary(sizes: tuple[int, ...], most: int) -> tuple[np.ndarray, np.ndarray]:
    """List the likeliest terms, and their surprise. Terms with the same degrees are equally likely."""
    candidates = []
    for degrees in _partitions(_HIGHEST_DEGREE, min(_MOST_FACTORS, len(sizes)), max(sizes)):
        able = [j for j, size in enumerate(sizes) if size >= degrees[-1]]
        orders = sorted(set(permutations(degrees)))
        if count := comb(len(able), len(degrees)) * len(orders):
            candidates.append((log(count) + _SURPRISE_PER_DEGREE * sum(degrees), count, able, orders))
    terms: list[list[tuple[int, int]]] = []
    surprise: list[float] = []
    for cost, count, able, orders in sorted(candidates):
        if terms and len(terms) + count > most:
            continue
        padding = [(0, 0)] * (_MOST_FACTORS - len(orders[0]))
        for inputs in combinations(able, len(orders[0])):
            for degrees in orders:
                if all(sizes[j] >= degree for j, degree in zip(inputs, degrees, strict=True)):
                    terms.append([*zip(inputs, degrees, strict=True), *padding])
                    surprise.append(cost)
    return np.array(terms), np.array(surprise)


def _partitions(total: int, parts: int, largest: int) -> Iterator[tuple[int, ...]]:
    """Yield the non-increasing tuples of at most `parts` degrees whose sum is at most `total`."""
    for first in range(1, min(total, largest) + 1) if parts else ():
        yield (first,)
        for rest in _partitions(total - first, parts - 1, first):
            yield (first, *rest)
