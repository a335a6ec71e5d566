"""emcee's HDF5 backend and its live sampler."""

from pathlib import Path
from typing import Any

import numpy as np

from smc_post.errors import InputError, list_names
from smc_post.formats.options import Options, reading
from smc_post.formats.table import Table


def run_names(file: Any) -> list[str]:
    """The groups of an open HDF5 file that emcee wrote; `mcmc`, unless the user chose a name."""
    return [
        name for name, group in file.items() if {"nwalkers", "iteration"} <= set(getattr(group, "attrs", ()))
    ]


def read(path: Path, options: Options) -> Table:
    import h5py

    with reading(path, "emcee's HDF5"), h5py.File(path, "r") as file:
        if not (names := run_names(file)):
            raise InputError(f"'{path}' holds no run of emcee. Leave the format to be recognised.")
        name = "mcmc" if "mcmc" in names else names[0]
        steps = max(0, int(file[name].attrs["iteration"]))  # Later steps are padding.
        stored = {key: file[name][key] for key in ("chain", "log_prob", "blobs") if key in file[name]}
        options.check_arrays(
            path,
            [
                (key, (min(steps, len(array)), *array.shape[1:]), array.dtype.itemsize)
                for key, array in stored.items()
            ],
        )
        arrays = {key: array[:steps] for key, array in stored.items()}
        table = from_steps(f"'{path}'", {"theta": arrays["chain"]}, arrays["log_prob"], arrays.get("blobs"))
    if len(names) > 1:
        table.warnings.append(
            f"'{path}' holds the runs {list_names(names)}, and '{name}' was read. For another, pass "
            "emcee.backends.HDFBackend(path, name=..., read_only=True)."
        )
    return table


def from_sampler(sampler: Any) -> Table:
    """Take an `EnsembleSampler` or one of its backends."""
    if not getattr(getattr(sampler, "backend", sampler), "initialized", True) or not sampler.iteration:
        raise InputError("There are no draws: the emcee sampler has not been run. Call run_mcmc first.")
    chain = sampler.get_chain()
    places = getattr(sampler, "parameter_names", None) or {"theta": slice(None)}
    variables = {name: chain[..., place] for name, place in places.items()}
    return from_steps("the emcee sampler", variables, sampler.get_log_prob(), sampler.get_blobs())


def from_steps(
    origin: str, variables: dict[str, np.ndarray], log_prob: np.ndarray, blobs: np.ndarray | None
) -> Table:
    """Lay out arrays whose leading axes are (step, walker)."""
    stats = {"lp": log_prob}
    if blobs is not None:
        fields = {name: blobs[name] for name in blobs.dtype.names} if blobs.dtype.names else {"blobs": blobs}
        stats = {name: values for name, values in fields.items() if values.dtype.kind in "biuf"} | stats
    n_steps, n_walkers = log_prob.shape

    def by_walker(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {
            name: values.swapaxes(0, 1).reshape(n_walkers * n_steps, *values.shape[2:])
            for name, values in arrays.items()
        }

    table = Table(origin, by_walker(variables), by_walker(stats))
    table.attrs.update(design="mcmc", ensemble=1, inference_library="emcee")
    table.notes.append(
        "emcee keeps its burn-in. Drop those steps with discard, unless the sampler was reset."
    )
    table.number_draws(n_walkers)
    return table
