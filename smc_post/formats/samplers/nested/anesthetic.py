"""anesthetic's samples, live or as CSV. They are pandas tables with the weights in a level of the index."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from smc_post.errors import InputError
from smc_post.formats.containers.frames import from_frame
from smc_post.formats.groups import ORDERED
from smc_post.formats.records import Files, Format, comes_from
from smc_post.formats.samplers.metropolis.common import weigh_rows
from smc_post.formats.samplers.nested.common import advice, evidence, log_masses
from smc_post.formats.source import Source
from smc_post.formats.table import Table, is_ascending, is_whole
from smc_post.formats.text import delimited
from smc_post.formats.text.decoding import words

_STATISTICS = re.compile(r"logL|logL_birth|nlive|insertion|logP|(minuslogprior|logprior|chi2)(__.+)?")
_HEADING_ROWS = 10


def recognises(source: Source) -> bool:
    """With labels, the names of the index get a row of their own. Without, only its statistics tell."""
    opening = source.text.opening
    names = opening.words()
    unnamed_index = re.match(rb'(?:"")?[,;\t]', source.text.data) is not None
    labelled = opening.words(1)[:1] == ["labels"]
    return unnamed_index and (labelled or (names[:1] == ["weights"] and bool({"logL", "logP"} & set(names))))


def read(source: Source) -> Table:
    lines = list(source.text.lines)
    rows = {place: words(line.decode()) for place, line in enumerate(lines[:_HEADING_ROWS]) if place}
    weighted = ["weights"] in rows.values()
    heading = [place for place, cells in rows.items() if cells[:1] == ["labels"] or cells == ["weights"]]
    if weighted:  # Name the weights in the header, as they are without labels.
        lines[0] = re.sub(rb'\A(?:"")?([,;\t]) *(?:"")?\1', rb"\1weights\1", lines[0])
    if b"logL_birth" in lines[0]:  # Points drawn from the prior may have no birth.
        lines = [re.sub(rb"(?<=\d),,(?=\d)", b",nan,", line) for line in lines]
    text = source.text.with_lines(b"" if place in heading else line for place, line in enumerate(lines))
    table = delimited.parse(text, source.options)
    table.columns.pop("Unnamed: 0", None)
    if weighted and "weights" not in table.columns:
        raise InputError(f"{source.origin} is not anesthetic's CSV: its second column must hold the weights.")
    return _interpret(table, "chain" in table.columns)


def from_object(data: Any) -> Table | None:
    if not isinstance(data, pd.DataFrame | pd.Series) or not comes_from(data, "anesthetic"):
        return None
    if isinstance(data, pd.Series):
        name = data.name[0] if isinstance(data.name, tuple) else data.name
        frame = pd.DataFrame({"x" if name is None else name: np.asarray(data)}, data.index)
    else:
        frame = pd.DataFrame(data)
    if "labels" in frame.columns.names and frame.columns.nlevels > 1:
        frame = frame.droplevel("labels", axis=1)
    return _interpret(from_frame(frame, "anesthetic's samples"), type(data).__name__ == "MCMCSamples")


def _interpret(table: Table, chain: bool) -> Table:
    weights = table.columns.pop("weights", None)
    statistics = list(filter(_STATISTICS.fullmatch, table.columns))
    table.set_aside(statistics if len(statistics) < len(table.columns) else ())
    table.attrs["inference_library"] = "anesthetic"
    table.numbered = True
    likelihood = table.stats.get("logL")
    nested = likelihood is not None and not chain and is_ascending(likelihood)
    if weights is None or np.all(weights == weights[:1]):
        table.attrs.update({"design": "iid", ORDERED: 1} if nested else {"design": "mcmc"} if chain else {})
    elif chain or (is_whole(weights) and not nested):
        weigh_rows(table, weights)
    else:
        table.stats["weights"] = weights
        table.weigh("weights")
        if nested:
            table.attrs["design"] = "nested"
            table.stats["logl"] = table.stats["logL"]
            _take_evidence(table)
    return table


def _take_evidence(table: Table) -> None:
    """The counts of live points give it, unless the samples were cut, reweighted or set to another beta."""
    live, likelihood, weights = table.stats.get("nlive"), table.stats["logl"], table.stats["weights"]
    if live is not None and np.all(live > 0) and live[-1] == 1:
        log_mass = log_masses(live)
        if np.abs(softmax(log_mass + likelihood) - weights / weights.sum()).sum() < 1e-3:
            table.set_evidence(*evidence(log_mass, likelihood, live))


FORMAT = Format(
    "anesthetic",
    files=Files(("text",), read, recognises),
    from_object=from_object,
    libraries=("anesthetic",),
    advice=advice,
)
