"""Quantiles for the families whose distribution function SciPy inverts one value at a time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import elementwise

Function = Callable[[np.ndarray], np.ndarray]


def quantile_functions(source: Any) -> tuple[Function, Function]:
    """Return ``ppf`` and ``isf`` of a frozen distribution, by a vectorised search if SciPy has no formula."""
    family = getattr(source, "dist", source)
    if not isinstance(family, stats.rv_continuous) or type(family)._ppf is not stats.rv_continuous._ppf:
        return source.ppf, source.isf
    return partial(_search, source, source.cdf), partial(_search, source, source.sf)


def _search(source: Any, tail: Function, probability: np.ndarray) -> np.ndarray:
    """Solve ``tail(x) = probability``. Where a tail is too inexact to reach so far, the answer is NaN."""
    wanted = np.asarray(probability, dtype=float)
    lower, upper = source.support()
    low, high = source.ppf([0.25, 0.75])
    ladder = (high - low) * np.r_[0, 2.0 ** np.arange(-2, 8), 2.0 ** np.arange(8, 400, 8)]
    sign = 1 if tail(high) > tail(low) else -1
    # A bracket for each root, from rungs that go no farther out than they must.
    rungs, levels = [(low + high) / 2], [sign * tail((low + high) / 2)]
    for side, end, goal in (
        (-1, 0, (sign * wanted).min(initial=1)),
        (1, -1, (sign * wanted).max(initial=-1)),
    ):
        for step in ladder:
            if side * (levels[end] - goal) > 0 or not lower < rungs[end] < upper:
                break
            rung = np.clip((low if side < 0 else high) + side * step, lower, upper)
            level = sign * tail(rung)
            if not side * (level - levels[end]) > 0:
                break
            position = 0 if side < 0 else len(rungs)
            rungs.insert(position, rung)
            levels.insert(position, level)
    above = np.clip(np.searchsorted(levels, sign * wanted), 1, len(rungs) - 1)
    found = elementwise.find_root(
        lambda x, p: tail(x) - p,
        (np.take(rungs, above - 1), np.take(rungs, above)),
        args=(wanted,),
        tolerances={"xatol": 1e-16 * (high - low), "xrtol": 1e-15},
    )
    return np.where(found.success, found.x, np.nan)
