"""Ending r where the draws end: with a window in a thin tail, and with a change of variable at a wall."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from smc_post.fitters.log_density.sample import Sample

# An end is a wall if this share of the draws lies within this many sd of it: a normal cut within 2 sd or so.
_CROWD, _CROWD_DEPTH = 0.015, 0.2
# The flatter the survey, the more its draws differ in weight, and the more must lie beyond an edge.
_VISITS_BEYOND = 9
# A window is best for its own input's mean at a rate near 1, and cheaper for all the others when steeper.
_RATE, _RATE_PER_INPUT, _STEEPEST = 1.3, 0.04, 4.0
# How fast a tail falls is read from its outermost visits. No window is slower than this, for each sd.
_TAIL_VISITS, _SLOWEST = 12, 0.5
# An end is a wall too if the fit expects more than this many visits beyond it. Past any other, r goes on
# until it has gained so many visits, or this share of its tail.
_PLAINLY_CUT, _VISITS_ADDED, _TAIL_ADDED = 7.0, 3.0, 0.9
# Walls can share a change of variables if their normals are this far from dependent.
_LEAST_INDEPENDENCE = 0.2
# The distribution function that opens a wall is a mixture of this many logistics, of this width in sd.
_KERNELS, _KERNEL_WIDTH = 24, 0.3
_FARTHEST_SCORE = 4.0


class Window(NamedTuple):
    """A factor (n,) between 0 and 1, and the gradient (dim, n) of its log."""

    value: np.ndarray
    slope: np.ndarray


class Slant(NamedTuple):
    """A wall that no single input has: its outward normal (dim,), and how far along that r may reach."""

    normal: np.ndarray
    end: float


class Gap(NamedTuple):
    """So many `visits` of r lie beyond the last draw along a `normal` (dim,), where a wall is possible."""

    normal: np.ndarray
    visits: float


class Edges:
    """Both ends of every input, and the `slants`. A fold's edges are the last draws of the other folds.

    The draws beyond an edge show what it costs. Where a tail thins out as the fit expects, r reaches a little
    past the last draw.

    Attributes
    ----------
    gaps
        What r may have there, and p lack.
    """

    def __init__(self, sample: Sample, gradient: np.ndarray, slants: list[Slant]) -> None:
        """`gradient` (dim, n_train) is that of the fit to ``log p``."""
        self._sample, dim = sample, sample.dim
        self._normals = np.vstack([-np.eye(dim), np.eye(dim), *(slant.normal for slant in slants)])
        outward = self._normals @ sample.z
        folds = sample.training.folds
        self._ends = np.array([outward[:, mask].max(axis=1) for mask in folds.masks()[: folds.count]])
        self._ends = np.minimum(self._ends, [*[np.inf] * (2 * dim), *(slant.end for slant in slants)])
        last = self._ends.max(axis=0)
        crowded = np.zeros(len(last), dtype=bool)
        for power, weights, visits in (sample.core, sample.survey):
            near = outward > last[:, None] - _CROWD_DEPTH / np.sqrt(power)
            crowded |= np.average(near, axis=1, weights=weights) > max(_CROWD, 3 / visits)
        tails = sample.core.short_of_end(outward, _TAIL_VISITS)
        outermost = outward >= tails[:, None]
        falling = -(self._normals @ sample.frame.correlation) @ gradient
        self._decay = np.array(
            [
                np.quantile(rates[rows], 0.5, weights=sample.weights[rows], method="inverted_cdf")
                for rates, rows in zip(falling, outermost, strict=True)
            ]
        )
        self._steepness = min(_RATE + _RATE_PER_INPUT * dim, _STEEPEST)
        self.gaps: list[Gap] = []
        if sample.training.weights is None:
            self._extend(tails, np.flatnonzero(~crowded[: 2 * dim]))
        else:
            # The last draw may weigh nothing, and then shows no cost. Some that count must lie beyond it.
            thin = sample.survey.short_of_end(outward, 1 + _VISITS_BEYOND * (1 - sample.survey.power))
            self._ends = np.minimum(self._ends, np.where(crowded, sample.core.short_of_end(outward, 2), thin))
        self._axes, self._walls = _wall_axes(self._normals, crowded)
        self._windowed = ~np.isin(np.arange(len(last)), self._walls)

    def _extend(self, tails: np.ndarray, edges: np.ndarray) -> None:
        """Move the `edges` outward, taking each tail as exponential from the level in `tails` on."""
        decay, ends = np.maximum(self._decay[edges], _SLOWEST), self._ends[:, edges]
        beyond = _TAIL_VISITS / np.expm1(np.clip(decay * (ends - tails[edges]), 1e-9, 50))
        added = np.minimum(_VISITS_ADDED / beyond, _TAIL_ADDED) * (beyond < _PLAINLY_CUT)
        self._ends[:, edges] -= np.log1p(-added) / decay
        # A wall at the last draw would meet the window this far open.
        visits = np.median(beyond * (1 - (1 - added) ** self._steepness), axis=0)
        self.gaps = list(map(Gap, self._normals[edges], visits))

    def window(self, fold: int, z: np.ndarray) -> Window:
        """Close at every edge but the walls that `open_walls` sends away.

        For a normal density, the factor ``1 - p(edge) / p`` leaves a linear target's control exact inside.
        """
        normals, ends = self._normals[self._windowed], self._ends[fold, self._windowed, None]
        length = np.maximum(ends, 1) * self._steepness
        # A long tail needs a wide window, or fits would hide their errors in a rim that holds no draw.
        rate = np.clip(self._steepness * self._decay[self._windowed, None], _SLOWEST, length)
        # That factor's depth is ``rate * gap - gap**2 / 2``. This agrees near the edge, and keeps rising.
        bend = np.maximum(1 + (ends - normals @ z) / length, 1)
        value, slope = closing(rate * length * np.log(bend))
        return Window(value.prod(axis=0), -normals.T @ (slope * rate / bend))

    def open_walls(self, z: np.ndarray, score: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Map all the draws (dim, n) and their scores to coordinates in which the walls are at infinity.

        Fields in those vanish across a wall but, unlike windowed ones, not along it. Also return which
        draws (n,) are within the walls.
        """
        within = np.ones(z.shape[1], dtype=bool)
        walled = np.flatnonzero((self._walls >= 0).any(axis=1))
        if len(walled):
            z, score = self._axes @ z, np.linalg.solve(self._axes.T, score)
        for axis in walled:
            ends = np.where(self._walls[axis] >= 0, self._ends[:, self._walls[axis]], np.inf) * [-1, 1]
            levels = (np.arange(_KERNELS) + 0.5) / _KERNELS
            centres = self._sample.quantile(z[axis, self._sample.training.rows], levels)
            mirrored = [2 * wall - centres for wall in np.median(ends, axis=0) if np.isfinite(wall)]
            centres = np.concatenate([centres, *mirrored])[:, None]
            for fold, rows in self._sample.stretches():
                z[axis, rows], score[axis, rows], inside = _opened(
                    z[axis, rows], score[axis, rows], centres, ends[fold]
                )
                within[rows] &= inside
        return z, score, within


