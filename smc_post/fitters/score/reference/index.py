"""An index: a smooth function x of the coordinates, with an exact gradient, that a target rises with.

It is linear in each coordinate, with slopes that may depend on one or two others, as an effect's does on its
scale. So it can take the place of one coordinate, the pivot, and the score follows by the chain rule.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from smc_post.fitters.score.reference.products import clipped, products

# The linear part searches this many coordinates, and so many of the strongest get slopes that vary.
_MOST_LINEAR, _MOST_VARYING = 128, 12
_MOST_MODULATORS, _DEGREE = 2, 3
_DRAWS_PER_TERM = 12
# A coordinate whose slope is below this share of the largest is not worth varying.
_LEAST_SLOPE = 0.03
# A modulator must take off this share of what is unexplained, and none is sought once so little is left.
_LEAST_IMPROVEMENT, _NEARLY_EXACT = 0.3, 1e-6
# The pivot's slope must stay above this share of its median, or the change of coordinates is near singular.
_STEADY = 0.05
# An index that explains less of the target's normal scores misplaces too many draws to gain.
_LEAST_R2 = 0.5


def _none() -> np.ndarray:
    return np.zeros(0, dtype=int)


@dataclass(frozen=True)
class Index:
    """``x = slopes . z + products(z[modulators]) . coefficients . [1, z[varying]]``.

    Attributes
    ----------
    terms
        How many coefficients were fitted to the target.
    """

    pivot: int
    slopes: np.ndarray
    terms: int = 0
    modulators: np.ndarray = field(default_factory=_none)
    varying: np.ndarray = field(default_factory=_none)
    coefficients: np.ndarray = field(default_factory=lambda: np.zeros((0, 1)))

    def substitute(self, z: np.ndarray, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coordinates (d, n) with x in place of the pivot, and the score in those."""
        x, gradient = self.slopes @ z, np.repeat(self.slopes[:, None], z.shape[1], axis=1)
        score = score.copy()
        if len(self.modulators):
            values, derivatives = products(z[self.modulators], _DEGREE)
            carried = self.coefficients @ np.vstack([np.ones_like(x), z[self.varying]])
            x = x + np.einsum("pi,pi->i", values, carried)
            gradient[self.varying] += self.coefficients[:, 1:].T @ values
            gradient[self.modulators] += np.einsum("hpi,pi->hi", derivatives, carried)
            of_pivot = self.coefficients[:, 1:] @ (self.varying == self.pivot)
            score[self.modulators] -= of_pivot @ derivatives / gradient[self.pivot]
        along = score[self.pivot] / gradient[self.pivot]
        score -= along * gradient
        z = z.copy()
        z[self.pivot], score[self.pivot] = x, along
        return z, score


def find_index(z: np.ndarray, y: np.ndarray, count: float) -> Index | None:
    """Fit an index of unit variance to y (n,) at standardised z (d, n), worth `count` distinct draws."""
    order = np.argsort(y)
    ranks = np.searchsorted(y[order], y, side="left") + np.searchsorted(y[order], y, side="right")
    scores = special.ndtri(ranks / (2 * len(y)))
    strength = z @ (scores - scores.mean())
    nearest = int(np.abs(strength).argmax())
    sign = np.sign(strength[nearest])
    if (np.diff(y[np.lexsort((y, sign * z[nearest]))]) >= 0).all():
        return Index(nearest, sign * (np.arange(len(z)) == nearest))

    linear = np.argsort(-np.abs(strength))[: int(max(min(_MOST_LINEAR, count / _DRAWS_PER_TERM), 1))]
    fit = _Fit(z, linear, _links(y, scores), scores)
    index, x, residuals = fit(_none(), _none())
    strong = np.argsort(-np.abs(index.slopes))[:_MOST_VARYING]
    strong = strong[np.abs(index.slopes[strong]) > _LEAST_SLOPE * np.abs(index.slopes).max()]
    while len(index.modulators) < min(_MOST_MODULATORS, len(z) - 1) and residuals.var() > _NEARLY_EXACT:
        modulators = np.append(index.modulators, _next_modulator(z, strong, residuals, index.modulators))
        varying = strong[~np.isin(strong, modulators)]
        terms = (special.comb(len(modulators) + _DEGREE, _DEGREE) - 1) * (1 + len(varying))
        if not len(varying) or terms + len(linear) > count / _DRAWS_PER_TERM:
            break
        richer, new_x, left = fit(modulators, varying)
        if richer.pivot < 0 or left.var() > (1 - _LEAST_IMPROVEMENT) * residuals.var():
            break
        index, x, residuals = richer, new_x, left
    return index if np.corrcoef(x, scores)[0, 1] ** 2 > _LEAST_R2 and index.pivot >= 0 else None


