"""Repeat the paper's experiments through the public interface, and tabulate the errors."""

import multiprocessing
import signal
import warnings
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import smc_post
from smc_post import cases
from smc_post.progress import progress_bar

PLAIN = "plain"
FIT_ALONE = "fit alone"
STACKMC = "StackMC"

_Task = tuple[str, int, int, int]


def run_cases(names: Sequence[str], reps: int, seed: int, jobs: int) -> pd.DataFrame:
    """Return a row for each case, n and estimator. The numbers do not depend on `jobs`.

    ``mse`` is the mean squared error over `reps` repetitions and ``relative`` its ratio to that of the plain
    estimate on the same draws. Each has a standard error, in the column that ends in ``_se``.
    """
    points = [(name, n) for name in names for n in getattr(cases, name).sizes]
    # Cycling through the points keeps the progress bar's forecast true.
    tasks = [(name, n, rep, seed) for rep in range(reps) for name, n in points]
    errors: dict[tuple[str, int], list[dict[str, float]]] = {point: [] for point in points}
    with _repetitions(tasks, jobs) as results, progress_bar(len(tasks), "paper", "run", None) as bar:
        for task, found in zip(tasks, results, strict=True):
            errors[task[:2]].append(found)
            bar.update()
    tables = {point: tabulate(pd.DataFrame(found)) for point, found in errors.items()}
    return pd.concat(tables, names=["case", "n", "estimator"]).reset_index()


def tabulate(errors: pd.DataFrame) -> pd.DataFrame:
    """Turn errors (repetition, estimator) into mean squared errors. A NaN is kept, never averaged away."""
    squares = errors**2
    mse = squares.mean(skipna=False)
    relative = mse / mse[PLAIN]
    # The delta method for a ratio of paired means.
    linearised = (squares - np.outer(squares[PLAIN], relative)) / mse[PLAIN]
    return pd.DataFrame(
        {
            "mse": mse,
            "mse_se": squares.sem(skipna=False),
            "relative": relative,
            "relative_se": linearised.sem(skipna=False),
            "reps": len(errors),
        }
    )


def repetition(task: _Task) -> dict[str, float]:
    """Return each estimator's error on one fresh sample."""
    name, n, rep, seed = task
    case: cases.Case = getattr(cases, name)
    rng = np.random.default_rng([seed, zlib.crc32(name.encode()), n, rep])
    runs = case.sample(n, rng)
    # One seed for all methods gives them the same folds, which sharpens the comparison.
    shared: dict[str, Any] = {"rng": int(rng.integers(2**32)), "progress": False}
    (first, options), *others = case.methods(n).items()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc_post.SamplingWarning)  # The paper keeps every repetition.
        analysis = smc_post.analyze(runs, **options, **shared)
        results = {first: analysis["summary"]["y"]}
        results |= {label: smc_post.expect(runs, **options, **shared)["y"] for label, options in others}
    fit_means = analysis["fitters"]["y"].sel(summary="fit_mean").to_numpy()
    estimates = {
        PLAIN: results[first].sel(summary="plain_mean"),
        **{f"{FIT_ALONE}: {label}": mean for label, mean in zip(case.fits, fit_means, strict=True)},
        **{f"{STACKMC}: {label}": result.sel(summary="mean") for label, result in results.items()},
    }
    return {label: float(estimate) - case.mean for label, estimate in estimates.items()}


@contextmanager
def _repetitions(tasks: Sequence[_Task], jobs: int) -> Iterator[Iterable[dict[str, float]]]:
    if jobs == 1:
        with threadpool_limits(1):
            yield map(repetition, tasks)
        return
    # Workers inherit the deafness to Ctrl-C, so that only this process answers it, by ending them.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        pool = multiprocessing.get_context("spawn").Pool(jobs, initializer=_use_one_thread)
    finally:
        signal.signal(signal.SIGINT, handler)
    with pool:
        yield pool.imap(repetition, tasks, chunksize=4)


def _use_one_thread() -> None:
    threadpool_limits(1)
