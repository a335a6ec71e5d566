"""The proposal of the paper's importance-sampling experiment, which SciPy lacks."""

import numpy as np
from scipy import stats


class _EdgeHeavy(stats.rv_continuous):
    """The density ``(12/7) ((u - 1/2)^2 + 1/2)`` on [0, 1], with SciPy's ``loc`` and ``scale``.

    The formula printed in the paper is not a density. This one has its constant and, as the paper says of
    it, grows toward the edges.
    """

    def _pdf(self, u: np.ndarray) -> np.ndarray:
        return 12 / 7 * ((u - 0.5) ** 2 + 0.5)

    def _cdf(self, u: np.ndarray) -> np.ndarray:
        return u * (4 * u**2 - 6 * u + 9) / 7

    def _ppf(self, probability: np.ndarray) -> np.ndarray:
        # The one real root of the cubic above.
        root = np.sqrt(2) * np.sinh(np.arcsinh(np.sqrt(2) * 7 / 4 * (probability - 0.5)) / 3)
        return np.clip(0.5 + root, 0, 1)


edge_heavy = _EdgeHeavy(a=0, b=1, name="edge_heavy")