@dataclass(frozen=True)
class _Fit:
    """Finds the index, and the mix of `links` (k, n), that agree best: their first canonical pair."""

    z: np.ndarray
    linear: np.ndarray
    links: np.ndarray
    scores: np.ndarray

    def __call__(self, modulators: np.ndarray, varying: np.ndarray) -> tuple[Index, np.ndarray, np.ndarray]:
        """Return the index, its values (n,) and its residuals (n,). Its pivot is -1 if none is steady."""
        z, n = self.z, self.z.shape[1]
        values = products(z[modulators], _DEGREE)[0] if len(modulators) else np.zeros((0, n))
        carried = np.vstack([np.ones(n), z[varying]])
        design = np.vstack([z[self.linear], (values[:, None] * carried).reshape(-1, n)])
        design -= design.mean(axis=1, keepdims=True)
        gram, cross = design @ design.T, design @ self.links.T
        solved = np.linalg.solve(gram + 1e-9 * n * np.eye(len(gram)), cross)
        mix = np.linalg.eigh(cross.T @ solved)[1][:, -1]
        x = solved @ mix @ design
        factor = np.copysign(1 / max(x.std(), 1e-100), x @ self.scores)
        solution = factor * solved @ mix
        slopes = np.zeros(len(z))
        slopes[self.linear] = solution[: len(self.linear)]
        coefficients = solution[len(self.linear) :].reshape(len(values), len(carried))
        index = Index(int(np.abs(slopes).argmax()), slopes, len(design), modulators, varying, coefficients)
        if len(varying):
            index = replace(
                index, pivot=_pivot(slopes[varying, None] + coefficients[:, 1:].T @ values, varying)
            )
        return index, factor * x, factor * (mix @ self.links - x)


def _links(y: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return orthonormal functions (k, n) of the target, some mix of which should be linear in the index."""
    bends = np.maximum(y - np.quantile(y, [0.05, 0.25, 0.5, 0.75, 0.95])[:, None], 0)
    # The links that models use most are matched exactly.
    logs = [np.log(distance) for distance in (y, 1 - y) if distance.min() > 0]
    links = np.vstack([y, bends, *logs, scores, scores**2, scores**3])
    links -= links.mean(axis=1, keepdims=True)
    links /= np.maximum(np.abs(links).max(axis=1, keepdims=True), np.finfo(float).tiny)
    sizes, axes = np.linalg.eigh(links @ links.T)
    kept = sizes > 1e-11 * sizes[-1]
    return (axes[:, kept] / np.sqrt(sizes[kept])).T @ links


def _next_modulator(z: np.ndarray, strong: np.ndarray, residuals: np.ndarray, taken: np.ndarray) -> int:
    """Return the coordinate whose value and square best explain how the slopes vary."""
    w, probes = clipped(z), np.vstack([residuals, z[strong] * residuals])
    merit = ((w @ probes.T) ** 2).sum(axis=1) + (((w * w - 1) @ probes.T) ** 2).sum(axis=1)
    merit[taken] = -1
    return int(merit.argmax())


def _pivot(slopes: np.ndarray, varying: np.ndarray) -> int:
    """Return the coordinate with the largest of the `slopes` (k, n) that keep well clear of zero."""
    typical = np.median(slopes, axis=1)
    steady = (slopes * np.sign(typical)[:, None]).min(axis=1) > _STEADY * np.abs(typical)
    return int(varying[np.argmax(np.abs(typical) * steady)]) if steady.any() else -1
