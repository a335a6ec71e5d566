"""MultiNest's files: the weighted points, the equally weighted ones, and the dead with the live."""

import re
from pathlib import Path

import numpy as np

from smc_post.errors import InputError
from smc_post.formats.naming import Naming
from smc_post.formats.records import Files, Format
from smc_post.formats.samplers.nested.common import (
    advice,
    require_whole_weight,
    take_resampled,
    take_run,
    weigh_by_mass,
)
from smc_post.formats.samplers.nested.weighted_rows import NAMING_REMEDY, has_digits, starts_like_a_run
from smc_post.formats.samplers.sidecars import (
    as_number,
    first_file,
    is_bare,
    name_columns,
    read_bare,
    read_lines,
    read_paramnames,
)
from smc_post.formats.source import Source
from smc_post.formats.table import Table

_FILE = re.compile(r"(.*?)(dead-birth\.txt|ev\.dat|post_equal_weights\.dat|post_separate\.dat|\.txt)(\.\w+)?")
_NAMING = Naming(
    (r"\.txt", r"dead-birth\.txt", r"ev\.dat", r"post_equal_weights\.dat"),
    r"phys_live\.points|resume\.dat|post_equal_weights\.dat|(?<!_)phys_live-birth\.txt",
    r"phys_live-birth\.txt|live\.points|stats\.(dat|json)|summary\.txt|post_separate(_strict)?\.dat|IS\.\w+"
    r"|params\.json|\.(paramnames|ranges)",
)
# For each file of dead points: its columns after the parameters, and the file of the live points.
_DEAD = {"dead-birth.txt": (4, "phys_live-birth.txt"), "ev.dat": (3, "phys_live.points")}
_NEGLIGIBLE = 1e-3  # A share of the weight that moves no mean by a visible part of its error.


def recognises(source: Source) -> bool:
    match = _FILE.fullmatch(source.path.name)
    if not is_bare(source):
        return False
    if match and match[2] in _DEAD:
        words = source.text.opening.words()  # They end in the log of a prior mass, and the number of a mode.
        return len(words) > _DEAD[match[2]][0] and words[-1].isdigit() and as_number(words[-2]) < 0
    if match and (match[2] != ".txt" or _NAMING.run_of(source.path)):
        return True
    return starts_like_a_run(source, -0.5) or (
        bool(match) and has_digits(source, 18) and _is_normalised(source)
    )


def _is_normalised(source: Source) -> bool:
    weights = [as_number(line.split(None, 1)[0].decode()) for line in source.text.lines if line.strip()]
    return bool(min(weights) >= 0 and abs(sum(weights) - 1) < _NEGLIGIBLE)


def read(source: Source) -> Table:
    match = _FILE.fullmatch(source.path.name)
    root, ending = (match[1], match[2]) if match else (source.path.stem, ".txt")
    stem = str(source.path.parent / "_")[:-1] + root  # The root may be empty.
    if ending in _DEAD:
        table = _read_dead(source, stem, ending)
    elif ending == "post_equal_weights.dat":
        table, matrix = read_bare(source, "MultiNest's post_equal_weights.dat", 2)
        name_columns(table, matrix[:, :-1], _names(source, stem), NAMING_REMEDY)
        table.stats["logl"] = matrix[:, -1]
        take_resampled(table, "multinest")
    else:
        table, matrix = read_bare(source, "MultiNest's root.txt", 3)
        name_columns(table, matrix[:, 2:], _names(source, stem), NAMING_REMEDY)
        table.stats["weight"] = matrix[:, 0]
        table.weigh("weight")
        if (
            abs(matrix[:, 0].max() - 1) > _NEGLIGIBLE
        ):  # PolyChord's layout is the same, with a largest weight of 1.
            require_whole_weight(table)
        take_run(table, "multinest", -matrix[:, 1] / 2)
    for line in read_lines(first_file(Path(f"{stem}stats.dat")), source)[
        :2
    ]:  # Importance sampling comes second.
        if found := re.search(r"Global (?:Log-)?Evidence\s*:\s*(\S+)\s+\+/-\s*(\S+)", line):
            table.set_evidence(as_number(found[1]), as_number(found[2]))
    return table


def _read_dead(source: Source, stem: str, ending: str) -> Table:
    extra, live_ending = _DEAD[ending]
    table, dead = read_bare(source, f"MultiNest's {ending}", extra + 1)
    if (bad := np.isnan(dead[:, -extra:]).any(axis=1)).any():
        raise InputError(
            f"{source.origin}, row {table.row_numbers[bad][0]}: the likelihood or the mass is NaN. Remove "
            "the row."
        )
    live_path = first_file(Path(stem + live_ending), Path(stem + live_ending + source.path.suffix))
    points, log_mass = dead[:, : 1 - extra], dead[:, -2]
    n_live = 1 / max(np.median(-np.diff(log_mass)), 1 / len(dead)) if len(dead) > 1 else 1.0
    if live_path is not None and live_path.stat().st_size:
        _, live = read_bare(source.sibling(live_path), f"MultiNest's {live_ending}", extra)
        if live.shape[1] != dead.shape[1] - 1:
            raise InputError(
                f"'{live_path}' and {source.origin} differ in their parameters. Keep one run's files."
            )
        # The two files are not written at once, so a point may be in both.
        live = live[~np.isin(live[:, 0], dead[:, 0]) | ~np.isin(live[:, points.shape[1] - 1], points[:, -1])]
        # Each live point holds as much of its mode's volume as the last that died there.
        last = dict(zip(dead[:, -1], log_mass, strict=True))
        points = np.vstack([points, live[:, : points.shape[1]]])
        log_mass = np.r_[log_mass, [last.get(mode, log_mass[-1]) for mode in live[:, -1]]]
        n_live = len(live) or n_live
    name_columns(table, points[:, :-1], _names(source, stem), NAMING_REMEDY)
    table.stats["log_mass"], table.row_numbers = log_mass, table.row_numbers[:0]
    take_run(table, "multinest", points[:, -1])
    weigh_by_mass(table, table.stats["log_mass"], n_live, "prior mass times likelihood")
    last_share = np.exp(table.stats["log_weight"][-1] - table.attrs.get("log_evidence", np.inf))
    if len(points) == len(dead) and n_live * last_share > _NEGLIGIBLE:
        table.warnings.append(
            f"The live points of {source.origin} are missing, and with them the peak of the posterior, so "
            f"the means are biased. Put '{Path(stem + live_ending).name}' beside it."
        )
    return table


def _names(source: Source, stem: str) -> list[str]:
    """GetDist's file of names, or PyMultiNest's."""
    listed = first_file(Path(f"{stem}.paramnames"), Path(f"{stem.rstrip('._-')}.paramnames"))
    if listed is None and (stored := first_file(Path(f"{stem}params.json"))):
        names = source.sibling(stored).json
        return list(map(str, names)) if isinstance(names, list) else []
    return list(read_paramnames(listed, source))


FORMAT = Format(
    "multinest",
    ("pymultinest",),
    Files(("text",), read, recognises, _NAMING),
    libraries=("multinest",),
    advice=advice,
)
