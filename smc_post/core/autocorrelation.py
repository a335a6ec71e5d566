"""Effective sample size and R-hat for many series at once."""

import numpy as np
from scipy import fft


def effective_size(chains: np.ndarray) -> np.ndarray:
    """Return the ESS (m,) for the mean of each series in `chains` (m, chains, draws).

    This is the split-chain estimator with Geyer's initial monotone sequence, as in ArviZ's
    ``ess(method="mean")``, but vectorised and free of any absolute threshold for a constant.
    """
    halves = split_chains(chains)
    length = halves.shape[2]
    # Most series decorrelate within a few lags, and those need far less padding.
    sizes, ended = _effective_size(halves, min(length, max(length // 8, 40)))
    if not ended.all():
        sizes[~ended] = _effective_size(halves[~ended], length)[0]
    return sizes


def _effective_size(halves: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the ESS from the first `lags` autocorrelations, and whether the sum ended within them."""
    series, count, length = halves.shape
    means = halves.mean(axis=2)
    padded = np.zeros((series, count, fft.next_fast_len(length + lags, real=True)))
    np.subtract(halves, means[..., None], out=padded[..., :length])
    spectrum = fft.rfft(padded).view(float)
    power = np.einsum("mck,mck->mk", spectrum, spectrum)
    covariance = fft.irfft(power[:, ::2] + power[:, 1::2], padded.shape[2])[:, :lags] / (count * length)

    total = covariance[:, 0] + means.var(axis=1, ddof=1)
    within = covariance[:, :1] * length / (length - 1)
    rho = 1 - (within - covariance) / np.where(total > 0, total, 1)[:, None]
    rho[:, 0] = 1

    last = max((lags - 3) // 2, 0)
    even = rho[:, : 2 * last + 1 : 2]
    pairs = even + rho[:, 1 : 2 * last + 2 : 2]
    ended = pairs <= 0
    ended[:, last] = True
    stop = ended.argmax(axis=1)
    summed = (np.minimum.accumulate(pairs, axis=1) * (np.arange(last + 1) < stop[:, None])).sum(axis=1)
    rows = np.arange(series)
    extra = np.where((even[rows, stop] > 0) | (pairs[rows, stop] >= 0), even[rows, stop], 0)
    size = count * length
    sizes = np.where(total > 0, size / np.maximum(2 * summed - 1 + extra, 1 / np.log10(size)), size)
    return sizes, (stop < last) | (lags == length) | (total <= 0)


def r_hat(chains: np.ndarray) -> np.ndarray:
    """Return the split R-hat (m,) of `chains` (m, chains, draws); 1 for a constant."""
    halves = split_chains(chains)
    length = halves.shape[2]
    within = halves.var(axis=2, ddof=1).mean(axis=1)
    between = halves.mean(axis=2).var(axis=1, ddof=1)
    ratio = between / np.maximum(within, 1e-12 * between + np.finfo(float).tiny)
    return np.where(between > 0, np.sqrt((length - 1) / length + ratio), 1.0)


def split_chains(chains: np.ndarray) -> np.ndarray:
    """View (m, chains, draws) as halves of chains. An odd count loses its middle draw."""
    series, count, length = chains.shape
    if length % 2:
        chains = np.delete(chains, length // 2, axis=2)
    return chains.reshape(series, 2 * count, length // 2)
