"""Bases of mean zero from the score s: for any smooth field v that decays, ``E[div(v) + v . s] = 0``."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from smc_post.core.folds import Rows
from smc_post.fitters.monomials import Monomials, complete
from smc_post.fitters.score.hubs import Hubs, find_hubs
from smc_post.fitters.training import Basis, Training

# Bumps are centred between the quantiles that leave this share of the draws beyond them.
_BUMP_REACH = 0.01
# So many draws show the shape of the density well enough to choose a basis.
_TYPICAL_DRAWS = 2000


class Frame:
    """The draws and their scores, standardised or whitened. Constant and unplaced inputs are left out."""

    def __init__(self, training: Training) -> None:
        self._density, self.training = training.density, training
        x, weights = training.x, training.weights
        self._shares = np.full(len(x), 1 / len(x)) if weights is None else weights / weights.sum()
        varying = np.setdiff1d(np.flatnonzero(np.ptp(x, axis=0) > 0), self._density.unplaced).astype(int)
        self._varying = slice(None) if len(varying) == x.shape[1] else varying
        self.dim = len(varying)
        self.centre = (self._shares @ x)[self._varying, None]
        deviations = x[:, self._varying] - self.centre.T
        reach = np.ptp(deviations, axis=0)
        deviations /= reach
        self.scale = (reach * np.sqrt(np.einsum("ij,ij,i->j", deviations, deviations, self._shares)))[:, None]

    def position(self, rows: Rows) -> np.ndarray:
        """Return the standardised draws, (dim, rows)."""
        return np.ascontiguousarray((self._density.x[rows][:, self._varying].T - self.centre) / self.scale)

    def score(self, rows: Rows) -> np.ndarray:
        """Return the score with respect to the standardised draws, (dim, rows)."""
        assert self._density.gradient is not None
        return np.ascontiguousarray(self._density.gradient[rows][:, self._varying].T * self.scale)

    def in_own_units(self, score: np.ndarray) -> np.ndarray:
        """Undo `score`: map (dim, n) to a gradient (n, d) with respect to the inputs."""
        gradient = np.zeros((score.shape[1], self._density.x.shape[1]))
        gradient[:, self._varying] = (score / self.scale).T
        return gradient

    def whitened(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        forward, backward = self.whitening
        return forward @ self.position(rows), backward @ self.score(rows)

    def weigh(self, values: np.ndarray, rows: Rows) -> np.ndarray:
        """Turn functions of mean zero under a surrogate density into ones of mean zero under p."""
        if self._density.ratio is not None:
            values *= self._density.ratio[rows]
        return values

    @cached_property
    def typical_rows(self) -> np.ndarray:
        """Training rows that are spread evenly by weight, so that draws which hardly count are left out."""
        mass = self._shares**2
        if self._density.ratio is not None:
            mass = mass * np.minimum(self._density.ratio[self.training.rows], 1)
        levels = (np.arange(_TYPICAL_DRAWS) + 0.5) / _TYPICAL_DRAWS
        return np.unique(np.searchsorted(np.cumsum(mass), levels * mass.sum()))

    @cached_property
    def hubs(self) -> Hubs | None:
        return find_hubs(self.position(self.typical_rows), self.score(self.typical_rows))

    @cached_property
    def correlation(self) -> np.ndarray:
        rooted = self.position(self.training.rows) * np.sqrt(self._shares)
        return rooted @ rooted.T

    @cached_property
    def whitening(self) -> tuple[np.ndarray, np.ndarray]:
        """The maps of standardised draws, and of their scores, to uncorrelated coordinates."""
        variances, axes = np.linalg.eigh(self.correlation)
        sd = np.sqrt(np.maximum(variances, 1e-14))
        return (axes / sd) @ axes.T, (axes * sd) @ axes.T

    def knots(self, count: int) -> np.ndarray:
        """Return (count, dim): quantiles of each standardised input, as evenly spaced as a normal's."""
        edge = -special.ndtri(_BUMP_REACH)
        levels = special.ndtr(np.linspace(-edge, edge, count))
        return np.quantile(self.position(self.training.rows), levels, axis=1)


def concatenated(bases: Sequence[Basis]) -> Basis:
    return bases[0] if len(bases) == 1 else lambda rows: np.concatenate([basis(rows) for basis in bases])


def scores(frame: Frame) -> Basis:
    return lambda rows: frame.weigh(frame.score(rows), rows)


def polynomials(frame: Frame, degree: int) -> Basis:
    """``laplacian(g) + grad(g) . s`` for every monomial g up to `degree`, lowest degree first."""
    monomials = Monomials(complete(frame.dim, degree))
    return lambda rows: frame.weigh(monomials.stein(*frame.whitened(rows)), rows)


def coordinate_powers(z: np.ndarray, push: np.ndarray, degrees: range) -> np.ndarray:
    """Return ``(k - 1) z^(k-2) + z^(k-1) push`` for each degree k, stacked along a new first axis."""
    values = np.empty((len(degrees), *z.shape))
    lower, power = np.zeros(z.shape), np.ones(z.shape)
    for degree in range(1, degrees.stop):
        if degree in degrees:
            np.multiply(power, push, out=values[degree - degrees.start])
            values[degree - degrees.start] += (degree - 1) * lower
        lower, power = power, power * z
    return values


def coordinatewise(frame: Frame, degrees: range, neighbours: np.ndarray | None = None) -> Basis:
    """Fields that are a power of one input each.

    Each field points along its input's row of `neighbours`, a matrix with a unit diagonal. For a normal
    density, the correlation matrix makes the control a function of that input alone.
    """

    def basis(rows: Rows) -> np.ndarray:
        z, score = frame.position(rows), frame.score(rows)
        values = coordinate_powers(z, score if neighbours is None else neighbours @ score, degrees)
        return frame.weigh(values.reshape(-1, z.shape[1]), rows)

    return basis


def bumps(frame: Frame, count: int, neighbours: np.ndarray) -> Basis:
    """Fields that are a Gaussian bump along one input each, pointing as in `coordinatewise`."""
    knots = frame.knots(count)[..., None]
    widths = np.maximum(np.gradient(knots, axis=0), 0.02)

    def basis(rows: Rows) -> np.ndarray:
        offset = (frame.position(rows) - knots) / widths
        values = np.exp(-np.minimum(offset * offset, 200) / 2) * (
            neighbours @ frame.score(rows) - offset / widths
        )
        return frame.weigh(values.reshape(-1, offset.shape[2]), rows)

    return basis


def waves(frame: Frame, count: int, rng: np.random.Generator) -> Basis:
    """Random Fourier features of a Gaussian kernel, at a few length scales, in whitened coordinates."""
    frequencies = rng.normal(size=(count, frame.dim)) * rng.uniform(0.5, 1.6, (count, 1)) / np.sqrt(frame.dim)
    phases = rng.uniform(0, 2 * np.pi, (count, 1))
    curvature = (frequencies**2).sum(axis=1, keepdims=True)

    def basis(rows: Rows) -> np.ndarray:
        z, score = frame.whitened(rows)
        # One tangent gives both the sine and the cosine, at a fraction of their cost.
        half = np.tan((frequencies @ z + phases) / 2)
        squared = half * half
        return frame.weigh(
            ((1 - squared) * (frequencies @ score) - 2 * curvature * half) / (1 + squared), rows
        )

    return basis
