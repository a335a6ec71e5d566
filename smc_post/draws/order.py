"""What the order of the rows, and their repeats, say about how the draws were made.

Each function takes `probes` (k, n): some of the inputs and targets, all finite and none constant.
"""

import numpy as np
from scipy import special, stats

_MOST_TREND_TERMS = 12
_NEGLIGIBLE_RESIDUAL = 0.02
_MOST_RANKED = 50_000


def without_counters(probes: np.ndarray) -> np.ndarray:
    """Drop run numbers and steady clocks, which follow the rows whatever the draws are."""
    steps = np.diff(probes, axis=1) / np.ptp(probes, axis=1, keepdims=True)
    if not steps.size:
        return probes
    monotone = (steps > 0).all(axis=1) | (steps < 0).all(axis=1)
    return probes[~(monotone & (steps.std(axis=1) < 0.5 * np.abs(steps.mean(axis=1))))]


def is_autocorrelated(probes: np.ndarray, chance: float) -> bool:
    """Whether a probe resembles its previous value more than independent draws would, but for `chance`."""
    n = probes.shape[1]
    if not len(probes) or n < 8:
        return False
    # Clipping keeps two neighbouring outliers from looking like a chain.
    low, high = np.quantile(probes, [0.05, 0.95], axis=1, keepdims=True)
    centred = (np.clip(probes, low, high) - low) / np.where(high > low, high - low, 1)
    centred -= centred.mean(axis=1, keepdims=True)
    lagged = np.einsum("ki,ki->k", centred[:, 1:], centred[:, :-1])
    correlation = lagged / np.maximum((centred**2).sum(axis=1), 1e-300)
    return bool(correlation.max() * np.sqrt(n) > -special.ndtri(chance / len(probes)))


def is_only_sorted(probes: np.ndarray) -> bool:
    """Whether the rows are sorted by one probe, and a trend in that probe explains all their autocorrelation."""
    steps = np.diff(probes, axis=1)
    keys = np.flatnonzero((steps >= 0).all(axis=1) | (steps <= 0).all(axis=1))
    if not len(keys) or (steps == 0).all(axis=0).mean() > 0.5:  # A stuck chain may also only rise.
        return False
    ranks = stats.rankdata(probes[:, :_MOST_RANKED], axis=1)
    ranks = 2 * ranks / ranks.shape[1] - 1
    ranks -= ranks.mean(axis=1, keepdims=True)
    key = max(ranks[keys], key=lambda row: len(np.unique(row)))
    basis = np.polynomial.legendre.legvander(key, min(len(key) // 8, _MOST_TREND_TERMS))
    residuals = ranks - (basis @ np.linalg.lstsq(basis, ranks.T, rcond=1e-8)[0]).T
    unexplained = residuals.var(axis=1) > _NEGLIGIBLE_RESIDUAL * ranks.var(axis=1) + 1e-20
    return not is_autocorrelated(residuals[unexplained], 2e-3)


def find_twins(probes: np.ndarray, counted: np.ndarray) -> np.ndarray | None:
    """Return each draw's first exact copy, or None if chance explains the copies among the `counted` draws."""
    n = probes.shape[1]
    sample = probes[:, :: max(n // 32, 1)]
    magnitude = 10 ** np.floor(np.log10(np.abs(sample), where=sample != 0, out=np.zeros_like(sample)))
    digits = sample / magnitude * 1e3
    precise = ((np.abs(digits - np.round(digits)) > 1e-3) & (sample != np.round(sample))).mean(axis=1) > 0.5
    if not precise.any():
        return None
    first = _first_copies(probes)
    copies = (first != np.arange(n)).mean()
    if not 0 < copies < (0.75 if precise.sum() == 1 else 0.999):
        return None
    # Discrete or rounded inputs repeat by chance, and so does all that is computed from them.
    coarse = probes[~precise]
    log_cells = sum(np.log1p(np.ptp(row) / np.diff(np.unique(row)).min()) for row in coarse)
    if log_cells < 2 * np.log(n) and np.array_equal(_first_copies(coarse), first):
        return None
    twins = np.arange(len(counted))
    twins[counted] = np.flatnonzero(counted)[first]
    return twins


def _first_copies(probes: np.ndarray) -> np.ndarray:
    key = np.zeros(probes.shape[1])
    for index, row in enumerate(probes):
        key += np.cos(index) * (row - row[0]) / np.ptp(row)
    _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
    return first[inverse]
