"""An outcome as xarray objects."""

import numpy as np
import xarray as xr

from smc_post.core.statistics.mean import Means
from smc_post.core.statistics.workings import Series, Shares
from smc_post.report.naming import Naming
from smc_post.report.outcome import Outcome

_RESERVED = ("summary", "fitter", "sample", "series", "sample_chain", "sample_weight")


def means_dataset(outcome: Outcome) -> xr.Dataset:
    naming = Naming(outcome.problem.columns, _RESERVED)
    dataset = naming.labelled(outcome.estimates[Means].stacked(), {"summary": Means.labels()})
    return dataset.assign_attrs(outcome.attrs)


def analysis_tree(outcome: Outcome) -> xr.DataTree:
    estimates, draws = outcome.estimates, outcome.problem.draws
    naming = Naming(outcome.problem.columns, _RESERVED)
    fitters = naming.labelled(
        estimates[Shares].stacked(),
        {"fitter": np.array(outcome.fitters, dtype=str), "summary": Shares.labels()},
    )
    series = naming.labelled(
        estimates[Series].stacked(), {"sample": np.arange(draws.size), "series": Series.labels()}
    )
    series.coords["sample_chain"] = "sample", draws.dependence.chain_of_draw()
    if draws.weights is not None:
        series.coords["sample_weight"] = "sample", draws.weights
    checks, statuses, messages = np.array(outcome.findings.found, dtype=str).reshape(-1, 3).T
    found = xr.Dataset({"status": ("check", statuses), "message": ("check", messages)}, {"check": checks})
    groups = {"summary": means_dataset(outcome), "fitters": fitters, "draws": series, "checks": found}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=outcome.attrs), **groups})
