"""How exactly the fitters can centre their functions under a distribution."""

import warnings
from functools import lru_cache

import numpy as np
from scipy import stats

from smc_post.distributions.joint import Joint
from smc_post.distributions.marginal import Marginal
from smc_post.distributions.orthonormal import OrthonormalPolynomials, finite_moments

# Smooth outputs have little of their variance above this degree, so these polynomials stand for any fit.
_PROBE_DEGREE = 4
# Normal scores are optional for an independent input, and are used only if they are this exact.
_EXACT_SCORES = 1e-8
_MARGINALS_REMEMBERED = 256
# A fit continues an output past the last draw about as well as a polynomial of this degree that has seen so
# many units of the normal score. Little probability lies farther on than the second span.
_CONTINUATION_DEGREE, _SEEN_SPAN, _UNSEEN_SPAN = 5, 2.0, 2.5


def centring_error(joint: Joint) -> np.ndarray:
    """Return (d,) the error that each input's quadrature may leave in the mean of a fit of unit variance."""
    errors = np.array([_quadrature_error(marginal) for marginal in joint.marginals])
    for j, marginal in enumerate(joint.marginals):
        if j in joint.correlated or takes_normal_scores(marginal):
            errors[j] = max(errors[j], _score_error(marginal))
    return errors


def takes_normal_scores(marginal: Marginal) -> bool:
    """Whether an input is continuous and unbounded, and its normal scores are truly normal.

    They are not where SciPy's distribution function is inexact, or where much of the probability lies within
    rounding of a bound, as for ``gamma(0.05, loc=1)``.
    """
    unbounded = not marginal.discrete and np.isinf(marginal.upper - marginal.lower)
    return bool(unbounded and _score_error(marginal) < _EXACT_SCORES)


def bend_error(joint: Joint, x: np.ndarray) -> float:
    """Return the error in the mean of a fit of unit variance that is made in the normal scores of x (n, d).

    An output is smooth in the inputs. Near a bound, an input levels off as a function of its score, and if
    that happens beyond the outermost draw, neither the fit nor its residuals can show it.
    """
    errors = [
        _bend(marginal, sign, (sign * marginal.normal_scores(np.array([sign * (sign * column).max()])))[0])
        for j, (marginal, column) in enumerate(zip(joint.marginals, x.T, strict=True))
        for sign, bound in ((-1, marginal.lower), (1, marginal.upper))
        if np.isfinite(bound) and (j in joint.correlated or takes_normal_scores(marginal))
    ]
    return float(np.linalg.norm(errors))


def _bend(marginal: Marginal, sign: int, reach: float) -> float:
    """Return by how much a smooth continuation of the input past the score `reach` misses, on average."""
    seen, unseen = reach - np.linspace(0, _SEEN_SPAN, 16), reach + np.linspace(0, _UNSEEN_SPAN, 32)
    known, wanted = (marginal.from_normal_scores(sign * scores) for scores in (seen, unseen))
    missed = np.abs(np.polynomial.Polynomial.fit(seen, known, _CONTINUATION_DEGREE)(unseen) - wanted)
    return np.trapezoid(missed * stats.norm.pdf(unseen), unseen) / marginal.location_and_scale[1]


@lru_cache(maxsize=_MARGINALS_REMEMBERED)
def _quadrature_error(marginal: Marginal) -> float:
    if marginal.family in ("uniform", "normal"):
        return 0.0  # Their moments have formulas.
    centre, spread = marginal.location_and_scale
    polynomials = OrthonormalPolynomials(marginal, finite_moments(marginal, 2 * _PROBE_DEGREE) // 2)
    return marginal.rule.error(lambda x: np.vstack([np.arcsinh((x - centre) / spread), polynomials(x)]))


@lru_cache(maxsize=_MARGINALS_REMEMBERED)
def _score_error(marginal: Marginal) -> float:
    """Return how far from zero the means of Hermite polynomials of the normal scores are."""
    if marginal.family in ("uniform", "normal"):
        return 0.0
    nodes, weights = marginal.quadrature
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # SciPy complains in far tails, which is what is measured here.
        z = marginal.normal_scores(nodes[weights > 1e-18])
    hermite = np.array([z, (z**2 - 1) / np.sqrt(2), (z**3 - 3 * z) / np.sqrt(6)])
    return float(np.nan_to_num(np.abs(hermite @ weights[weights > 1e-18]).max(), nan=1.0))
