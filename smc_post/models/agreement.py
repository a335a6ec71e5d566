"""Compare a model's log density with the one that the sampler stored."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from smc_post.formats.layout import Layout, is_numeric

_STORED_NAMES = ("lp", "logp", "potential_energy")
# PyMC's other step methods leave these. They move the point after `lp` is recorded, or reject it.
_OTHER_STEP_STATISTICS = {"accept", "accepted", "nstep_in", "p_jump", "scaling", "variable_inclusion"}
_SINGLE_PRECISION_ERROR = 10 * float(np.finfo(np.float32).eps)


def describe_disagreement(
    log_p: np.ndarray, tolerance: float, array: xr.DataArray, layout: Layout
) -> str | None:
    """Say how `log_p` (n,) differs from the stored log density by more than a constant, if it does."""
    name = array.name
    stored = layout.flatten(array, name)[:, 0]
    known = np.isfinite(stored)
    stored, log_p = stored[known], log_p[known]
    if not known.any() or np.ptp(stored) == 0:
        return None
    if np.array_equal(stored, stored.astype(np.float32)):
        tolerance += _SINGLE_PRECISION_ERROR * float(np.median(np.abs(stored)))
    # One name means log p to some samplers and minus log p to others.
    spread = min(_spread(log_p - stored), _spread(log_p + stored))
    if spread <= tolerance:
        return None
    return (
        f"its log density and the stored 'sample_stats.{name}' differ by more than a constant (by "
        f"{spread:.2g} from draw to draw)"
    )


def stored_log_density(
    samplers: tuple[str, ...], groups: Mapping[str, xr.Dataset], layout: Layout
) -> xr.DataArray | None:
    """Return the statistic that should equal a model's log density, up to sign and a constant."""
    posterior, statistics = groups["posterior"], groups.get("sample_stats")
    if not samplers or statistics is None or _OTHER_STEP_STATISTICS & set(statistics.data_vars):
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
            return array
    return None


def _spread(differences: np.ndarray) -> float:
    """A spread that overlooks the few draws which lost their precision beside a bound."""
    return float(np.quantile(np.abs(differences - np.median(differences)), 0.8))
