"""Check where output will go, before the work that produces it."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path

from smc_post.atomic import require_writable
from smc_post.errors import InputError, list_names

_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")


def suffix_of(path: str, allowed: Collection[str]) -> str:
    """Return the ending of `path`, which chooses its format."""
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise InputError(
            f"The format of '{path}' is not known. End its name in one of {list_names(allowed)}."
        )
    return suffix


def require_safe(outputs: Sequence[str], inputs: Sequence[Path] = ()) -> None:
    """Refuse outputs that cannot be written, or that would change an input or one another."""
    seen = set()
    for output in outputs:
        target = Path(os.path.realpath(output))
        # A link inside a store belongs to the store, wherever it leads.
        folders = {target.parent, Path(os.path.realpath(Path(output).parent))}
        places = {target, *folders, *(parent for folder in folders for parent in folder.parents)}
        for source in inputs:
            if any(os.path.exists(place) and place.samefile(source) for place in places):
                relation = "lies inside" if os.path.isdir(source) else "would overwrite"
                raise InputError(f"'{output}' {relation} the input '{source}'. Write the output elsewhere.")
        if any(os.path.exists(folder / marker) for folder in folders for marker in _ZARR_MARKERS):
            raise InputError(f"'{output}' lies inside a Zarr store. Write the output elsewhere.")
        if target in seen:
            raise InputError(f"'{output}' is named for two outputs. Give each its own file.")
        seen.add(target)
        require_writable(output)
