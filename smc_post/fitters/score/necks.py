"""Opening the neck of a funnel, as a modeller does by not centring a hierarchy.

Where a scale h falls, centred effects are squeezed together and their scores grow without bound. So does
any control, in just the region that the draws reach least. The scores give the precision of the rest as
``A + B exp(-rate h)``. Each direction is stretched to undo that, and the chain rule gives the new score.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from smc_post.core.unseen.overhang import Overhang
from smc_post.fitters.score.stein import Frame

# So many inputs are tried, if they are this correlated with the logarithm of the scores' size.
_MOST_NECKS, _LEAST_LIKENESS = 3, 0.2
# A scale's logarithm has a long tail toward the neck. Over this share of the draws there, the scores' mean
# square must be this multiple of its usual size.
_IN_NECK, _LEAST_SQUEEZE = 0.02, 2.0
# A precision is the square of a standard deviation, or the first power of a variance.
_POWERS = (2.0, 1.0)
_DRAWS_PER_SLOPE = 3
# A direction that owes less than this share of its precision to the hub has no centre to speak of.
_FAINT_SHARE = 0.05
# Shares lie within 0 and 1. If a fit strays farther than this, the hub is no scale of centred effects.
_SHARE_TOLERANCE = 0.3
# A sampler stops short of a neck's end, where the density may level off. So many draws' worth of mass is
# taken as unknown there, times the root of the hub's correlation time.
_UNREACHED_DRAWS = 6.0
# Where the tail is plainly cut short, the controls make up for what is missing, but for about this share.
_MISJUDGED, _LEAST_FALL = 0.4, 0.15
_LARGEST_EXPONENT = 60.0


class _Neck(NamedTuple):
    """Directions in which the rest are independent given the `hub`, each with unit precision at its `middle`.

    Attributes
    ----------
    axes, coordinates
        (d, d): the directions, as columns, and the inverse of that matrix.
    shares, centres
        (d, 1): how much of each one's precision is due to the hub, and where it is squeezed to.
    """

    hub: int
    middle: float
    rate: float
    axes: np.ndarray
    coordinates: np.ndarray
    shares: np.ndarray
    centres: np.ndarray

    def open(self, z: np.ndarray, score: np.ndarray) -> None:
        """Change the standardised draws and their scores, each (dim, n), in place."""
        rest = np.arange(len(z)) != self.hub
        squeeze = self.shares * _growth(z[self.hub] - self.middle, self.rate)
        precision = 1 - self.shares + squeeze
        offset, push = self.coordinates @ z[rest] - self.centres, self.axes.T @ score[rest]
        score[self.hub] += (self.rate * squeeze / (2 * precision) * (offset * push + 1)).sum(axis=0)
        z[rest] = self.axes @ (self.centres + offset * np.sqrt(precision))
        score[rest] = self.coordinates.T @ (push / np.sqrt(precision))


def without_necks(frame: Frame) -> tuple[Frame, list[Overhang]]:
    """Return the frame in coordinates that have no funnel, and what may lie deeper in each neck."""
    training, typical = frame.training, frame.typical_rows
    if not 1 < frame.dim <= len(typical) / (2 * _DRAWS_PER_SLOPE):
        return frame, []
    z, score = frame.position(typical), frame.score(typical)
    necks = []
    for hub in _suspects(z, score):
        if (neck := _find_neck(z, score, hub, frame.scale[hub, 0])) is not None:
            neck.open(z, score)
            necks.append(neck)
    if not necks:
        return frame, []
    everywhere = slice(0, len(training.density.x))
    z, score = frame.position(everywhere), frame.score(everywhere)
    for neck in necks:
        neck.open(z, score)
    density = replace(training.density, x=z.T, gradient=score.T, unplaced=())
    opened = Frame(replace(training, density=density))
    overhangs = [
        _unreached(neck, z[neck.hub, training.rows], score[neck.hub, training.rows]) for neck in necks
    ]
    return frame if opened.hubs is None else opened, overhangs


def _unreached(neck: _Neck, heights: np.ndarray, slopes: np.ndarray) -> Overhang:
    """`slopes` (n,) are the hub's scores in the opened coordinates, which show how fast its tail falls."""
    likeness = np.clip(np.corrcoef(heights[1:], heights[:-1])[0, 1], 0, 0.999)
    stay = np.sqrt((1 + likeness) / (1 - likeness))
    depth = -np.sign(neck.rate) * heights
    inside = depth >= np.quantile(depth, 1 - _IN_NECK)
    fall = np.sign(neck.rate) * slopes[inside].mean() * np.ptp(depth[inside])
    missing = _IN_NECK / np.expm1(np.clip(fall, _LEAST_FALL, _LARGEST_EXPONENT))
    return Overhang.beyond(depth, _UNREACHED_DRAWS * stay / len(depth) + _MISJUDGED * missing, stay)


