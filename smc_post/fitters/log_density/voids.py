"""Finding where r has mass and p has none, as behind a constraint that ties several inputs together.

Copies of the draws wander under r. Where p has a wall they pass through it, into space that no draw visits.
"""

from collections.abc import Callable, Iterator
from itertools import combinations, pairwise
from math import comb, log

import numpy as np

from smc_post.fitters.log_density.edges import Gap, Slant
from smc_post.fitters.log_density.sample import Sample

# Twice as many wanderers as independent draws lose little power. Each costs a fit's value at every step.
_WANDERERS_PER_VISIT, _FEWEST_WANDERERS, _STEPS = 2, 2000, 10
_MOST_INPUTS_PAIRED, _NEGLIGIBLE = 30, 0.03
# The surprise, in nats, that a search finds in a few of a hundred samples with no wall: beyond the log of
# the directions listed, beyond the log of the pairs turned, and times the log of the inputs when all turn.
_LISTED_MARGIN, _TURNED_MARGIN, _FREE_FACTOR = 3.0, 6.0, 8.5
# Within so many nats below and above those limits, a void is likelier to be chance, and a needless wall costs
# most of the gain. So it is left open, and allowed for in the error. Under weights, its mass is not known.
_SUSPECTED, _UNPROVEN = 2.5, 5.0
# A faint wall can leave a void no larger than chance does, so the largest always counts, up to this size.
_UNSUSPECTED_VISITS = 4.5
# One wall makes others likely, as along a curve, so they need only this share of the surprise.
_AFTER_A_WALL = 0.7
_BEYOND_DOUBT = 3
# More slanted walls than this trace a curve, which they cannot follow closely enough.
_MOST_SLANTS = 10
# The random search for a normal: its rounds, the tries in each, and its first and last step in sd.
_ROUNDS, _TRIES, _STEP_SIZES = 14, 32, (0.4, 0.02)
# Holes are looked for in pairs of inputs, as empty squares of these many cells of this width in sd.
_CELL, _CELLS, _SQUARES, _HOLE_MARGIN = 0.15, 56, (2, 3, 5, 8), 12.0


def wander(
    sample: Sample, log_r: Callable[[np.ndarray], np.ndarray], most: int, rng: np.random.Generator
) -> np.ndarray:
    """Return up to about `most` points (dim, k): draws, after Metropolis steps within their box."""
    survey = sample.survey
    count = int(
        np.clip(_WANDERERS_PER_VISIT * survey.visits, _FEWEST_WANDERERS, max(most, _FEWEST_WANDERERS))
    )
    low, high = sample.z.min(axis=1, keepdims=True), sample.z.max(axis=1, keepdims=True)
    # Crank-Nicolson steps keep a normal, so only the rest of r decides whether one is taken.
    step = min(0.8, 2 / np.sqrt(sample.dim))

    def excess(white: np.ndarray) -> np.ndarray:
        z = sample.backward @ white
        inside = ((z >= low) & (z <= high)).all(axis=0)
        return np.where(inside, survey.power * (log_r(z) + (white**2).sum(axis=0) / 2), -1e300)

    starts = rng.choice(len(survey.weights), count, p=survey.weights / survey.weights.sum())
    points = sample.forward @ sample.z[:, starts]
    level = excess(points)
    for _ in range(_STEPS):
        proposed = np.sqrt(1 - step**2) * points + step / np.sqrt(survey.power) * rng.normal(
            size=points.shape
        )
        reached = excess(proposed)
        taken = rng.exponential(size=count) > level - reached
        points, level = np.where(taken, proposed, points), np.where(taken, reached, level)
    return sample.backward @ points


