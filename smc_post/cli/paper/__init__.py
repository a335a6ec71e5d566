"""``smc-post paper``: rerun the experiments, and write their table and figures."""

import os
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

from smc_post import cases
from smc_post.atomic import replacing
from smc_post.cli.destinations import require_safe
from smc_post.cli.messages import tell
from smc_post.cli.paper.experiments import PLAIN, run_cases
from smc_post.cli.tables import layout
from smc_post.errors import InputError, import_extra, list_names


def run(arguments: Namespace) -> None:
    known = {name: case for name, case in vars(cases).items() if isinstance(case, cases.Case)}
    names = list(dict.fromkeys(arguments.cases or cases.PAPER))
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"There is no case {list_names(unknown)}. The cases are {list_names(known)}.")
    import_extra("matplotlib", "plots", "Drawing the figures")
    from smc_post.cli.paper.figures import error_figure

    folder = Path(arguments.output)
    table_path = folder / ("table.csv" if len(names) > 1 else f"{names[0]}.csv")
    figure_paths = {name: folder / f"{name}.png" for name in names}
    if folder.is_dir():
        require_safe([str(path) for path in (table_path, *figure_paths.values())])
    elif os.path.lexists(folder):
        raise InputError(f"'{folder}' is not a folder. Give -o the name of one.")
    else:
        require_safe([str(folder)])

    table = run_cases(names, arguments.reps, arguments.seed, arguments.jobs or _cores())
    by_case = {name: table[table["case"] == name] for name in names}
    folder.mkdir(exist_ok=True)
    with ExitStack() as files:
        table.to_csv(files.enter_context(replacing(table_path)), index=False, float_format="%.6g")
        for name, path in figure_paths.items():
            figure = error_figure(by_case[name], known[name].title)
            figure.savefig(files.enter_context(replacing(path)), format="png", metadata={"Software": None})

    print(f"Mean squared error relative to plain Monte Carlo (standard error), {arguments.reps} repetitions")
    for name, rows in by_case.items():
        print(f"\n{name}: {known[name].title}\n{layout(_cells(rows), on_points=False)}", flush=True)
    tell("note", f"The table and the figures are in '{folder}'.")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _cells(rows: pd.DataFrame) -> pd.DataFrame:
    cells: dict[str, dict[str, str]] = {}
    for row in rows.itertuples():
        column = cells.setdefault(f"n = {row.n}", {})
        if row.estimator == PLAIN:
            column["plain, its own error"] = f"{row.mse:.3g}"
        else:
            column[row.estimator] = f"{row.relative:.3g} ({row.relative_se:.2g})"
    return pd.DataFrame(cells).rename_axis("estimator").reset_index()
