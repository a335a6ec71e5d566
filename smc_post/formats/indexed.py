"""Columns whose names carry an index, such as ``theta[2,1]``."""

import re
from math import prod
from typing import Any

import numpy as np

_INDEXED = re.compile(r"(.+?)\[([^\[\]]+)\]")
_INTEGER = re.compile(r"-?[0-9]{1,18}")


def gather_arrays(
    columns: dict[str, np.ndarray], reserved: set[str]
) -> dict[str, tuple[np.ndarray, list[list[Any]]]]:
    """Join ``theta[1,1]``, ``theta[2,1]``, ... into one array, labelled by the indices as written."""
    families: dict[str, list[tuple[str, tuple[str, ...]]]] = {}
    for name, values in columns.items():
        match = _INDEXED.fullmatch(name)
        if match and values.ndim == 1 and match[1] not in columns and match[1] not in reserved:
            index = tuple(part.strip() for part in match[2].split(","))
            families.setdefault(match[1], []).append((name, index))
        else:
            families[name] = [(name, ())]
    arrays = {}
    for stem, members in families.items():
        axes = _full_grid(stem, [index for _, index in members])
        if not axes:
            arrays.update({name: (columns[name], axes) for name, _ in members})
            continue
        places = [{label: place for place, label in enumerate(axis)} for axis in axes]
        members.sort(key=lambda member: [at[label] for at, label in zip(places, member[1], strict=True)])
        stacked = np.stack([columns[name] for name, _ in members], axis=1)
        labels = [list(map(int, axis)) if all(map(_INTEGER.fullmatch, axis)) else axis for axis in axes]
        arrays[stem] = (stacked.reshape(len(stacked), *map(len, axes)), labels)
    return arrays


def _full_grid(stem: str, indices: list[tuple[str, ...]]) -> list[list[Any]]:
    """The labels along each axis, if the indices fill an array. ``mass [kg]`` is a unit, not an index."""
    if len({len(index) for index in indices}) > 1 or len(set(indices)) < len(indices):
        return []
    axes = [list(dict.fromkeys(labels)) for labels in zip(*indices, strict=True)]
    numbered = [all(map(_INTEGER.fullmatch, axis)) for axis in axes]
    if (
        prod(map(len, axes)) != len(indices)
        or stem.endswith(" ")
        or (len(indices) == 1 and not all(numbered))
    ):
        return []
    return [
        sorted(axis, key=int) if is_number else axis for axis, is_number in zip(axes, numbered, strict=True)
    ]
