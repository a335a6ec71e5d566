"""Step 3: one coefficient for each control, from held-out values."""

from collections.abc import Iterable

import numpy as np

from smc_post.core.dependence import squares

# A fit to noise improves the held-out sum of squares by about this many times its variance.
_CHANCE_IMPROVEMENT = 2.0
# Leaving out a fold also unbalances a design, so the jackknife overstates a fit's error at least twofold.
_JACKKNIFE_DISCOUNT = 0.5


def paper_alpha(rule: str, pairs: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Return the paper's ``W^-1 u`` (m, F), pooled over pairs of held-out values (m, F, r) and y (m, r).

    For ``"updated"`` the values are the controls c, ``W = mean(c c^T)`` and ``u = mean(c (y - mean y))``.
    For ``"original"`` they are the fits g, ``W = cov(g)`` and ``u = cov(g, y)``. A singular W gets the
    solution of least norm.
    """
    values, y = (np.concatenate(parts, axis=-1) for parts in zip(*pairs, strict=True))
    if rule == "original":
        values = values - values.mean(axis=2, keepdims=True)
    # Least squares on the values themselves, since forming W would square its condition number.
    norms = np.sqrt(squares(values))
    norms[norms < 1e-13 * np.sqrt(values.shape[2])] = np.inf
    inverse = np.linalg.pinv(values / norms[..., None], rcond=1e-9)
    return ((y - y.mean(axis=1, keepdims=True))[:, None, :] @ inverse)[:, 0] / norms


def safeguarded_alpha(errors: np.ndarray, count: float, noise: np.ndarray) -> np.ndarray:
    """Return coefficients (m, F) that are non-negative, sum to at most 1, and vanish without evidence.

    Parameters
    ----------
    errors
        (m, 1 + F, 1 + F): the covariance among the plain mean and the means corrected by each control
        alone. Working with these residuals, not the controls, keeps near-exact fits distinguishable.
    count
        The number of independent values behind `errors`.
    noise
        (m, F): further variance of each corrected mean, independent of the rest.
    """
    size = errors.shape[1]
    diagonal = np.arange(size)
    errors = errors.copy()
    errors[:, diagonal[1:], diagonal[1:]] += noise
    plain = np.maximum(errors[:, 0, 0], np.finfo(float).tiny ** 0.25)
    errors = np.where(np.isfinite(errors), errors / plain[:, None, None], np.where(np.eye(size), 1e30, 0))

    scale = np.sqrt(np.maximum(errors[:, diagonal, diagonal], 1e-34))
    correlation = errors / scale[:, :, None] / scale[:, None, :]
    correlation[:, diagonal, diagonal] = 1 + 1e-9
    shares = _non_negative_solve(correlation, 1 / scale) / scale
    shares /= shares.sum(axis=1, keepdims=True)

    best = np.maximum(np.einsum("mi,mij,mj->m", shares, errors, shares), 1e-34)
    evidence = max(count - 1, 0) * np.maximum(errors[:, 0, 0] - best, 0) / best
    return shares[:, 1:] * (1 - _CHANCE_IMPROVEMENT / np.maximum(evidence, _CHANCE_IMPROVEMENT))[:, None]


def _non_negative_solve(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Minimise ``b A b / 2 - t b`` over b >= 0, for a stack of problems, by dropping negative entries."""
    size = target.shape[1]
    active = np.ones(target.shape, dtype=bool)
    while True:
        restricted = np.where(active[:, :, None] & active[:, None, :], matrix, np.eye(size))
        solution = np.linalg.solve(restricted, (target * active)[..., None])[..., 0]
        negative = np.flatnonzero((solution < 0).any(axis=1))
        if not len(negative):
            return solution
        active[negative, solution[negative].argmin(axis=1)] = False


def error_covariance(residuals: np.ndarray, window: int) -> np.ndarray:
    """Return the covariance (m, F, F) among the means of `residuals` (m, F, n), which sum to zero.

    With a `window` above 1, sums over that many consecutive draws stand in for the draws, so that alpha
    minimises the variance of the mean of a chain. The draws' own covariance steadies the estimate.
    """
    n = residuals.shape[2]
    covariance = residuals @ residuals.transpose(0, 2, 1)
    if window > 1:
        batches = residuals[:, :, : n - n % window].reshape(*residuals.shape[:2], -1, window) @ np.ones(
            window
        )
        covariance = 0.25 * covariance + 0.75 * batches @ batches.transpose(0, 2, 1)
    return covariance / n**2


def design_share(corrections: np.ndarray) -> np.ndarray:
    """Return the share (m,) of a quasi-random design's correction that is signal.

    A correction is the design's error in integrating a fit. Part of it comes from the fit's own mistakes,
    and the jackknife over the folds' `corrections` (K, m) measures that part. Where it outweighs their
    mean, the design already beats the fit.
    """
    signal = corrections.mean(axis=0) ** 2
    noise = _JACKKNIFE_DISCOUNT * (len(corrections) - 1) * corrections.var(axis=0)
    return signal / np.maximum(signal + noise, np.finfo(float).tiny)
