"""MontePython's chains: GetDist's layout, with the names and their roles in ``log.param``."""

import re
from typing import NamedTuple

import numpy as np

from smc_post.errors import InputError, list_names
from smc_post.formats.naming import Naming
from smc_post.formats.records import Files, Format
from smc_post.formats.samplers.derived import find_sampled
from smc_post.formats.samplers.metropolis import getdist
from smc_post.formats.samplers.metropolis.common import is_nested, take_weight_and_posterior
from smc_post.formats.samplers.sidecars import (
    as_number,
    beside,
    first_file,
    is_bare,
    name_columns,
    read_bare,
    read_lines,
    read_paramnames,
)
from smc_post.formats.source import Source
from smc_post.formats.table import Table

_CHAIN = r"[^/]*__(\d+|accepted)\.txt"
_ROW = re.compile(r"[\d.e+]+  [\d.e+-]+(\t-?\d\.\d{6}e[+-]\d+)+")
_ENTRY = re.compile(r"""\s*data\.parameters\[\s*['"](.+?)['"]\s*\]\s*=\s*\[(.*?)\]""")
_ROLES = ("varying", "derived", "derived_lkl")  # In the order of their columns.


class _Parameter(NamedTuple):
    role: str
    bounds: tuple[float, float]
    scale: float


def recognises(source: Source) -> bool:
    if not is_bare(source):
        return False
    named = re.match(_CHAIN, source.path.name) and source.path.with_name("log.param").is_file()
    return bool(named or all(map(_ROW.fullmatch, source.text.opening.rows[:3])))


def read(source: Source) -> Table:
    table, matrix = read_bare(source, "a MontePython chain", 3)
    parameters = _parameters(source)
    names = [name for role in _ROLES for name, parameter in parameters.items() if parameter.role == role]
    if len(names) != matrix.shape[1] - 2:  # Statements such as loops can add parameters too.
        listed = list(read_paramnames(beside(source.path, ".paramnames"), source))
        if parameters and not listed:
            raise InputError(
                f"{source.origin} has {matrix.shape[1] - 2} parameters, but log.param lists {len(names)} "
                "that vary or are derived. Put the run's own log.param or .paramnames file beside it."
            )
        names, parameters = listed, {}
    name_columns(table, matrix[:, 2:], names, "To name them, put the run's log.param beside its chains.")
    table.attrs["inference_library"] = "montepython"
    take_weight_and_posterior(table, matrix[:, 0], matrix[:, 1])
    if not is_nested(table):
        # Its priors are flat, and any other is written as a likelihood.
        varying = {name: entry.bounds for name, entry in parameters.items() if entry.role == "varying"}
        table.vouch("lp", varying or find_sampled(table), varying)
    if scaled := [f"{name} * {entry.scale:g}" for name, entry in parameters.items() if entry.scale != 1]:
        table.notes.append(
            f"The values are as stored. With log.param's scales, they are {list_names(scaled)}."
        )
    if updates := [row for row, comment in table.comments.items() if "update proposal" in comment]:
        table.notes.append(
            f"{source.origin}: the proposal was last updated after "
            f"{np.searchsorted(table.row_numbers, max(updates))} rows, which MontePython's own analysis "
            "would discard."
        )
    return table


def _parameters(source: Source) -> dict[str, _Parameter]:
    """Scan the entries [mean, min, max, sigma, scale, role]. The file is Python, and is never run."""
    parameters = {}
    for line in read_lines(first_file(source.path.with_name("log.param")), source):
        if (match := _ENTRY.match(line)) and len(
            cells := [cell.strip(" \t'\"") for cell in match[2].split(",")]
        ) > 5:
            role = cells[5] if cells[5] in _ROLES else "fixed" if as_number(cells[3]) == 0 else "varying"
            low, high = (as_number(cell, -1) for cell in cells[1:3])  # -1 is the old spelling of None.
            bounds = (-np.inf if low == -1 else low, np.inf if high == -1 else high)
            parameters[match[1]] = _Parameter(role, bounds, as_number(cells[4], 1))
    return {name: parameter for name, parameter in parameters.items() if parameter.role != "fixed"}


_NAMING = Naming(
    (_CHAIN,), r"log\.param", r".*\.(paramnames|covmat|bestfit|[hv]_info|tex|log|conf)|jumping_factors?\.txt"
)
FORMAT = Format(
    "montepython",
    files=Files(("text",), read, recognises, _NAMING),
    libraries=("montepython",),
    advice=getdist.advice,
)
