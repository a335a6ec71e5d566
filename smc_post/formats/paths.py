"""From what the user named to the files that exist."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from smc_post.errors import InputError
from smc_post.formats.registry import REGISTRY


def expand(path_or_paths: Any) -> list[Path]:
    """Resolve paths, wildcards, a run's folder and the root of its files' names."""
    several = isinstance(path_or_paths, Iterable) and not isinstance(path_or_paths, str | bytes)
    given = list(path_or_paths) if several else [path_or_paths]
    if not given or not all(isinstance(item, str | os.PathLike) for item in given):
        raise InputError(f"Give a path or a list of paths to read, not {path_or_paths!r:.60}.")
    found: dict[Path, Path] = {}
    for item in given:
        try:
            for path in _matches(os.path.expanduser(item)):
                if not os.access(path, os.R_OK):
                    raise InputError(f"'{path}' cannot be read: permission is denied. Check its permissions.")
                if not (path.is_file() or path.is_dir()):
                    raise InputError(
                        f"'{path}' is a pipe or a device. Save the draws to a file, and give that."
                    )
                if path.resolve() in found:
                    raise InputError(
                        f"'{path}' is given twice, which would count its draws twice. Give it once."
                    )
                found[path.resolve()] = path
        except OSError as error:
            raise InputError(f"'{item}' cannot be read ({error.strerror}). Check the path.") from error
    return list(found.values())


def _matches(name: str) -> list[Path]:
    path = Path(name)
    if name and path.exists():
        return _locate(path) or [path]
    paths = list(map(Path, glob.glob(name))) or (_locate(path) if name else [])
    if not paths:
        advice = "Download it first" if "://" in name else "Check the path"
        raise InputError(f"'{name}' does not exist. {advice}.")
    # Chain 10 comes after chain 9.
    return sorted(paths, key=lambda each: re.sub(r"\d+", lambda n: n[0].zfill(20), str(each)))


def _locate(path: Path) -> list[Path]:
    return next(filter(None, (format.files.locate(path) for format in REGISTRY if format.files)), [])