class Voids:
    """Compares the draws with `points` (dim, k) from r, of which those `kept` (k,) are within its window.

    Attributes
    ----------
    slants
        The flat walls that were found.
    gaps
        A void that may be chance, or a wall.
    hole
        Inputs among which r still has mass and the draws none, or nothing.
    """

    def __init__(
        self, sample: Sample, points: np.ndarray, kept: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._sample, self._survey, self._rng = sample, sample.survey, rng
        # Draws far outside the survey would hide a wall from every normal but the exact one.
        surveyed = sample.survey.weights > _NEGLIGIBLE * sample.survey.weights.mean()
        self._draws, self._points = sample.z[:, surveyed].astype(np.float32), points.astype(np.float32)
        # If r were p, each further point beyond all the draws would be this much more surprising.
        self._surprises = (kept * np.log1p(sample.survey.visits / len(kept))).astype(np.float32)
        self._covariance = sample.backward @ sample.backward.T
        dim = sample.dim
        self._pairs = list(
            combinations(range(dim), 2) if dim <= _MOST_INPUTS_PAIRED else pairwise(range(dim))
        )
        self.slants: list[Slant] = []
        self.gaps: list[Gap] = []
        self.hole: tuple[int, ...] = ()
        while self._pairs and (slant := self._find_slant()) is not None:
            if len(self.slants) == _MOST_SLANTS:
                self.hole = tuple(np.argsort(-np.abs(slant.normal))[:2])
                return
            self.slants.append(slant)
            self._surprises *= slant.normal @ points <= slant.end
        self.hole = next((pair for pair in self._pairs if self._has_hole(pair)), ())

    def _find_slant(self) -> Slant | None:
        """Return the wall that most exceeds what a search of its kind finds by chance, if any does."""
        searches = list(self._searches())
        surprise, limit, normal = max(searches, key=lambda found: found[0] - found[1])
        unweighted = self._sample.training.weights is None
        if surprise <= (_AFTER_A_WALL * limit if self.slants else limit + _UNPROVEN * unweighted):
            voids = [
                (size if size > bar - _SUSPECTED else min(size, _UNSUSPECTED_VISITS), size, way)
                for size, bar, way in searches
            ]
            visits, _, way = max(voids, key=lambda void: void[:2])
            self.gaps = [Gap(way, visits)] if unweighted else []
            return None
        # A normal that was chosen for the gap behind it flatters the draws, unless as many are left out.
        left_out = float(np.count_nonzero(normal)) if surprise > _BEYOND_DOUBT * limit else limit
        return Slant(normal, float(self._survey.short_of_end(normal @ self._sample.z, left_out)))

    def _searches(self) -> Iterator[tuple[float, float, np.ndarray]]:
        """Yield the surprise, its limit and the normal: of plain sums, a pair, and all the inputs."""
        dim, unit = self._sample.dim, np.eye(self._sample.dim)
        raw = unit * self._sample.frame.scale / self._sample.frame.scale.max()
        sums = np.array([raw.sum(axis=0), *(raw[i] + s * raw[j] for i, j in self._pairs for s in (1, -1))])
        surprise, plain = self._best(np.vstack([sums, -sums]))
        limit = log(2 * len(sums)) + _LISTED_MARGIN
        yield surprise, limit, plain
        if surprise > _BEYOND_DOUBT * limit:
            return

        angles = np.pi * (np.arange(12) + 0.5) / 6
        turned = [np.cos(a) * unit[i] + np.sin(a) * unit[j] for i, j in self._pairs for a in angles]
        surprise, paired = self._refined(self._best(np.array([*turned, plain]))[1], everywhere=False)
        limit = log(comb(dim, 2)) + _TURNED_MARGIN
        yield surprise, limit, paired
        if dim > 2:
            # Wanderers that cross a wall move the mean along its normal, in whitened coordinates.
            drift = self._points @ self._surprises / max(self._surprises.sum(), 1e-30)
            white = self._sample.forward @ self._points
            outermost = white[:, np.argsort(-(white**2).sum(axis=0) * self._surprises)[: 4 * _TRIES]]
            starts = np.vstack([self._sample.forward @ drift, outermost.T]) @ self._sample.forward
            refined = (self._refined(start, True) for start in (paired, starts[0], self._best(starts)[1]))
            surprise, free = max(refined, key=lambda found: found[0])
            limit = _FREE_FACTOR * log(dim)
            yield surprise, limit, free

    def _best(self, normals: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the greatest surprise beyond the last draw along `normals` (k, dim), and its normal."""
        spreads = np.sqrt(((normals @ self._covariance) * normals).sum(axis=1, keepdims=True))
        normals = normals / np.maximum(spreads, 1e-30)
        parts = np.array_split(normals.astype(np.float32), -(-len(normals) // _TRIES))
        surprises = np.concatenate(
            [
                (p @ self._points > (p @ self._draws).max(axis=1, keepdims=True)) @ self._surprises
                for p in parts
            ]
        )
        return float(surprises.max()), normals[surprises.argmax()]

    def _refined(self, normal: np.ndarray, everywhere: bool) -> tuple[float, np.ndarray]:
        """Turn `normal` to find more, among all the inputs or only those that it has."""
        free = np.flatnonzero((normal != 0) | everywhere)
        variances, axes = np.linalg.eigh(self._covariance[np.ix_(free, free)])
        whitening = (axes / np.sqrt(np.maximum(variances, 1e-14) * len(free))).T
        surprise, normal = self._best(normal[None])
        for size in np.geomspace(*_STEP_SIZES, _ROUNDS):
            tries = np.tile(normal, (_TRIES, 1))
            tries[1:, free] += size * self._rng.normal(size=(_TRIES - 1, len(free))) @ whitening
            surprise, normal = self._best(tries)
        return surprise, normal

    def _has_hole(self, pair: tuple[int, int]) -> bool:
        """Whether some square in the plane of two inputs holds no draw, and too many points from r."""
        (first, second), correlation = pair, self._covariance[pair]
        width = _CELL / np.sqrt(self._survey.power)

        def totals(z: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
            across = (z[second] - correlation * z[first]) / np.sqrt(max(1 - correlation**2, 1e-14))
            i, j = (np.clip(v / width + _CELLS / 2, 1, _CELLS - 1).astype(int) for v in (z[first], across))
            counts = np.bincount(i * _CELLS + j, weights, _CELLS**2).reshape(_CELLS, _CELLS)
            return counts.cumsum(axis=0).cumsum(axis=1)

        both = np.array([totals(self._draws, None), totals(self._points, self._surprises)])
        for k in _SQUARES:
            draws, surprise = both[:, k:, k:] - both[:, :-k, k:] - both[:, k:, :-k] + both[:, :-k, :-k]
            if (surprise[draws == 0] > log(len(self._pairs)) + _HOLE_MARGIN).any():
                return True
        return False
