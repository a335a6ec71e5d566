"""Coordinates in which a squared-exponential kernel has a known mean under the inputs' distribution."""

import numpy as np
from scipy import special

from smc_post.distributions.accuracy import takes_normal_scores
from smc_post.distributions.joint import Joint

_MOST_NODES = 5000


class KernelSpace:
    """Inputs scaled to about unit spread. Unbounded and correlated ones become their normal scores."""

    def __init__(self, joint: Joint) -> None:
        self._marginals = joint.marginals
        self._rules: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._uniform: list[int] = []
        self._normal: list[int] = []
        self._inputs: list[tuple[int, float, float]] = []
        for j, marginal in enumerate(joint.marginals):
            centre, spread = marginal.location_and_scale
            if j in joint.correlated or takes_normal_scores(marginal):
                self._normal.append(len(self._inputs))
            elif marginal.family == "uniform":
                self._uniform.append(len(self._inputs))
                spread /= np.sqrt(3)
            else:
                nodes, weights = marginal.quadrature
                nodes, weights = nodes[weights > 1e-18], weights[weights > 1e-18]
                if len(nodes) > _MOST_NODES:
                    continue
                self._rules[len(self._inputs)] = (nodes - centre) / spread, weights
            self._inputs.append((j, centre, spread))
        normal = [self._inputs[position][0] for position in self._normal]
        self._correlation = joint.correlation[np.ix_(normal, normal)]
        self.dim = len(self._inputs)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Map draws (n, d) to coordinates (n, dim)."""
        t = np.empty((len(x), self.dim))
        for position, (j, centre, spread) in enumerate(self._inputs):
            scored = position in self._normal
            t[:, position] = (
                self._marginals[j].normal_scores(x[:, j]) if scored else (x[:, j] - centre) / spread
            )
        return t

    def means(self, centres: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Return ``E[exp(-|(t - centre) / lengths|^2 / 2)]`` (n,) for `centres` (n, dim)."""
        t, width = centres[:, self._uniform], np.sqrt(2) * lengths[self._uniform]
        mass = special.erf((np.sqrt(3) - t) / width) + special.erf((np.sqrt(3) + t) / width)
        means = (mass * width * np.sqrt(np.pi / 48)).prod(axis=1)
        if self._normal:
            t, width = centres[:, self._normal], lengths[self._normal]
            factor = np.linalg.cholesky(np.eye(len(width)) + self._correlation / np.outer(width, width))
            distance = (np.linalg.solve(factor, (t / width).T) ** 2).sum(axis=0)
            means *= np.exp(-distance / 2) / np.diag(factor).prod()
        for position, (nodes, weights) in self._rules.items():
            values, inverse = np.unique(centres[:, position], return_inverse=True)
            means *= (np.exp(-(((values[:, None] - nodes) / lengths[position]) ** 2) / 2) @ weights)[inverse]
        return means


def kernel(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return ``exp(-|a - b|^2 / 2)`` (len(a), len(b)) for points already divided by their length scales."""
    exponent = a @ b.T
    exponent -= np.einsum("ij,ij->i", a, a)[:, None] / 2
    exponent -= np.einsum("ij,ij->i", b, b) / 2
    return np.exp(np.maximum(exponent, -200, out=exponent), out=exponent)
