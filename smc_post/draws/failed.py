"""Runs that failed: the option that has them predicted, and the functions that would hide them."""

from collections.abc import Callable, Hashable

import xarray as xr

from smc_post.core.record import Density, Settings
from smc_post.errors import InputError, either, list_names
from smc_post.findings import Findings
from smc_post.fitters.distribution.stand_ins import Predictor

Computed = list[tuple[Hashable, xr.DataArray]]

# Larger draws are not a simulator's, and would be slow to search and to copy.
_MOST_BYTES_SEARCHED = 2**24


def predictor_for(
    failed: object, density: Density | None, settings: Settings, count: int
) -> Predictor | None:
    """Return what predicts the failed runs of `count` targets, or None if they are only to be reported."""
    if not isinstance(failed, str) or failed not in ("report", "predict"):
        raise InputError(
            f'failed= must be "report" or "predict", not {failed!r}. Runs are never dropped, because that '
            "biases a mean."
        )
    if failed == "report":
        return None
    if density is None or density.kind not in ("distribution", "proposal"):
        raise InputError(
            'failed="predict" fits the outputs to the inputs, so it needs the distribution= of the inputs, '
            "and a number for each input of every run, the failed ones too."
        )
    return Predictor(density, settings, count)


def warn_of_hidden_failures(
    compute: Callable[[xr.Dataset], Computed], group: xr.Dataset, computed: Computed, findings: Findings
) -> None:
    """Warn if a comparison in f has turned a NaN into False, as if that run had been a safe one."""
    comparisons = {name: array for name, array in computed if array.dtype == bool}
    if not comparisons or group.nbytes > _MOST_BYTES_SEARCHED or any(a.chunks for a in group.values()):
        return
    gappy = {name: a for name, a in group.items() if a.dtype.kind == "f" and 0 < a.count() < a.size}
    if not gappy:
        return
    low, *others = (
        dict(compute(group.assign({name: a.fillna(a.quantile(q).item()) for name, a in gappy.items()})))
        for q in (0, 0.5, 1)
    )
    if hidden := [
        name
        for name, array in comparisons.items()
        if any(((low[name] != other[name]) & ~array).any() for other in others)
    ]:
        findings.warn(
            "failed runs",
            f"{list_names(hidden, 5)} is False wherever {list_names(gappy, 5)} is NaN, so failed runs count "
            f"as if the event had not happened. Use {either('smc.probability', '--prob')} on the output, "
            'with failed="predict".',
        )
