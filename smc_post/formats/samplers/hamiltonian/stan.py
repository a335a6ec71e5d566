"""Stan: the CSV files of CmdStan and RStan, and CmdStanPy's fits."""

import os
import shlex
from pathlib import Path
from typing import Any

from smc_post.errors import InputError, either, run_again
from smc_post.formats.naming import Naming
from smc_post.formats.records import Clues, Files, Format, comes_from
from smc_post.formats.samplers.hamiltonian import stan_chains, stan_csv

_OF_APPROXIMATIONS = ("log_p__", "lp_approx__", "log_p", "lp_approx")
# Pathfinder can write each path beside the draws that it resampled from them all.
_NAMING = Naming((r"\.csv", stan_csv.SINGLE_PATH), stan_csv.SINGLE_PATH, r"_path_\d+\.json")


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
    # Generated quantities need their fit, which says which rows are draws.
    return list(map(Path, files)) + (_files_of_fit(getattr(fit, "previous_fit", None)) or [])


def _advice(clues: Clues) -> str:
    opening = "There is no need to sample again: give"
    if clues.names.intersection(_OF_APPROXIMATIONS):
        opening = "Stan stores no gradients with an approximation. If its weights are sound, give"
    elif diagnostics := clues.attrs.get("stan_diagnostics"):
        opening = f"For the gradients, add each chain's diagnostic file, such as '{diagnostics}'. Or give"
    program = str(clues.attrs.get("stan_program", "program.stan"))
    data = str(clues.attrs.get("stan_data", "data.json"))
    # A path that is gone is most often that of CmdStanPy's temporary copy.
    data = "data.json" if os.path.isabs(data) and not os.path.isfile(data) else data
    arguments = ", ".join(repr(path) for path in (program, data) if path)
    flags = shlex.join(["--model", program, *(["--data", data] if data else [])])
    return f"{opening} the paths of the Stan program and its data. " + either(
        f"Pass model=smc.StanModel({arguments}).", f"{run_again()} {flags}"
    )


# The diagnostic files' gradients are laid out as nutpie's, and found as those are.
FORMAT = Format(
    "cmdstan",
    ("stan",),
    Files(("text",), stan_csv.read, stan_csv.recognises, _NAMING, join=stan_chains.join),
    from_object=_files_of_fit,
    take_columns=stan_csv.take_stan_statistics,
    libraries=("stan",),
    telltales=(*_OF_APPROXIMATIONS, "lp__", "accept_stat__"),
    advice=_advice,
)
