"""``smc-post expect``: files in, a table of corrected means out."""

import re
import warnings
from argparse import Namespace
from collections.abc import Container
from contextlib import ExitStack
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import xarray as xr

import smc_post
from smc_post.atomic import replacing
from smc_post.cli.destinations import require_safe, suffix_of
from smc_post.cli.messages import printable, tell
from smc_post.cli.streaming import scheduler, worth_streaming
from smc_post.cli.tables import layout
from smc_post.cli.writers import WRITERS
from smc_post.distributions.specs import parse_assignments
from smc_post.errors import InputError, SamplingWarning, import_extra
from smc_post.formats.options import TooLargeError
from smc_post.formats.paths import expand
from smc_post.report import text

_MOST_ROWS = 60
_COLUMNS = ["mean", "mcse", "lower", "upper", "plain_mean", "plain_mcse", "variance_reduction"]


def run(arguments: Namespace) -> None:
    writers = [(path, WRITERS[suffix_of(path, WRITERS)]) for path in arguments.output or ()]
    reports = [] if arguments.report is None else [arguments.report]
    files = expand(arguments.files)
    require_safe([*(arguments.output or ()), *reports], files)
    if reports:
        suffix_of(arguments.report, (".html", ".htm"))
        import_extra("matplotlib", "plots", "--report")
    distributions: dict[str, Any] = {
        "distribution": parse_assignments(arguments.dist) if arguments.dist else None,
        "proposal": parse_assignments(arguments.proposal) if arguments.proposal else None,
    }

    warnings.simplefilter("ignore", SamplingWarning)  # The result carries them, and `_show` prints them.
    with scheduler(arguments.scheduler):
        draws = _load(arguments, files)
        options = _options(arguments, draws) | distributions
        if reports:
            from smc_post.report.html import html_report

            analysis = smc_post.analyze(draws, **options)
            result, page = analysis["summary"].to_dataset(), html_report(analysis)
        else:
            result = smc_post.expect(draws, **options)

    # No file takes its place until all are written.
    with ExitStack() as outputs:
        for path, write in writers:
            write(result, outputs.enter_context(replacing(path)))
        for path in reports:
            outputs.enter_context(replacing(path)).write_text(page, encoding="utf-8")
    _show(result, arguments.all)


def _load(arguments: Namespace, files: list[Path]) -> xr.DataTree:
    reading = {name: getattr(arguments, name) for name in ("format", "max_bytes", "encoding", "decimal")}
    load = partial(smc_post.load, files, **reading)
    if not (arguments.stream or arguments.scheduler is not None or worth_streaming(files)):
        try:
            return load()
        except TooLargeError:
            # A well compressed file may still be streamed, unless the user set the limit.
            if arguments.max_bytes is not None or find_spec("dask") is None:
                raise
    return load(chunks="auto")


def _options(arguments: Namespace, draws: xr.DataTree) -> dict[str, Any]:
    """Turn flags into the arguments of `expect`."""
    # Where groups share a name, the statistics come last and so prevail.
    nodes = sorted(draws.subtree, key=lambda node: node.name == "sample_stats")
    stored = {str(name): array for node in nodes for name, array in node.data_vars.items()}
    log_density = arguments.log_density
    if log_density and log_density not in stored and log_density[0] == "-" and log_density[1:] in stored:
        log_density = -stored[log_density[1:]]
    return {
        "var_names": _names(arguments.var, stored),
        "group": arguments.group,
        "sample_dims": _names(arguments.sample_dims, ()),
        "discard": arguments.discard,
        "score": False if arguments.no_score else _gradients(arguments.score),
        "log_density": log_density,
        "inputs": _names(arguments.inputs, stored),
        "weights": False if arguments.no_weights else arguments.weights,
        "log_weights": arguments.log_weights,
        "design": arguments.design,
        "ci_prob": arguments.ci_prob,
        "rng": arguments.seed,
    }


def _names(values: list[str] | None, stored: Container[str]) -> list[str] | None:
    """Split at commas, except within brackets or within a name that the file has."""
    if values is None:
        return None
    names: list[str] = []
    for value in values:
        whole = value in stored or value.removeprefix("~") in stored
        names += [value] if whole else [name.strip() for name in re.split(r",(?![^\[(]*[\])])", value)]
    return names


def _gradients(assignments: list[str] | None) -> dict[str, str] | None:
    if assignments is None:
        return None
    gradients = {}
    for assignment in assignments:
        name, _, gradient = map(str.strip, assignment.partition("="))
        if not (name and gradient):
            raise InputError(
                f"--score '{assignment}' must name a variable and the one that holds its gradient, as in "
                "--score beta=grad_beta."
            )
        if name in gradients:
            raise InputError(f"'{name}' is given two gradients. Keep one.")
        gradients[name] = gradient
    return gradients


def _show(result: xr.Dataset, every_row: bool) -> None:
    table = text.number_table(result)[_COLUMNS]
    shown = table if every_row else text.shorten(table, _MOST_ROWS)
    tail = 50 * (1 - result.attrs["ci_prob"])
    cells = text.text_table(shown).rename(columns={"lower": f"{tail:g}%", "upper": f"{100 - tail:g}%"})
    lines = [f"{topic + ':':<10}{printable(said)}" for topic, said in text.findings(result).items()]
    lines += ["", layout(cells.reset_index())]
    if len(shown) < len(table):
        lines.append(f"... {len(shown)} of {len(table)} rows. --all prints every row, and -o saves them.")
    try:
        print(*lines, "", sep="\n", flush=True)
    finally:
        # Someone who reads only the head of the table needs the warnings no less.
        for kind in ("note", "warning"):
            for remark in text.remarks(result, f"{kind}s"):
                tell(kind, remark)
    print(text.verdict(result))
