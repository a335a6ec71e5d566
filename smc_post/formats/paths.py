"""From what the user named to the files that exist."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from smc_post.errors import InputError


def expand(path_or_paths: Any) -> list[Path]:
    """Resolve paths, wildcards, UltraNest's folder and the root that Cobaya's or GetDist's chains share."""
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
        inside = (path / folder / "weighted_post.txt" for folder in ("", "chains"))
        return [next((file for file in inside if path.is_dir() and file.is_file()), path)]
    names = glob.glob(name) or [
        match
        for match in glob.glob(f"{glob.escape(name)}*.txt")
        if name and re.fullmatch(r"([._]\d+)?\.txt", Path(match).name.removeprefix(path.name))
    ]
    if not names:
        advice = "Download it first" if "://" in name else "Check the path"
        raise InputError(f"'{name}' does not exist. {advice}.")
    # Chain 10 comes after chain 9.
    return [
        Path(each) for each in sorted(names, key=lambda each: re.sub(r"\d+", lambda n: n[0].zfill(20), each))
    ]
