"""Stream targets that outgrow the workers' memory from Zarr, and again while one worker is killed."""

import argparse
import logging
import tempfile
import threading
import time
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import xarray as xr
from distributed import Client, LocalCluster
from scipy import signal

import smc_post as smc

CHAINS, DRAWS, PARAMETERS = 4, 25_000, 1
GIGABYTE = 1e9


def write_store(path, targets, by_draw):
    """Store chains of a standard normal x and targets ``cos(a . x + b)``. Return their exact means."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(CHAINS, DRAWS + 100, PARAMETERS))
    x = signal.lfilter([np.sqrt(0.75)], [1, -0.5], noise, axis=1)[:, 100:]
    a, b = rng.normal(0, 0.5, (PARAMETERS, targets)), rng.uniform(0, 2 * np.pi, targets)
    draws, width = (max(2**22 // (CHAINS * targets), 1), targets) if by_draw else (DRAWS, 40)
    inputs = da.from_array(x, (-1, draws, -1))
    y = da.cos(da.tensordot(inputs, da.from_array(a, (-1, width)), 1) + da.from_array(b, width))
    dims = ("chain", "draw", "parameter")
    data = xr.Dataset({"x": (dims, x), "gradient": (dims, -x), "y": (("chain", "draw", "target"), y)})
    data.to_zarr(path, encoding={"y": {"compressors": None}}, consolidated=False)
    return np.cos(b) * np.exp(-(a**2).sum(axis=0) / 2)


def watch(workers, stop, peaks, kill_after):
    """Record each process's peak resident memory. Kill the first worker after `kill_after` seconds."""
    start = time.perf_counter()
    while not stop.wait(0.05):
        if kill_after is not None and time.perf_counter() - start > kill_after:
            psutil.Process(workers[0].pid).kill()
            kill_after = None
        for pid in (None, *(worker.pid for worker in workers if worker.pid)):
            try:
                peaks[pid] = max(peaks.get(pid, 0), psutil.Process(pid).memory_info().rss)
            except psutil.NoSuchProcess:
                continue


def estimate(path, kill_after=None):
    """Return the result and its seconds, on a fresh cluster."""
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="1GB",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
    )
    stop, peaks = threading.Event(), {}
    with cluster, Client(cluster):
        watcher = threading.Thread(
            target=watch, args=(list(cluster.workers.values()), stop, peaks, kill_after)
        )
        start = time.perf_counter()
        watcher.start()
        try:
            result = smc.expect(smc.load(path, chunks="auto"), var_names="y", score={"x": "gradient"})
        finally:
            stop.set()
            watcher.join()
        seconds = time.perf_counter() - start
    caller = peaks.pop(None)
    event = "undisturbed" if kill_after is None else f"one worker killed after {kill_after:.0f} s"
    print(
        f"{event}: {seconds:.0f} s, {len(peaks)} worker processes; peak memory "
        f"{max(peaks.values()) / GIGABYTE:.2f} GB in a worker and {caller / GIGABYTE:.2f} GB in the caller",
        flush=True,
    )
    return result, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=4.0, help="the size of the targets")
    parser.add_argument("--by-draw", action="store_true", help="chunk across the draws, as samplers write")
    arguments = parser.parse_args()
    targets = round(arguments.gigabytes * GIGABYTE / (8 * CHAINS * DRAWS))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "draws.zarr"
        exact = write_store(path, targets, arguments.by_draw)
        print(f"{targets} targets of {CHAINS} x {DRAWS} draws: {arguments.gigabytes:g} GB", flush=True)
        result, seconds = estimate(path)
        disturbed, _ = estimate(path, kill_after=seconds / 2)
    mean, mcse, reduction = result["y"].sel(summary=["mean", "mcse", "variance_reduction"]).values
    print(f"median variance reduction {np.median(reduction):.3g}")
    print(f"largest error {np.max(np.abs(mean - exact) / mcse):.2f} MCSE")
    print(f"identical after the kill: {result.identical(disturbed)}")
    raise SystemExit(not result.identical(disturbed))


if __name__ == "__main__":
    main()
