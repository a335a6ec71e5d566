"""Stan: the CSV files of CmdStan and RStan, and CmdStanPy's fits."""

import os
from pathlib import Path
from typing import Any

from smc_post.errors import InputError
from smc_post.formats.records import Clues, Files, Format, comes_from
from smc_post.formats.samplers.hamiltonian import stan_chains, stan_csv

_OF_APPROXIMATIONS = ("log_p__", "lp_approx__", "log_p", "lp_approx")


def _files_of_fit(fit: Any) -> list[Path] | None:
    """CmdStanPy 1 keeps the paths in `runset`, and CmdStanPy 2 on the fit."""
    if not comes_from(fit, "cmdstanpy"):
        return None
    holder = fit if hasattr(fit, "csv_files") or hasattr(fit, "csv_file") else getattr(fit, "runset", None)
    holder = holder or getattr(fit, "_runset", None)
    outputs = getattr(holder, "csv_files", None) or [getattr(holder, "csv_file", None)]
    if not all(outputs):
        raise InputError(f"A {type(fit).__name__} holds no draws. Give the fit that model.sample returns.")
    # Other methods write diagnostic files too, but not of gradients.
    diagnostics = getattr(holder, "diagnostic_files", None) if hasattr(fit, "divergences") else None
    files: list[Any] = [*outputs, *(file for file in diagnostics or () if file and os.path.isfile(file))]
    return list(map(Path, files))


def _advice(clues: Clues) -> str:
    if clues.names.intersection(_OF_APPROXIMATIONS):
        return (
            "Stan stores no gradients with an approximation. Run its 'sample' method with 'output "
            "diagnostic_file=...' and give those files too, or pass score=, the gradient of the log density."
        )
    return (
        "Sample again with CmdStan's 'output diagnostic_file=...' (in CmdStanPy, "
        "save_diagnostics=True, or save_latent_dynamics=True before version 2), which stores the gradients, "
        "and give the diagnostic files together with the output files."
    )


# The diagnostic files' gradients are laid out as nutpie's, and found as those are.
FORMAT = Format(
    "cmdstan",
    ("stan",),
    Files(("text",), stan_csv.read, stan_csv.recognises, join=stan_chains.join),
    from_object=_files_of_fit,
    take_columns=stan_csv.take_stan_statistics,
    libraries=("stan",),
    telltales=(*_OF_APPROXIMATIONS, "lp__", "accept_stat__"),
    advice=_advice,
)
