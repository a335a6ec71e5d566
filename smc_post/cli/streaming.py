"""Decide whether to read files chunk by chunk, and on which Dask scheduler."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from smc_post.cli.messages import tell
from smc_post.errors import InputError, import_extra

_LARGE_BYTES = 256 * 10**6
_SECONDS_TO_CONNECT = 5


def worth_streaming(paths: Sequence[Path]) -> bool:
    """Whether the files are large on disk, and Dask is there to stream them."""
    total = 0
    for path in paths:
        for file in path.rglob("*") if path.is_dir() else [path]:
            total += file.stat().st_size if os.path.isfile(file) else 0
            if total > _LARGE_BYTES:
                return find_spec("dask") is not None
    return False


@contextmanager
def scheduler(address: str | None) -> Iterator[None]:
    """Run Dask's work within the block on the scheduler at `address`, if there is one."""
    if address is None:
        yield
        return
    distributed = import_extra("distributed", "dask", "--scheduler")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    remedy = "Give the address that 'dask scheduler' prints, of the form tcp://HOST:8786."
    if not address.strip():
        raise InputError(f"--scheduler is empty. {remedy}")
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"No Dask scheduler answers at '{address}' ({error}). {remedy}") from error
    with client:
        if not client.nthreads():
            tell("note", f"The scheduler at '{address}' has no workers yet. Waiting for one.")
        try:
            yield
        except (distributed.KilledWorker, FileNotFoundError, ModuleNotFoundError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(
                f"The workers of '{address}' could not finish ({error}). Each needs this version of "
                "smc_post, the files at the same path as here, and the memory for a few chunks."
            ) from error
