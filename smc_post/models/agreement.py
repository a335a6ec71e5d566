"""Compare a model's log density with the one that the sampler stored."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from smc_post.formats.layout import Layout, is_numeric
from smc_post.models.rounding import last_place, stored_digits
from smc_post.models.sweep import Sweep

_STORED_NAMES = ("lp", "lp__", "log_p__", "logp", "potential_energy")
# PyMC's other step methods leave these. They move the point after `lp` is recorded, or reject it.
_OTHER_STEP_STATISTICS = {"accept", "accepted", "nstep_in", "p_jump", "scaling", "variable_inclusion"}
_SINGLE_PRECISION_ERROR = 10 * float(np.finfo(np.float32).eps)
_SCATTER_MULTIPLE = 6  # Of the typical size of a known random error.
# A trend is an average over the draws, so it is known better than any one difference.
_TREND_SHARE = 0.1
_TREND_ERRORS = 6.0  # Chance exceeds this in under 1 of 50,000 models with 10,000 components.


class Tolerance(NamedTuple):
    """Errors in log p: the largest from arithmetic, and the typical one from the draws' lost digits."""

    arithmetic: float
    rounding: float


def describe_disagreement(
    sweep: Sweep, tolerance: Tolerance, array: xr.DataArray, layout: Layout
) -> str | None:
    """Say how the model's log density differs from the stored one by more than a constant, if it does."""
    stored = layout.flatten(array, array.name)[:, 0]
    # Each value once, since the copies of a draw share their rounding errors.
    rows = np.unique(sweep.log_p, return_index=True)[1]
    rows = rows[np.isfinite(stored[rows])]
    if not len(rows):
        return None
    stored, log_p, arithmetic = stored[rows], sweep.log_p[rows], tolerance.arithmetic
    if np.array_equal(stored, stored.astype(np.float32)):
        arithmetic += _SINGLE_PRECISION_ERROR * float(np.median(np.abs(stored)))
    # One name means log p to some samplers and minus log p to others.
    differences = min(log_p - stored, log_p + stored, key=_spread)
    spread = _spread(differences)
    scatter = _SCATTER_MULTIPLE * tolerance.rounding + last_place(stored, stored_digits(stored)).max()
    if spread <= arithmetic + scatter + _SCATTER_MULTIPLE / 2 * sweep.density.unrecorded and (
        sweep.density.unrecorded
        or _trend(differences, sweep.position[rows]) <= _TREND_SHARE * arithmetic + tolerance.rounding**2
    ):
        return None
    return (
        f"its log density and the stored '{array.name}' differ by more than a constant (by {spread:.2g} "
        "from draw to draw)"
    )


def stored_log_density(
    samplers: tuple[str, ...], groups: Mapping[str, xr.Dataset], layout: Layout
) -> xr.DataArray | None:
    """Return the statistic that should equal a model's log density, up to sign and a constant."""
    posterior = groups["posterior"]
    statistics = groups.get("sample_stats", posterior[["lp__"] if "lp__" in posterior else []])
    if not samplers or _OTHER_STEP_STATISTICS & set(statistics.data_vars):
        return None
    sampler = posterior.attrs.get("inference_library", statistics.attrs.get("inference_library"))
    if sampler is not None and str(sampler).lower() not in samplers:
        return None
    shared = [dim for dim in layout.dims if dim in posterior.indexes and dim in statistics.indexes]
    if not all(posterior.indexes[dim].equals(statistics.indexes[dim]) for dim in shared):
        return None
    for name in _STORED_NAMES:
        array = statistics.get(name)
        if array is not None and is_numeric(array) and layout.covers(array) and not layout.own_dims(array):
            values = layout.flatten(array, name)
            # Some methods fill it with zeros.
            return array if len(np.unique(values[np.isfinite(values)])) > 1 else None
    return None


def _spread(differences: np.ndarray) -> float:
    """A spread that overlooks the few draws which lost their precision beside a bound."""
    return float(np.quantile(np.abs(differences - np.median(differences)), 0.8))


def _trend(differences: np.ndarray, position: np.ndarray) -> float:
    """The largest shift of a component's mean, in standard deviations, that the differences clearly imply.

    Six digits of a large log density hide a changed datum at each draw, but not in the sum over the draws.
    """
    centred = np.clip(differences, *np.quantile(differences, [0.01, 0.99]))
    centred -= centred.mean()
    standard = (position - position.mean(axis=0)) / position.std(axis=0)
    sums = np.abs(centred @ standard)
    is_clear = sums > _TREND_ERRORS * np.sqrt(centred**2 @ standard**2)
    return float(np.max(sums, where=is_clear, initial=0)) / len(centred)
