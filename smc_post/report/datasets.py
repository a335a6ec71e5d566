"""An outcome as xarray objects."""

import numpy as np
import xarray as xr

from smc_post.core.statistics.curve import POINTS, Curves
from smc_post.core.statistics.deviation import Deviations
from smc_post.core.statistics.mean import Means
from smc_post.core.statistics.probability import Probabilities
from smc_post.core.statistics.quantile import Quantiles
from smc_post.core.statistics.workings import Series, Shares
from smc_post.draws.targets.events import Events
from smc_post.fitters.distribution.sobol import Indices
from smc_post.report.naming import Naming
from smc_post.report.outcome import Outcome
from smc_post.report.table import whole_table

_RESERVED = ("summary", "fitter", "sample", "series", "sample_chain", "sample_weight", "curve", "curve_point")


def means_dataset(outcome: Outcome) -> xr.Dataset:
    naming = Naming(outcome.problem.columns, _RESERVED)
    dataset = naming.labelled(outcome.estimates[Means].stacked(), {"summary": Means.labels()})
    return dataset.assign_attrs(outcome.attrs)


def table_dataset(outcome: Outcome) -> xr.Dataset:
    """Return the numbers of `summary`'s table, with its columns as the labels of the dim ``summary``."""
    numbers = whole_table(outcome).drop(columns="flag")
    naming = Naming(outcome.problem.columns, _RESERVED)
    return naming.labelled(numbers.to_numpy(dtype=float), {"summary": list(numbers)}).assign_attrs(
        outcome.attrs
    )


def quantiles_dataset(outcome: Outcome, levels: np.ndarray) -> xr.Dataset:
    naming = Naming(outcome.problem.columns, ("summary", "quantile"))
    added = {"quantile": levels, "summary": Quantiles.labels()}
    return naming.labelled(outcome.estimates[Quantiles].stacked(), added).assign_attrs(outcome.attrs)


def probabilities_dataset(outcome: Outcome, events: Events) -> xr.Dataset:
    above, below = np.array([event[:2] for event in events.listed], dtype=float).T
    # An event with two ends is labelled by the one that tells it from the others.
    by_below = np.isinf(above) | (np.isfinite(below) & (len(set(below)) > len(set(above))))
    added = {"threshold": np.where(by_below, below, above), "summary": Probabilities.labels()}
    naming = Naming(outcome.problem.columns, ("summary", "threshold", "above", "below"))
    dataset = naming.labelled(outcome.estimates[Probabilities].stacked(), added)
    return dataset.assign_coords(above=("threshold", above), below=("threshold", below)).assign_attrs(
        outcome.attrs
    )


def indices_dataset(outcome: Outcome) -> xr.Dataset:
    density, indices = outcome.problem.draws.density, outcome.estimates[Indices]
    assert density is not None and density.distribution is not None
    groups = [", ".join(density.labels[j] for j in group) for group in density.distribution.groups]
    naming = Naming(outcome.problem.columns, (*_RESERVED, "input"))
    dataset = naming.labelled(indices.stacked(), {"input": groups, "summary": Indices.labels()})
    return dataset.assign_attrs(outcome.attrs, unexplained=float(np.fmax.reduce(indices.unexplained)))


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
    curves = naming.labelled(
        estimates[Curves].stacked(), {"curve_point": np.arange(POINTS), "curve": Curves.labels()}
    )
    groups = {
        "summary": means_dataset(outcome),
        "fitters": fitters,
        "draws": series,
        "draws/curves": curves,
        "checks": found,
    }
    if Deviations in estimates:
        groups["table"] = table_dataset(outcome)
    if Indices in estimates:
        groups["sensitivity"] = indices_dataset(outcome)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=outcome.attrs), **groups})
