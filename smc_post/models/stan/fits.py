"""The program and the data of a CmdStanPy fit, found from the header of its first CSV file."""

import os
import re
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

from smc_post.errors import InputError
from smc_post.models.backend import is_instance
from smc_post.models.stan.program import StanModel

_SETTING = re.compile(r"#\s*(\w+) = ?(.*?)(?: ?\(Default\))?\s*")


@dataclass(frozen=True)
class FoundProgram:
    """Files that a fit names. Whether they are still what was sampled is for ``lp__`` to show."""

    program: Path
    data: Path | None
    include_paths: list[str]
    seed: int

    def load(self) -> StanModel:
        return StanModel(self.program, self.data, include_paths=self.include_paths, seed=self.seed)

    def describe_failure(self, error: InputError) -> str:
        return f"The fit's own program could not be used, so the plain estimate is returned. {error}"


def program_of_fit(fit: Any) -> FoundProgram | None:
    """Return what a fit was sampled with, unless a part is gone or diagnostic files hold the gradients."""
    if not is_instance(fit, "cmdstanpy", "CmdStanMCMC"):
        return None
    run = vars(fit).get("runset", fit)  # CmdStanPy 1 keeps the paths there.
    diagnostics = run.diagnostic_files
    if diagnostics and all(file and os.path.isfile(file) for file in diagnostics):
        return None
    output = Path(run.csv_files[0])
    settings = _settings(output)
    folders = [Path(), output.parent]
    # CmdStanPy writes a dictionary of data to a file, which it deletes after the run.
    data = _first_file(folders, [settings["file"]]) if settings.get("file") else None
    if settings.get("file") and data is None:
        return None

    flags = dict(re.findall(r"--([\w-]+)=(.*?)(?= --|$)", settings.get("stancflags", "")))
    # CmdStanPy 1 knows the executable, which is built beside the program.
    executable = getattr(vars(run).get("_args"), "model_exe", None)
    names = [executable and f"{str(executable).removesuffix('.exe')}.stan", flags.get("filename-in-msg")]
    names.append(f"{settings.get('model', '').removesuffix('_model')}.stan")
    includes = [folder for folder in flags.get("include-paths", "").split(",") if folder]
    folders = [*map(Path, includes), *([] if data is None else [data.parent]), *folders]
    # A library would be native code that the user has not named.
    program = _first_file(folders, [name for name in names if name and name.endswith(".stan")])
    seed = settings.get("seed", "")
    if program is None:
        return None
    return FoundProgram(program, data, includes, int(seed) if seed.isdecimal() else 0)


def _settings(output: Path) -> dict[str, str]:
    """The first value of each setting. The first ``file`` is the data's."""
    with output.open(encoding="utf-8", errors="replace") as lines:
        matches = [_SETTING.fullmatch(line) for line in takewhile(lambda line: line.startswith("#"), lines)]
    return {match[1]: match[2] for match in reversed(matches) if match}


def _first_file(folders: list[Path], names: list[str]) -> Path | None:
    return next(
        (folder / name for name in names for folder in folders if os.path.isfile(folder / name)), None
    )
