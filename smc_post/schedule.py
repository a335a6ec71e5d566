"""Running the estimator over blocks of targets: in threads, or on Dask when they are chunked."""

import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache, partial
from typing import Any
from uuid import uuid4

import numpy as np
from threadpoolctl import ThreadpoolController

from smc_post.core.estimator import Estimates, join
from smc_post.draws.columns import Columns, as_block

Work = Callable[[np.ndarray], Estimates]

_MOST_THREADS = 4


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """BLAS threads slow small products down, and make the rounding depend on the machine's load."""
    return _thread_pools().limit(limits=1, user_api="blas")


def run_blocks(work: Work, columns: Columns, block: int, threaded: bool, bar: Any) -> Estimates:
    """Apply `work` to each `block` of targets. The blocks are the same however the data are chunked."""
    if columns.lazy:
        return join(_on_dask(work, columns, block, bar))
    blocks = np.split(np.arange(columns.count), range(block, columns.count, block))
    with _mapper(min(len(blocks), _usable_cores()) if threaded else 1) as mapped:
        done = []
        for estimates in mapped(lambda chosen: work(columns.read(chosen)), blocks):
            done.append(estimates)
            bar.update(len(estimates["mean"]))
    return join(done)


def _usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, _MOST_THREADS, int(asked) if asked.isdigit() and int(asked) else cores)


@contextmanager
def _mapper(threads: int) -> Iterator[Callable[..., Iterator[Estimates]]]:
    if threads == 1:
        yield map
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)


def _run_chunk(work: Work, chunk: np.ndarray, block: int, rows: np.ndarray | None) -> Estimates:
    with one_blas_thread():
        return join(
            [work(as_block(chunk[start : start + block], rows)) for start in range(0, len(chunk), block)]
        )


def _on_dask(work: Work, columns: Columns, block: int, bar: Any) -> list[Estimates]:
    import dask

    shared = dask.delayed(work, name=f"estimator-{uuid4().hex}", traverse=False)
    chunks = columns.as_dask(block).to_delayed().ravel()
    tasks = [dask.delayed(_run_chunk)(shared, chunk, block, columns.rows) for chunk in chunks]
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    compute = partial(_on_cluster, client) if hasattr(client, "gather") else _on_this_machine
    step = -(-len(tasks) // columns.passes())
    return [
        done for start in range(0, len(tasks), step) for done in compute(tasks[start : start + step], bar)
    ]


def _on_this_machine(tasks: list[Any], bar: Any) -> list[Estimates]:
    import dask
    from dask.callbacks import Callback

    def count(key: Any, result: Any, *_: Any) -> None:
        if isinstance(result, dict) and "mean" in result:
            bar.update(len(result["mean"]))

    with Callback(posttask=count):
        return list(dask.compute(*tasks))


def _on_cluster(client: Any, tasks: list[Any], bar: Any) -> list[Estimates]:
    from distributed import as_completed

    with warnings.catch_warnings():
        # The estimator travels in the graph, not by scatter, so that it outlives any worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        futures = client.compute(tasks)
    done = {}
    try:
        for future in as_completed(futures):
            done[future.key] = future.result()
            future.release()  # Or a worker's death would have its finished chunks computed again.
            bar.update(len(done[future.key]["mean"]))
        return [done[future.key] for future in futures]
    finally:
        client.cancel(futures)
