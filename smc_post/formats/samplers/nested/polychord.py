"""PolyChord's files: the dead points with their births, the weighted points, and the equally weighted."""

import re
from pathlib import Path

import numpy as np

from smc_post.errors import InputError
from smc_post.formats.naming import Naming
from smc_post.formats.records import Files, Format
from smc_post.formats.samplers.nested.common import advice, take_resampled, take_run, weigh_by_contours
from smc_post.formats.samplers.nested.weighted_rows import (
    NAMING_REMEDY,
    drop_unset_rows,
    has_digits,
    leading_columns,
)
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

_FILE = re.compile(r"(.*?)(_dead-birth|_equal_weights|_dead|_phys_live(?:-birth)?|_prior|)\.txt(\.\w+)?")
_NAMING = Naming(
    (r"_dead-birth\.txt", r"\.txt", r"_equal_weights\.txt", r"_prior\.txt"),
    r"\.(stats|prior_info)|_(dead-birth|equal_weights|phys_live)\.txt",
    r"\.(resume|maximum|paramnames|ranges|properties\.ini)|_(dead|phys_live-birth)\.txt",
)
_DIGITS = 15
_FIRST_WEIGHTS = 1e-6  # A run starts far out in the prior, and its largest weight is 1.


def recognises(source: Source) -> bool:
    match = _FILE.fullmatch(source.path.name)
    if match is None or not is_bare(source):
        return False
    if match[2] == "_dead-birth":
        return not source.text.opening.words()[-1].isdigit()  # MultiNest's ends in the number of a mode.
    if match[2]:
        return match[2] == "_equal_weights" or (
            match[2] == "_prior" and _NAMING.run_of(source.path) is not None
        )
    # Other Fortran programs write as many digits, so the numbers have to bear it out.
    weights, chi_squared = leading_columns(source)
    if not weights.size or np.any((weights < 0) | (weights > 1)):
        return False
    signed = has_digits(source, _DIGITS) and weights.min() < _FIRST_WEIGHTS and _falls(chi_squared)
    return bool(signed) or _NAMING.run_of(source.path) is not None


def _falls(values: np.ndarray) -> bool:
    """Clusters and boosting shuffle neighbouring rows, so only the trend is asked for."""
    return len(values) > 20 and bool(np.median(values[:10]) > np.quantile(values[len(values) // 2 :], 0.99))


def read(source: Source) -> Table:
    match = _FILE.fullmatch(source.path.name)
    root, ending = (match[1], match[2]) if match else (source.path.stem, "")
    stem = str(source.path.with_name(root or "_"))
    # A cluster's file lies in clusters/, and has its number after the root.
    names = first_file(Path(f"{stem}.paramnames")) or beside(
        source.path.parent.parent / source.path.name, ".paramnames"
    )
    listed = list(read_paramnames(names, source))
    table, matrix = read_bare(source, "a file of PolyChord", 3)
    if ending == "_dead-birth":
        _take_dead(table, matrix, listed, source, stem)
    else:
        matrix = drop_unset_rows(table, matrix)
        name_columns(table, matrix[:, 2:], listed, NAMING_REMEDY)
        if np.all(matrix[:, 0] == matrix[:1, 0]):
            table.stats["logl"] = -matrix[:, 1] / 2
            take_resampled(table, "polychord")
        else:
            table.stats["weight"] = matrix[:, 0]
            table.weigh("weight")
            take_run(table, "polychord", -matrix[:, 1] / 2)
    if ending == "_prior":
        table.warnings.append(f"These are draws from the prior. For the posterior, give '{root}.txt'.")
    for line in read_lines(first_file(Path(f"{stem}.stats")), source):
        if found := re.match(r"log\(Z\)\s*=\s*([-+\d]\S*)\s+\+/-\s*(\S+)", line):
            table.set_evidence(as_number(found[1]), as_number(found[2]))
    return table


def _take_dead(table: Table, points: np.ndarray, names: list[str], source: Source, stem: str) -> None:
    """Add the live points, which an unfinished run has. Some versions also list them among the dead."""
    path = first_file(*(Path(f"{stem}_phys_live-birth.txt{end}") for end in ("", source.path.suffix)))
    if path is not None and read_lines(path, source):
        _, live = read_bare(source.sibling(path), "PolyChord's phys_live-birth.txt", 3)
        if live.shape[1] != points.shape[1]:
            raise InputError(
                f"'{path}' and {source.origin} differ in their parameters. Keep one run's files."
            )
        points = np.unique(np.vstack([points, live]), axis=0)
    table.row_numbers = table.row_numbers[:0]
    name_columns(table, points[:, :-2], names, NAMING_REMEDY)
    weigh_by_contours(table, "polychord", points[:, -2], points[:, -1])
    live_counts, deaths = table.stats["nlive"], table.stats["logl"]
    at_last_birth = live_counts[
        np.searchsorted(deaths, table.stats["logl_birth"].max()).clip(max=len(deaths) - 1)
    ]
    if path is None and 2 * at_last_birth < np.median(live_counts):
        table.warnings.append(
            f"The run in {source.origin} is unfinished and its live points are missing, so the means are "
            f"biased. Put '{Path(stem).name}_phys_live-birth.txt' beside it."
        )


FORMAT = Format(
    "polychord", files=Files(("text",), read, recognises, _NAMING), libraries=("polychord",), advice=advice
)
