"""Any of SciPy's frozen distributions, confined to an interval."""

from typing import Any

import numpy as np
from scipy import stats

from smc_post.distributions.marginal import Marginal

# A discrete distribution is stored level by level.
_MOST_LEVELS = 100_000
# With less probability than this left, the bounds are surely in the wrong units.
_LEAST_MASS = 1e-12


class Truncated(stats.rv_continuous):
    """The distribution of `parent`, given that it lies between the bounds ``a`` and ``b``."""

    def __init__(self, parent: Marginal, **settings: Any) -> None:
        super().__init__(**settings)
        self.parent = parent
        self._below = parent.cdf(np.array([self.a, self.b]))
        self._above = parent.sf(np.array([self.a, self.b]))
        self.mass = float(self._between(0, self.b))

    def _updated_ctor_param(self) -> dict[str, Any]:
        """SciPy freezes a distribution by building it again from these."""
        return super()._updated_ctor_param() | {"parent": self.parent}

    def _logpdf(self, x: np.ndarray) -> np.ndarray:
        return self.parent.log_density(x) - np.log(self.mass)

    def _pdf(self, x: np.ndarray) -> np.ndarray:
        return np.exp(self._logpdf(x))

    def _cdf(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(self._between(0, x) / self.mass, 1)

    def _sf(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(self._between(1, x) / self.mass, 1)

    def _ppf(self, probability: np.ndarray) -> np.ndarray:
        return self._from_end(0, probability * self.mass)

    def _isf(self, probability: np.ndarray) -> np.ndarray:
        return self._from_end(1, -probability * self.mass)

    def _between(self, end: int, x: np.ndarray) -> np.ndarray:
        """Return the probability between x and one bound, from the parent's tail that is exact there."""
        if self._below[end] <= 0.5:
            return np.abs(self.parent.cdf(x) - self._below[end])
        return np.abs(self.parent.sf(x) - self._above[end])

    def _from_end(self, end: int, step: np.ndarray) -> np.ndarray:
        if self._below[end] <= 0.5:
            return np.clip(self.parent.ppf(np.clip(self._below[end] + step, 0, 1)), self.a, self.b)
        return np.clip(self.parent.isf(np.clip(self._above[end] - step, 0, 1)), self.a, self.b)


def truncate(source: Any, low: float, high: float) -> Any:
    """Return the frozen distribution `source`, given that it lies in [low, high]."""
    parent = Marginal(source, "the truncated input")
    if not low < high:
        raise ValueError("its lower bound must come first, as in truncate(norm(0, 1), -2, 3)")
    a, b = max(float(low), parent.lower), min(float(high), parent.upper)
    if parent.discrete:
        levels, weights = parent.quadrature
        kept = (a <= levels) & (levels <= b)
        if kept.sum() > _MOST_LEVELS or parent.rule.slack.max() > 0.01:
            raise ValueError(f"it keeps over {_MOST_LEVELS} levels, so declare a continuous family")
        if weights[kept].sum() > _LEAST_MASS:
            return stats.rv_discrete(values=(levels[kept], weights[kept] / weights[kept].sum()))()
    elif a < b and (family := Truncated(parent, a=a, b=b, name="truncated")).mass > _LEAST_MASS:
        return family()
    first, last = parent.quantile(np.array([0.001, 0.999]))
    raise ValueError(
        f"the bounds {low:g} and {high:g} leave none of a distribution that mostly lies between {first:.4g} "
        f"and {last:.4g}; give them in the input's own units"
    )
