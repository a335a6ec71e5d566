"""Families by the numbers that engineers state: a mean and an sd, or the bounds and the mode."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, special, stats

# Weibull's shape at coefficients of variation of about 1e14 and 1e-6.
_WEIBULL_SHAPES = (0.02, 1e6)
# What other programs call the same numbers.
_SYNONYMS = {
    "mean": ("mu", "m", "average", "avg"),
    "sd": ("std", "stdev", "stddev", "std_dev", "sigma", "s", "cov", "cv", "var", "variance"),
    "low": ("min", "lower", "left", "lb", "a"),
    "mode": ("peak", "likely", "most_likely", "c"),
    "high": ("max", "upper", "right", "ub", "b"),
}


def _normal(mean: float, sd: float) -> Any:
    return stats.norm(mean, _positive("sd", sd))


def _lognormal(mean: float, sd: float) -> Any:
    log_variance = math.log1p(_variation(mean, sd) ** 2)
    return stats.lognorm(math.sqrt(log_variance), scale=mean * math.exp(-log_variance / 2))


def _gumbel(mean: float, sd: float) -> Any:
    scale = _positive("sd", sd) * math.sqrt(6) / math.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def _gumbel_of_minima(mean: float, sd: float) -> Any:
    scale = _positive("sd", sd) * math.sqrt(6) / math.pi
    return stats.gumbel_l(mean + np.euler_gamma * scale, scale)


def _weibull(mean: float, sd: float) -> Any:
    wanted = math.log1p(_variation(mean, sd) ** 2)

    def excess(shape: float) -> float:
        return float(special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape) - wanted)

    if not excess(_WEIBULL_SHAPES[0]) > 0 > excess(_WEIBULL_SHAPES[1]):
        raise ValueError(f"no Weibull shape gives an sd that is {sd / mean:.3g} times the mean")
    shape = optimize.brentq(excess, *_WEIBULL_SHAPES, xtol=1e-15)
    return stats.weibull_min(shape, scale=mean / math.gamma(1 + 1 / shape))


def _gamma(mean: float, sd: float) -> Any:
    return stats.gamma(_variation(mean, sd) ** -2, scale=sd**2 / mean)


def _exponential(mean: float) -> Any:
    return stats.expon(scale=_positive("mean", mean))


def _triangular(low: float, mode: float, high: float) -> Any:
    if not (low <= mode <= high and low < high):
        raise ValueError("low, mode and high must rise in that order")
    return stats.triang((mode - low) / (high - low), low, high - low)


def _uniform(low: Any, high: Any) -> Any:
    width = np.subtract(high, low, dtype=float)
    if not (width > 0).all():
        raise ValueError("high must be above low")
    return stats.uniform(low, width.tolist())


# The first name of each is the one that messages show. SciPy's own take these parameters by keyword only.
_FAMILIES: dict[tuple[str, ...], Callable[..., Any]] = {
    ("normal", "norm", "gaussian"): _normal,
    ("lognormal", "lognorm"): _lognormal,
    ("gumbel", "gumbel_r"): _gumbel,
    ("gumbel_l",): _gumbel_of_minima,
    ("weibull", "weibull_min"): _weibull,
    ("gamma",): _gamma,
    ("exponential", "expon"): _exponential,
    ("triangular", "triang"): _triangular,
    ("uniform",): _uniform,
}
STATED = {name: make for names, make in _FAMILIES.items() for name in names}


def parameters_of(name: str) -> list[str]:
    return list(inspect.signature(STATED[name]).parameters)


def stated_form(name: str, positional: tuple[Any, ...] = (), named: dict[str, Any] | None = None) -> str:
    """Spell the family `name` with its parameters, and with those of the user's numbers that plainly fit."""
    wanted, named = parameters_of(name), named or {}
    values = (
        dict(zip(wanted, positional, strict=False)) if len(positional) + len(named) <= len(wanted) else {}
    )
    for parameter in wanted:
        for key in (key for key in named if key.lower() in (parameter, *_SYNONYMS[parameter])):
            values[parameter] = named[key]
            if key.lower() in ("var", "variance"):
                values[parameter] = f"sqrt({named[key]})"
            elif key.lower() in ("cov", "cv"):
                values[parameter] = f"{named[key]}*{values.get('mean', 'MEAN')}"
            elif STATED[name] is _lognormal and key in ("mu", "sigma", "s"):
                del values[parameter]  # These usually describe the logarithm.
    shown = {key: value if isinstance(value, int | float | str) else "..." for key, value in values.items()}
    arguments = (f"{key}={shown.get(key, '...')}" for key in wanted)
    return f"{name}({', '.join(arguments)})"


def _variation(mean: float, sd: float) -> float:
    return _positive("sd", sd) / _positive("mean", mean)


def _positive(name: str, value: float) -> float:
    if not 0 < value < math.inf:
        raise ValueError(f"its {name} must be above 0")
    return value
