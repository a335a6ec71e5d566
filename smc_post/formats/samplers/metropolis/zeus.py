"""zeus: its live sampler, and the HDF5 file of its `SaveProgressCallback`."""

from typing import Any

import numpy as np

from smc_post.errors import InputError
from smc_post.formats.records import Files, Format, comes_from
from smc_post.formats.samplers.metropolis import emcee
from smc_post.formats.samplers.metropolis.walkers import from_steps
from smc_post.formats.source import Source
from smc_post.formats.table import Table


def recognises(source: Source) -> bool:
    with source.hdf5() as file:
        return set(file) == {"samples", "logprob"} and len(getattr(file["samples"], "shape", ())) == 3


def read(source: Source) -> Table:
    with source.hdf5("zeus's HDF5") as file:
        source.options.check_arrays(
            source.path, [(key, file[key].shape, 8) for key in ("samples", "logprob")]
        )
        return from_steps(source.origin, "zeus", {"theta": file["samples"][()]}, file["logprob"][()])


def from_sampler(sampler: Any) -> Table | None:
    if not (comes_from(sampler, "zeus") and hasattr(sampler, "get_log_prob")):
        return None
    if not sampler.iteration:
        raise InputError("There are no draws: the zeus sampler has not been run. Call run_mcmc first.")
    return from_steps(
        "the zeus sampler", "zeus", {"theta": sampler.get_chain()}, np.asarray(sampler.get_log_prob())
    )


FORMAT = Format(
    "zeus",
    files=Files(("hdf5",), read, recognises),
    from_object=from_sampler,
    libraries=("zeus",),
    advice=emcee.advice,
)
