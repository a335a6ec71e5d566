"""Making targets safe to fit: finite, centred and of unit spread."""

import numpy as np

from smc_post.core.crossfit import Targets
from smc_post.core.dependence import squares


def patch_invalid(y: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Count each target's non-finite draws, and blank those targets. Draws of zero weight do not count."""
    bad = ~np.isfinite(y)
    if not bad.any():
        return y, np.zeros(len(y), dtype=int)
    counts = (bad if weights is None else bad[:, weights > 0]).sum(axis=1)
    stand_in = y[:, [_heaviest(weights)]]
    return np.where(counts[:, None] > 0, 0.0, np.where(bad, stand_in, y)), counts


def standardise(y: np.ndarray, weights: np.ndarray | None) -> Targets:
    """Centre and scale without overflow, and so that a constant becomes exactly zero."""
    anchor = y[:, [_heaviest(weights)]]
    values = y - anchor
    if weights is not None:
        values[:, weights == 0] = 0
    reach = np.maximum(values.max(axis=1), -values.min(axis=1))[:, None]
    reach[reach == 0] = 1
    values /= reach
    shift = np.average(values, axis=1, weights=weights)[:, None]
    values -= shift
    second = squares(values) / y.shape[1] if weights is None else values**2 @ weights / weights.sum()
    scale = np.sqrt(np.where(second > 0, second, 1))[:, None]
    values /= scale
    return Targets(values, anchor + reach * shift, reach * scale)


def standardised_rows(y: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Return targets (m, n) as the fitters will see them."""
    return standardise(patch_invalid(y, weights)[0], weights).values


def _heaviest(weights: np.ndarray | None) -> int:
    return 0 if weights is None else int(weights.argmax())