def closing(depth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ``1 - exp(-depth)``, which is 0 at a negative depth, and the derivative of its log."""
    inside = depth > 1e-9
    value = -np.expm1(-np.where(inside, depth, 0))
    return value, np.divide(1 - value, value, out=np.zeros_like(value), where=inside)


def _wall_axes(normals: np.ndarray, crowded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return axes (dim, dim), each normal to its walls, and their numbers (dim, 2) below and above, or -1."""
    dim = normals.shape[1]
    axes = np.eye(dim)
    walls = np.where(crowded[: 2 * dim], np.arange(2 * dim), -1).reshape(2, dim).T.copy()
    for slant in 2 * dim + np.flatnonzero(crowded[2 * dim :]):
        parts = linalg.solve(axes.T, normals[slant])
        free = np.abs(parts) * (walls < 0).all(axis=1) / np.linalg.norm(parts)
        if free.max() > _LEAST_INDEPENDENCE:
            axis = free.argmax()
            axes[axis], walls[axis, 1] = normals[slant], slant
    return axes, walls


def _opened(
    values: np.ndarray, score: np.ndarray, centres: np.ndarray, walls: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return normal scores (n,) under a smooth distribution between `walls` (2,), and the score in them."""
    below = special.expit((values - centres) / _KERNEL_WIDTH)
    low, high = special.expit((walls - centres) / _KERNEL_WIDTH).sum(axis=0)
    level = (below.sum(axis=0) - low) / (high - low)
    inside = (values > walls[0]) & (values < walls[1]) & (level > 0) & (level < 1)
    kernels = below * (1 - below) / _KERNEL_WIDTH
    density = np.maximum(kernels.sum(axis=0), 1e-300)
    bending = (kernels * (1 - 2 * below)).sum(axis=0) / (_KERNEL_WIDTH * density)
    opened = np.where(inside, special.ndtri(level.clip(0, 1)), np.sign(level - 0.5) * _FARTHEST_SCORE)
    stretch = np.exp(-(opened**2) / 2) / np.sqrt(2 * np.pi) * (high - low) / density
    return opened, np.where(inside, (score - bending) * stretch - opened, 0), inside
