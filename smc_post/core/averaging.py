"""The mean of weighted values, and each draw's influence on it."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Averager:
    """Averages values v that already carry their weights: ``v = w y``.

    With self-normalised weights, a constant y contributes ``w`` times itself, which is no error. With
    `exact` weights, ``w - 1`` has mean zero and serves as one more control, with a free coefficient.
    """

    weights: np.ndarray | None = None
    exact: bool = False

    def __call__(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split (..., n) into the estimate (...) and deviations (..., n) that sum to zero."""
        mean = values.mean(axis=-1)
        if self.weights is None:
            return mean, values - mean[..., None]
        if not self.exact:
            mean = mean / self.weights.mean()
            return mean, values - mean[..., None] * self.weights
        excess = self.weights - self.weights.mean()
        slope = values @ excess / max(excess @ excess, 1e-20 * len(excess))
        return mean - slope * (self.weights.mean() - 1), values - mean[..., None] - slope[..., None] * excess

    def shares(self, n: int) -> np.ndarray:
        """Return the part (n,) that each y has in its average. None is negative, and they sum to 1."""
        if self.weights is None:
            return np.full(n, 1 / n)
        shares = self.weights
        if self.exact:
            excess = self.weights - self.weights.mean()
            tilt = n * (self.weights.mean() - 1) / max(excess @ excess, 1e-20 * n)
            tilted = self.weights * np.maximum(1 - tilt * excess, 0)
            shares = tilted if tilted.any() else shares
        return shares / shares.sum()

    def take(self, rows: np.ndarray | slice) -> "Averager":
        return self if self.weights is None else Averager(self.weights[rows], self.exact)


def kish_size(weights: np.ndarray) -> float:
    """Return how many equally weighted draws would give a mean as precise."""
    if not weights.any():
        return 0.0
    relative = weights / weights.max()
    return float(relative.sum() ** 2 / (relative @ relative))
