"""Where a surrogate density reaches past the draws. A wall may stand there, which no draw can rule out."""

from dataclasses import dataclass, replace

import numpy as np

# Should a wall stand right behind the draws, the bias must lie within a 95% interval.
_ERROR_PER_BIAS = 0.6


@dataclass(frozen=True)
class Overhangs:
    """The surrogate's `masses` (E,) beyond E edges, and the `rows` (E, k) of the draws nearest to each."""

    masses: np.ndarray
    rows: np.ndarray

    def reordered(self, order: np.ndarray) -> "Overhangs":
        """Return the same, for draws among which the present row i is ``order[i]``."""
        return replace(self, rows=order[self.rows])

    def error(self, y: np.ndarray, means: np.ndarray) -> np.ndarray:
        """Return the standard error (m,) that allows for walls, of the `means` (m,) of y (m, n)."""
        biases = self.masses * (y[:, self.rows].mean(axis=2) - means[:, None])
        return _ERROR_PER_BIAS * np.linalg.norm(biases, axis=1)


NO_OVERHANGS = Overhangs(np.zeros(0), np.zeros((0, 1), dtype=int))