def _suspects(z: np.ndarray, score: np.ndarray) -> list[int]:
    """Return the inputs with which the scores grow most. A few vast scores would mislead `find_hubs`."""
    growth = np.log(_sizes(score) + 1e-100)
    likeness = np.abs(z @ (growth - growth.mean())) / (len(growth) * growth.std() + 1e-100)
    return [int(hub) for hub in np.argsort(-likeness)[:_MOST_NECKS] if likeness[hub] > _LEAST_LIKENESS]


def _sizes(score: np.ndarray) -> np.ndarray:
    """Return the mean square (n,) of the scores (d, n), each over its usual size."""
    return np.mean(score**2 / np.maximum(np.median(score**2, axis=1, keepdims=True), 1e-100), axis=0)


def _find_neck(z: np.ndarray, score: np.ndarray, hub: int, scale: float) -> _Neck | None:
    middle, rest = float(np.median(z[hub])), np.arange(len(z)) != hub
    height, z, score = z[hub] - middle, z[rest], score[rest]
    outward = np.sign(np.mean(height**3))
    sizes = _sizes(score)
    inside = outward * height >= np.quantile(outward * height, 1 - _IN_NECK)
    if np.median(sizes[inside]) < _LEAST_SQUEEZE * np.median(sizes):
        return None
    fits = {rate: _slopes(z, score, _growth(height, rate)) for rate in -outward * scale * np.array(_POWERS)}
    rate = min(fits, key=lambda rate: fits[rate][1])
    steady, squeezed = np.split(-fits[rate][0], 2, axis=1)
    by_hub, whole = ((slopes[:, 1:] + slopes[:, 1:].T) / 2 for slopes in (squeezed, steady + squeezed))
    try:
        shares, axes = linalg.eigh(by_hub, whole)
    except linalg.LinAlgError:
        return None
    if shares[0] < -_SHARE_TOLERANCE or shares[-1] > 1 + _SHARE_TOLERANCE:
        return None
    centres = -(axes.T @ squeezed[:, 0]) * shares / (shares**2 + _FAINT_SHARE**2)
    return _Neck(hub, middle, rate, axes, axes.T @ whole, shares.clip(0, 1)[:, None], centres[:, None])


def _growth(height: np.ndarray, rate: float) -> np.ndarray:
    return np.exp(np.clip(-rate * height, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))


def _slopes(z: np.ndarray, score: np.ndarray, growth: np.ndarray) -> tuple[np.ndarray, float]:
    """Fit the scores (d, n) on 1 and z, and on those times `growth`. Return (d, 2 + 2d) and the misfit."""
    linear = np.vstack([np.ones_like(growth), z])
    design = np.vstack([linear, linear * growth])
    weighted = design / (1 + growth) ** 2
    gram = weighted @ design.T
    slopes = np.linalg.solve(gram + 1e-10 * np.diag(gram.diagonal()), weighted @ score.T).T
    return slopes, float(np.log(np.abs(score - slopes @ design).mean(axis=1) + 1e-9).sum())
