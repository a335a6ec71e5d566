"""An outcome as a table with a row for each element, like ArviZ's summary."""

import numpy as np
import pandas as pd

from smc_post.report.outcome import Outcome

_LEADING = ("mean", "sd", "mcse_mean", "mcse_sd")
# A doubt from one of these checks concerns every target.
_GENERAL_DOUBTS = (
    "file",
    "design",
    "weights",
    "divergences",
    "distribution",
    "proposal",
    "gradient",
    "correction",
    "log density",
)


def summary_table(outcome: Outcome) -> pd.DataFrame:
    """Put the columns of every statistic side by side."""
    targets = outcome.problem.columns
    labels = [
        label for name, array in targets.targets.items() for label in targets.layout.labels(array, name)
    ]
    columns = {name: a for record in outcome.estimates.records for name, a in record.columns().items()}
    columns["mcse_mean"] = columns.pop("mcse")
    table = pd.DataFrame({name: columns[name] for name in dict.fromkeys([*_LEADING, *columns])}, index=labels)
    doubts = [
        check
        for check, status, _ in outcome.findings.found
        if status == "warning" and check in _GENERAL_DOUBTS
    ]
    table["flag"] = np.where(outcome.flags == "", doubts[0] if doubts else "", outcome.flags)
    table.attrs = outcome.attrs
    return table
