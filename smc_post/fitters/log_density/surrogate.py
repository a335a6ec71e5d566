"""A smooth density r, fitted to the values of ``log p``, whose score stands in for the unknown one.

For any function c of mean zero under r, ``(r / p) c`` has mean zero under p, provided that r has no mass
where p has none. So r is a polynomial fit to ``log p`` times a window that closes before the draws end.
"""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
from scipy import linalg

from smc_post.core.crossfit import pieces
from smc_post.core.record import Density
from smc_post.fitters.linear import ridge_factors
from smc_post.fitters.monomials import Monomials, Term, complete, count_complete, powers
from smc_post.fitters.score.stein import Frame
from smc_post.fitters.training import Training

_DRAWS_PER_TERM = 6
_MOST_TERMS, _MOST_QUADRATIC_TERMS = 600, 1400
_HIGHEST_POWER = 6
# The window closes between two quantiles of the fit's leverage: the first pair that keeps r from
# exceeding p by much, in mean square. It also closes within _EDGE_WIDTH sd of the last draw.
_LEVERAGE_QUANTILES = ((0.9, 0.995), (0.75, 0.98), (0.5, 0.94))
_MOST_EXCESS = 0.02
_EDGE_WIDTH = 0.7
_MOST_INPUTS_PAIRED = 30


def with_surrogate(training: Training) -> Density | None:
    """Return the density with the score of r and ``r / p`` at each draw, or None if the draws are too few.

    Each draw takes them from the r that was fitted without its fold.
    """
    frame = Frame(training)
    terms = _terms(frame.dim, min(training.information / _DRAWS_PER_TERM, _MOST_TERMS))
    if not terms:
        return None
    density, folds, monomials = training.density, training.folds, Monomials(terms)
    assert density.log_density is not None
    log_p = density.log_density - np.median(density.log_density[training.rows])
    # Cross terms use whitened inputs, for conditioning; high powers use the inputs themselves.
    lift = np.vstack([frame.whitening[0], np.eye(frame.dim)])
    z = frame.position(training.rows)
    design = monomials.values(lift @ z)
    sizes = np.sqrt((design**2).mean(axis=1, keepdims=True))
    design /= sizes
    weighted = log_p[training.rows] * (1 if training.weights is None else training.weights)
    normals = _edge_normals(z, frame)
    projections = normals @ z

    score, log_ratio = np.zeros((frame.dim, len(log_p))), np.zeros(len(log_p))
    leverage, leverage_slope = np.zeros(len(log_p)), np.zeros_like(score)
    factors = ridge_factors(design, training, 1e-9)
    for fold, (factor, mask) in enumerate(zip(factors[: folds.count], folds.masks(), strict=False)):
        coefficients = linalg.cho_solve((factor, True), design @ (weighted * mask))[:, None]
        edges = projections[:, mask].min(axis=1, keepdims=True)
        for rows in (*pieces(folds.held_out[fold]), *pieces(folds.untrained[fold])):
            position = frame.position(rows)
            lifted = lift @ position
            values = monomials.values(lifted)
            dual = linalg.cho_solve((factor, True), values / sizes, check_finite=False) / sizes
            leverage[rows] = np.einsum("pi,pi->i", dual, values)
            leverage_slope[:, rows] = 2 * lift.T @ monomials.gradient(lifted, values, dual)
            log_window, slope = _log_step((normals @ position - edges) / _EDGE_WIDTH)
            log_ratio[rows] = (coefficients / sizes)[:, 0] @ values - log_p[rows] + log_window.sum(axis=0)
            score[:, rows] = lift.T @ monomials.gradient(lifted, values, coefficients / sizes)
            score[:, rows] += normals.T @ slope / _EDGE_WIDTH

    for opened, closed in np.log(np.quantile(leverage, _LEVERAGE_QUANTILES)):
        span = max(closed - opened, 0.1)
        log_window, slope = _log_step((closed - np.log(leverage)) / span)
        ratio = np.exp(np.minimum(log_ratio + log_window, 50))
        if (np.maximum(ratio - 1, 0) ** 2).mean() < _MOST_EXCESS:
            break
    score -= slope / (span * leverage) * leverage_slope
    return replace(density, gradient=frame.in_own_units(score * (ratio > 0)), ratio=ratio)


def _terms(dim: int, budget: float) -> list[Term]:
    """List the complete polynomial of the highest affordable degree, and then higher powers of each input."""
    degree = max(k for k in range(_HIGHEST_POWER + 1) if count_complete(dim, k) <= budget)
    if degree < 2 and count_complete(dim, 2) <= min(3 * budget, _MOST_QUADRATIC_TERMS):
        degree = 2  # log p has no noise, so a quadratic needs few draws for each term.
    if dim == 0 or degree == 0 or 2 * dim > budget:
        return []
    spare = int(max(budget - count_complete(dim, degree), budget / 2) // dim)
    power = min(spare, _HIGHEST_POWER)
    return [*complete(dim, degree), *(powers(range(dim, 2 * dim), power) if power > degree else [])]


def _edge_normals(z: np.ndarray, frame: Frame) -> np.ndarray:
    """Return directions (k, dim), scaled to unit spread, along which r must end where the draws do.

    Both ends of every input count. So does any sum or difference of inputs at whose end the draws crowd,
    as they do against an ordering or a simplex.
    """
    unit = np.eye(frame.dim)
    raw = unit * frame.scale / frame.scale.max()
    pairs = combinations(raw, 2) if frame.dim <= _MOST_INPUTS_PAIRED else pairwise(raw)
    slanted = np.array([raw.sum(axis=0), *(a + sign * b for a, b in pairs for sign in (1, -1))])
    slanted /= np.maximum((slanted @ z).std(axis=1, keepdims=True), 1e-12)
    slanted = np.vstack([slanted, -slanted])
    projections = slanted @ z
    near_edge = (projections < projections.min(axis=1, keepdims=True) + 0.2).mean(axis=1)
    crowded = near_edge > max(0.005, 8 / z.shape[1])
    return np.vstack([unit, -unit, slanted[crowded & (frame.dim > 1)]])


def _log_step(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of a smooth step from 0 at u = 0 to 1 at u = 1, and that log's derivative."""
    inside = np.clip(u, 1e-100, 1)
    log_step = np.where(u > 0, np.log(inside**2 * (3 - 2 * inside)), -np.inf)
    return log_step, np.where(u > 0, 6 * (1 - inside) / (inside * (3 - 2 * inside)), 0)
