"""nested_fit's points: a weight, plus the log likelihood, then the parameters."""

import re

from smc_post.formats.naming import Naming
from smc_post.formats.records import Files, Format
from smc_post.formats.samplers.nested.common import advice, require_whole_weight, take_run
from smc_post.formats.samplers.nested.weighted_rows import NAMING_REMEDY, starts_like_a_run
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

_POINTS = r"nf_output_points\.txt"


def recognises(source: Source) -> bool:
    """Only some versions write the comment."""
    signed = any(re.match(r"#\W*weight\W+lnlikelihood\b", line) for line in source.text.opening.comments[:1])
    return is_bare(source) and bool(
        signed or re.match(_POINTS, source.path.name) or starts_like_a_run(source, 1)
    )


def read(source: Source) -> Table:
    table, matrix = read_bare(source, "nested_fit's points", 3)
    name_columns(
        table, matrix[:, 2:], list(read_paramnames(beside(source.path, ".paramnames"), source)), NAMING_REMEDY
    )
    table.stats["weight"] = matrix[:, 0]
    table.weigh("weight")
    if re.match(_POINTS, source.path.name):
        require_whole_weight(table)
        lines = read_lines(first_file(source.path.with_name("nf_output_res.dat")), source)
        results = {key.strip(): as_number(value) for key, _, value in (line.partition(":") for line in lines)}
        table.set_evidence(
            results.get("Final_evidence_(log)"), results.get("Evidence_estimated_uncertainty_(log)")
        )
    return take_run(table, "nested_fit", matrix[:, 1])


_NAMING = Naming((_POINTS,), _POINTS, r"nf_(output|input)[\w.]*")
FORMAT = Format(
    "nested_fit",
    ("nestedfit",),
    Files(("text",), read, recognises, _NAMING),
    libraries=("nested_fit",),
    advice=advice,
)
