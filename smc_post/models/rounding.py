"""How coarsely draws were stored, and what that does to a model's log density."""

import numpy as np

from smc_post.core.streams import stream
from smc_post.models.backend import ModelDensity

_STREAM = 1206
_MOST_DIGITS = 12  # Rounding beyond this does no harm, and is hard to tell from arithmetic.
_FEWEST_DIGITS = 2  # Shorter values are exact ones, such as the 1 in a simplex of one element.
_VALUES_PROBED = 2000
_DRAWS_SHAKEN = 40
_SINGLE, _DOUBLE = (float(np.finfo(kind).eps) for kind in (np.float32, np.float64))


def stored_digits(values: np.ndarray) -> int | None:
    """Return the significant digits that `values` were rounded to, or None if they were not."""
    values = np.ravel(values[:: max(values.size // _VALUES_PROBED, 1)]).astype(float)
    values = np.abs(values[np.isfinite(values) & (np.abs(values) >= np.finfo(np.float32).tiny)])
    if len(np.unique(values)) < 2 and np.array_equal(values, np.round(values)):
        return None
    with np.errstate(over="ignore"):
        is_single = np.array_equal(values, values.astype(np.float32))
    mantissas = values / 10 ** np.floor(np.log10(values))
    for digits in range(_FEWEST_DIGITS, 7 if is_single else _MOST_DIGITS + 1):
        scaled = mantissas * 10 ** (digits - 1)
        if np.all(np.abs(scaled - np.round(scaled)) <= scaled * (_SINGLE if is_single else 8 * _DOUBLE)):
            return digits
    return 7 if is_single else None


def last_place(values: np.ndarray, digits: int | None) -> np.ndarray:
    """Return the value of the last stored digit of each number."""
    if digits is None:
        return np.zeros(np.shape(values))
    with np.errstate(divide="ignore"):
        return 10 ** (np.floor(np.log10(np.abs(values))) + 1 - digits)


def rounded_variables(density: ModelDensity) -> dict[str, int]:
    """Return the digits of each continuous variable that was stored more coarsely than the model computes."""
    double = (name for name in density.labels if density.draws[name].dtype == np.float64)
    return {name: digits for name in double if (digits := stored_digits(density.draws[name]))}


def rounding_effect(density: ModelDensity, digits: dict[str, int], log_p: np.ndarray) -> float:
    """Return the typical change in `log_p` (n,) when the draws move as far as rounding has moved them."""
    rng, changes = stream(_STREAM), []
    for row in np.linspace(0, len(log_p) - 1, _DRAWS_SHAKEN if digits else 0).astype(int):
        draw = density.draw(row)
        for name, count in digits.items():
            shift = rng.uniform(-0.5, 0.5, draw[name].shape) * last_place(draw[name], count)
            draw[name] = np.asarray(draw[name] + shift)
        point = density.unconstrain(draw)
        if np.isfinite(point).all():
            changes.append(abs(density.log_density(point, draw)[0] - log_p[row]))
    return float(np.median(changes)) if changes else 0.0
