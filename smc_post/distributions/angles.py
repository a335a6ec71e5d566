"""Distributions of angles, each on one turn of the circle.

SciPy is of two minds about them. Its quantiles lie on a turn that moves with ``loc``, while its ``rvs``
wraps the draws onto a fixed one; and the distribution function of `vonmises` rises past 1, turn after turn.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from smc_post.distributions.inversion import quantile_functions

# Where each family's own turn starts, in turns, before it is shifted and scaled.
_OWN_STARTS = {type(stats.vonmises): -0.5, type(stats.wrapcauchy): 0.0}
# Values that were rounded for a file may overstep their turn by this share of it.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Angle:
    """A circular SciPy distribution, whose own turn begins at `own_start`, on the turn from `start`."""

    source: Any
    period: float
    own_start: float
    start: float

    @classmethod
    def of(cls, source: Any) -> "Angle | None":
        """Return `source` on its own turn, or None if it is not circular."""
        family = getattr(source, "dist", None)
        if type(family) not in _OWN_STARTS:
            return None
        given = dict(zip((source.dist.shapes, "loc", "scale"), source.args, strict=False)) | source.kwds
        period = 2 * np.pi * float(given.get("scale", 1))
        start = float(given.get("loc", 0)) + _OWN_STARTS[type(family)] * period
        return cls(source, period, start, start)

    def turns_holding(self, low: float, high: float) -> list["Angle"]:
        """Return the usual turns that hold [low, high]: this one, then those about and above zero."""
        slack = _ROUNDING * self.period
        starts = [self.start, -self.period / 2, 0.0]
        if abs(high - low - self.period) < slack:
            starts.append(low)
        return [
            replace(self, start=start)
            for start in dict.fromkeys(starts)
            if start - slack <= low and high <= start + self.period + slack
        ]

    def support(self) -> tuple[float, float]:
        return self.start, self.start + self.period

    def logpdf(self, x: np.ndarray) -> np.ndarray:
        inside = np.abs((x - self.start) / self.period - 0.5) <= 0.5 + _ROUNDING
        own = self.own_start + np.clip((x - self.own_start) % self.period, *self._interior)
        return np.where(inside, self.source.logpdf(own), -np.inf)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return np.clip(self._unrolled_cdf(np.clip(x, *self.support())) - self._unrolled_cdf(self.start), 0, 1)

    def sf(self, x: np.ndarray) -> np.ndarray:
        return 1 - self.cdf(x)

    def ppf(self, probability: np.ndarray) -> np.ndarray:
        turns, within = np.divmod(probability + self._unrolled_cdf(self.start), 1)
        own = np.clip(
            quantile_functions(self.source)[0](within), self.own_start, self.own_start + self.period
        )
        return np.clip(own + turns * self.period, *self.support())

    def isf(self, probability: np.ndarray) -> np.ndarray:
        return self.ppf(1 - probability)

    @property
    def _interior(self) -> tuple[float, float]:
        """Offsets that rounding cannot carry out of SciPy's support."""
        margin = 4 * np.spacing(abs(self.own_start) + self.period)
        return margin, self.period - margin

    def _unrolled_cdf(self, x: np.ndarray | float) -> np.ndarray:
        turns, within = np.divmod(x - self.own_start, self.period)
        return turns + np.where(within > 0, self.source.cdf(self.own_start + within), 0)
