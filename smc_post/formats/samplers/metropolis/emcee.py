"""emcee's HDF5 backend and its live sampler."""

from typing import Any

import numpy as np

from smc_post.errors import InputError, list_names
from smc_post.formats.containers.arrays import common_second, commonest_length
from smc_post.formats.records import Clues, Files, Format, comes_from
from smc_post.formats.source import Source
from smc_post.formats.table import Arrays, Table


def run_names(file: Any) -> list[str]:
    """The groups of an open HDF5 file that emcee wrote; `mcmc`, unless the user chose a name."""
    return [
        name for name, group in file.items() if {"nwalkers", "iteration"} <= set(getattr(group, "attrs", ()))
    ]


def recognises(source: Source) -> bool:
    with source.hdf5() as file:
        return bool(run_names(file))


def read(source: Source) -> Table:
    path, options = source.path, source.options
    with source.hdf5("emcee's HDF5") as file:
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


def from_arrays(named: Arrays) -> Table | None:
    """Take arrays that were saved beside ``log_prob``, with more steps than walkers."""
    arrays = {name: values for name, values in named.values.items() if values.ndim and values.size}
    log_prob = arrays.get("log_prob", np.empty(0))
    if log_prob.ndim != 2 or len(log_prob) <= log_prob.shape[1]:
        return None
    if not common_second(commonest_length(arrays)[1]):
        return None
    kept = {name: values for name, values in arrays.items() if values.shape[:2] == log_prob.shape}
    variables = {"theta" if name == "chain" else name: values for name, values in kept.items()}
    table = from_steps(named.origin, variables, variables.pop("log_prob"), variables.pop("blobs", None))
    table.warnings += named.warnings
    return table


def from_sampler(sampler: Any) -> Table | None:
    """Take an `EnsembleSampler` or one of its backends."""
    if not (comes_from(sampler, "emcee") and hasattr(sampler, "get_chain")):
        return None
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


def _advice(clues: Clues) -> str:
    statistic = "log_prob" if "log_prob" in clues.names else "lp"
    return (
        f"If {statistic!r} is the log density of the parameters just as they are stored, pass "
        f"log_density={statistic!r}, inputs={clues.inputs}. If you can compute its gradient, score= gains "
        "more."
    )


FORMAT = Format(
    "emcee",
    files=Files(("hdf5",), read, recognises),
    from_object=from_sampler,
    from_arrays=from_arrays,
    libraries=("emcee",),
    telltales=("log_prob",),
    log_densities=("log_prob",),
    advice=_advice,
)
