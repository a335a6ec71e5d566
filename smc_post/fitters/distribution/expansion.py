"""Any function of the inputs as a sum of orthonormal terms, whose variance splits exactly among them."""

import numpy as np
from scipy import linalg, special
from scipy.stats import qmc

from smc_post.core.streams import stream
from smc_post.distributions.joint import Joint
from smc_post.fitters.distribution.chaos import dictionary

# The dictionary's values at the probes then take 65 MB, and five probes stand behind each chosen term.
_PROBES, _CANDIDATES, _MOST_TERMS = 2048, 4000, 400
_TERMS_PER_ROUND = 40
# Half of the probes reach this much farther along each unbounded input, where the high degrees live.
_STRETCH = 1.7
_RIDGE = 1e-13
# This ridge gives each coefficient's rough size. Its noise is this many times that of independent misfits.
_FIRST_RIDGE, _CORRELATED_MISFIT = 0.05, 30.0
_PROBING = 3


class Expansion:
    """A dictionary of orthonormal terms, and the points at which a function is probed to expand it.

    Attributes
    ----------
    probes, cube
        (k, d): the points, and where they lie in the unit cube.
    members
        (groups, P): whether a term involves each of the joint's independent groups of inputs.
    """

    def __init__(self, joint: Joint) -> None:
        self.products, _ = dictionary(joint, max(_CANDIDATES, 2 * joint.dim), gaussianised=True)
        inputs = np.where(self.products.terms[..., 1] > 0, self.products.terms[..., 0], -1)
        self.members = np.array([np.isin(inputs, group).any(axis=1) for group in joint.groups])
        self.cube, weights = _probes(joint)
        self.probes = joint.from_unit_cube(self.cube)
        self._roots = np.sqrt(weights / weights.sum())
        self._values = self.products(self.probes) * self._roots

    def choose(self, values: np.ndarray, tolerance: float) -> np.ndarray:
        """Return terms that leave at most the variance `tolerance` of the `values` (k,) at the probes."""
        terms = np.zeros(0, dtype=int)
        while True:
            design, rooted = self._design(terms), values * self._roots
            residual = rooted - _solve(design @ design.T, 0.0, design @ rooted) @ design
            if residual @ residual <= tolerance or len(terms) >= min(_MOST_TERMS, len(self._values)):
                return terms
            overlap = np.abs(self._values @ residual)
            overlap[terms] = -1
            terms = np.union1d(terms, np.argsort(-overlap)[:_TERMS_PER_ROUND])

    def project(self, values: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Return the mean and the coefficients (..., 1 + terms) of like functions with `values` (..., k).

        High terms have much of their variance beyond any probe, where a fit to a kink would let them soar. So
        each is shrunk as far as it is lost in the misfit.
        """
        design, rooted = self._design(terms), values.reshape(-1, len(self._roots)) * self._roots
        gram, typical = design @ design.T, rooted.mean(axis=0)
        misfit = np.sum((typical - _solve(gram, 0.0, design @ typical) @ design) ** 2)
        rough = _solve(gram, _FIRST_RIDGE, design @ typical)
        noise = _CORRELATED_MISFIT * misfit / len(typical)
        ridge = noise / (rough**2 + noise + np.finfo(float).tiny)
        return _solve(gram, ridge, design @ rooted.T).T.reshape(*values.shape[:-1], -1)

    def _design(self, terms: np.ndarray) -> np.ndarray:
        return np.vstack([self._roots, self._values[terms]])


def _solve(gram: np.ndarray, ridge: np.ndarray | float, moments: np.ndarray) -> np.ndarray:
    return linalg.lu_solve(linalg.lu_factor(gram + (ridge + _RIDGE) * np.eye(len(gram))), moments)


def _probes(joint: Joint) -> tuple[np.ndarray, np.ndarray]:
    """Return points (k, d) of the unit cube, for the distribution and from a wider one, and their weights."""
    cube = qmc.Sobol(joint.dim, rng=stream(_PROBING)).random(_PROBES) + 2.0**-31
    unbounded = np.isinf(joint.bounds).any(axis=0)
    unbounded[joint.correlated] = True
    scores = special.ndtri(cube[:, unbounded])
    scores[_PROBES // 2 :] *= _STRETCH
    cube[:, unbounded] = special.ndtr(scores)
    log_ratio = ((1 - _STRETCH**-2) * scores**2 / 2 - np.log(_STRETCH)).sum(axis=1)
    return np.clip(cube, 2.0**-53, 1 - 2.0**-53), special.expit(-log_ratio)
