"""Mass beyond the last draws that the controls may get wrong: behind a wall, or down the neck of a funnel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# Should the controls be wrong about all of that mass, the bias must lie within a 95% interval.
_ERROR_PER_BIAS = 0.6
# So many of the outermost visits show a target's value at an edge.
_VISITS_AT_EDGE = 3


class Overhang(NamedTuple):
    """A probability `mass` beyond an edge, and the `rows` of the draws that are nearest to it."""

    mass: float
    rows: np.ndarray

    @classmethod
    def beyond(cls, outward: np.ndarray, mass: float, draws_per_visit: float) -> "Overhang":
        """Place `mass` past the greatest of `outward` (n,)."""
        return cls(mass, np.argsort(-outward)[: int(np.ceil(_VISITS_AT_EDGE * draws_per_visit))])


def overhang_error(overhangs: Sequence[Overhang], y: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return the standard error (m,) that the `overhangs` add to the `means` (m,) of y (m, n)."""
    biases = [mass * (y[:, rows].mean(axis=1) - means) for mass, rows in overhangs]
    return _ERROR_PER_BIAS * np.hypot.reduce([np.zeros(len(y)), *biases])
