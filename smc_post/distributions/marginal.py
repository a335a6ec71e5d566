"""One interface to SciPy's univariate distributions: frozen or new-style, continuous or discrete."""

import warnings
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special, stats

from smc_post.distributions.quadrature import tail_rule
from smc_post.errors import InputError

_MOST_LEVELS = 2**20
_FARTHEST_SCORE = 8.0
_CLASSIC = ("cdf", "sf", "ppf", "isf")
_NEW_STYLE = ("cdf", "ccdf", "icdf", "iccdf")


class Marginal:
    """The distribution of one input.

    Attributes
    ----------
    source
        The SciPy object.
    lower, upper
        The ends of the support.
    family
        ``"uniform"``, ``"normal"``, ``"discrete"`` or ``"other"``.
    """

    def __init__(self, source: Any, name: str) -> None:
        classic = hasattr(source, "ppf")
        if isinstance(source, type) or not (classic or hasattr(source, "icdf")):
            raise InputError(
                f"The distribution of '{name}' is {source!r}, which is not a univariate SciPy distribution "
                "or a multivariate normal. Pass one with its parameters, such as scipy.stats.norm(0, 2)."
            )
        try:
            bounds = np.array(source.support(), dtype=float)
        except TypeError as error:
            raise InputError(
                f"The distribution of '{name}' lacks its parameters. Call it, as in scipy.stats.gamma(2)."
            ) from error
        if bounds.size != 2 or np.isnan(bounds).any():
            raise InputError(
                f"The distribution of '{name}' has invalid parameters, such as a scale that is not "
                "positive. Check them against SciPy's documentation."
            )
        self.source = source
        self.lower, self.upper = (float(bound) for bound in bounds.ravel())
        self.cdf, self.sf, self.ppf, self.isf = (
            getattr(source, method) for method in (_CLASSIC if classic else _NEW_STYLE)
        )
        self.family = _family(source)

    @property
    def discrete(self) -> bool:
        return self.family == "discrete"

    def log_density(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return self.source.logpmf(x) if self.discrete else self.source.logpdf(x)

    def quantile(self, u: np.ndarray) -> np.ndarray:
        # At exactly 0 or 1 SciPy returns an infinity, or a value below a discrete support.
        return np.asarray(self.ppf(np.clip(u, 2.0**-60, 1 - 2.0**-53)), dtype=float)

    def normal_scores(self, x: np.ndarray) -> np.ndarray:
        """Map a continuous input to a standard normal one."""
        if self.family == "normal":
            centre, spread = self.location_and_scale
            return (x - centre) / spread
        below = self.cdf(x)
        scores = special.ndtri(below)
        far = below > 0.999
        scores[far] = -special.ndtri(self.sf(x[far]))
        return np.clip(scores, -_FARTHEST_SCORE, _FARTHEST_SCORE)

    @cached_property
    def location_and_scale(self) -> tuple[float, float]:
        """The median and a spread that exists for every distribution. For a normal, its mean and sd."""
        if self.family == "uniform":
            return (self.lower + self.upper) / 2, (self.upper - self.lower) / 2
        low, centre, high = self.quantile(special.ndtr(np.array([-1.0, 0.0, 1.0])))
        return float(centre), float(high - low) / 2 or 1.0

    @cached_property
    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Increasing nodes and their probabilities. For a discrete input, its levels."""
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # SciPy complains in far tails, which are verified here.
            rule = self._levels() if self.discrete else None
            nodes, weights = rule or self._continuous_rule()
        return nodes[weights > 0], weights[weights > 0] / weights.sum()

    def _continuous_rule(self) -> tuple[np.ndarray, np.ndarray]:
        centre, spread = self.location_and_scale
        left, right = (tail_rule(partial(self._tail_quantile, side), centre, spread) for side in (0, 1))
        return np.r_[left[0][::-1], right[0]], np.r_[left[1][::-1], right[1]]

    def _tail_quantile(self, side: int, probability: np.ndarray) -> np.ndarray:
        """Quantiles of one tail, with NaN where SciPy cannot reach that far."""
        quantile, tail = ((self.ppf, self.cdf), (self.isf, self.sf))[side]
        x = np.full(probability.shape, np.nan)
        near = probability > 1e-13
        x[near] = quantile(probability[near])
        if near.all():
            return x
        try:
            far = quantile(probability[~near])
        except (ArithmeticError, RuntimeError, ValueError):
            return x
        if np.isinf((self.lower, self.upper)[side]):
            far = np.where(np.abs(tail(far) / probability[~near] - 1) < 0.5, far, np.nan)
        x[~near] = far
        return x

    def _levels(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Enumerate the support, or return None if it is so wide as to be continuous in effect."""
        listed = getattr(self.source, "dist", self.source)
        if hasattr(listed, "xk"):
            return listed.xk - listed.xk[0] + self.lower, np.asarray(listed.pk, dtype=float)
        centre, spread = self.location_and_scale
        if spread > _MOST_LEVELS / 16:
            return None
        reach = 64
        while True:
            levels = np.arange(max(self.lower, centre - reach), min(self.upper, centre + reach) + 1)
            mass = self.source.pmf(levels)
            if reach >= _MOST_LEVELS or (
                mass.sum() > 0.5 and mass[abs(levels - centre) > reach / 2].sum() < 1e-30
            ):
                return levels, mass
            reach *= 2


def _family(source: Any) -> str:
    generator = getattr(source, "dist", source)
    classes = {kind.__name__ for kind in type(generator).__mro__}
    if isinstance(generator, stats.rv_discrete) or "DiscreteDistribution" in classes:
        return "discrete"
    if classes & {"uniform_gen", "Uniform"}:
        return "uniform"
    return "normal" if classes & {"norm_gen", "Normal"} else "other"
