"""Find the directions in which a density has an edge or a jump.

Stein's identity is integration by parts, so it fails along a component in which the density stops at
a wall (an untransformed bound, a hard constraint, a likelihood whose support moves) or steps (a change
point). The gradient shows neither, but the log density does, and a model can be asked for it anywhere.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

# Maps a point, and the row whose discrete values go with it, to log p and its gradient.
LogDensity = Callable[[np.ndarray, int], tuple[float, np.ndarray]]

_NEGLIGIBLE_DROP = 15.0  # In log p, below the outermost draw.
_WALL_HALVINGS = 14
_JUMP_HALVINGS = 30
_GRID_POINTS = 9
_LINES_PER_VARIABLE = 3
_NOISE_STEP = 0.03  # Of the way from one draw to another.
_NOISE_DRAWS = 9


@dataclass(frozen=True)
class _Probe:
    point: np.ndarray
    value: float
    slope: np.ndarray


def rounding_noise(log_density: LogDensity, position: np.ndarray) -> float:
    """The typical error of log p: what its gradient fails to explain over a very short step."""
    rows = np.linspace(0, len(position) - 1, _NOISE_DRAWS + 1).astype(int)
    errors = []
    for row, other in pairwise(rows):
        start = _probe(log_density, position[row], row)
        end = _probe(log_density, start.point + _NOISE_STEP * (position[other] - start.point), row)
        errors.append(_unexplained(start, end))
    return float(np.median(errors))


def has_wall(log_density: LogDensity, position: np.ndarray, column: int) -> bool:
    """Whether the density ends abruptly not far beyond the outermost draws of one component."""
    values = position[:, column]
    low, high = int(values.argmin()), int(values.argmax())
    for row, other in ((low, high), (high, low)):
        outside = position[row].copy()
        outside[column] += values[row] - values[other]
        if np.isfinite(log_density(outside, row)[0]):
            continue
        inside = position[row]
        floor = log_density(inside, row)[0] - _NEGLIGIBLE_DROP
        for _ in range(_WALL_HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = (
                (middle, outside) if np.isfinite(log_density(middle, row)[0]) else (inside, middle)
            )
        # Far out in a tail, log p may merely overflow.
        if log_density(inside, row)[0] > floor:
            return True
    return False


def has_jump(log_density: LogDensity, position: np.ndarray, columns: np.ndarray, tolerance: float) -> bool:
    """Whether log p steps by more than `tolerance` as one variable crosses the range of its draws."""
    chosen = np.unique(np.linspace(0, len(columns) - 1, _LINES_PER_VARIABLE).astype(int))
    for column in columns[chosen]:
        row, other = int(position[:, column].argmin()), int(position[:, column].argmax())
        step = np.zeros_like(position[row])
        step[columns] = position[other, columns] - position[row, columns]
        shares = np.linspace(0, 1, _GRID_POINTS, dtype=position.dtype)
        line = [_probe(log_density, position[row] + share * step, row) for share in shares]
        floor = line[0].value - 2 * _NEGLIGIBLE_DROP
        # Halving shrinks what a curve or a kink leaves unexplained, but not what a jump does.
        for _ in range(_JUMP_HALVINGS):
            start, end = max(pairwise(line), key=lambda ends: _unexplained(*ends))
            if _unexplained(start, end) <= tolerance or max(start.value, end.value) < floor:
                break
            line = [start, _probe(log_density, (start.point + end.point) / 2, row), end]
        else:
            return True
    return False


def _probe(log_density: LogDensity, point: np.ndarray, row: int) -> _Probe:
    return _Probe(point, *log_density(point, row))


def _unexplained(start: _Probe, end: _Probe) -> float:
    """The change in log p less the trapezoid rule's integral of the gradient; 0 outside the support."""
    explained = np.nansum((start.slope + end.slope) * (end.point - start.point), dtype=float) / 2
    error = abs(end.value - start.value - explained)
    return float(error) if np.isfinite(error) else 0.0
