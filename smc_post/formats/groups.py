"""What every reader returns: ArviZ's groups by name, with remarks for the user on the posterior."""

from collections.abc import Container, Iterable, Mapping

import xarray as xr

Groups = dict[str, xr.Dataset]

WARNINGS = "smc_post_warnings"
NOTES = "smc_post_notes"


def remarks(group: xr.Dataset, kind: str) -> list[str]:
    """Return the `WARNINGS` or `NOTES` that a group carries."""
    return [line for line in str(group.attrs.get(kind, "")).split("\n") if line]


def with_remarks(group: xr.Dataset, warnings: Iterable[str] = (), notes: Iterable[str] = ()) -> xr.Dataset:
    for kind, added in ((WARNINGS, warnings), (NOTES, notes)):
        if lines := [line.replace("\n", " ") for line in added]:
            group = group.assign_attrs({kind: "\n".join(dict.fromkeys(remarks(group, kind) + lines))})
    return group


def free_name(name: str, taken: Container[object]) -> str:
    """Return `name` without slashes, which a DataTree reads as a path, and unlike any name `taken`."""
    name = name.replace("/", "_")
    while name in taken:
        name += "_"
    return name


def from_paths(nodes: Mapping[str, xr.Dataset]) -> Groups:
    """Name the nodes of a stored tree. Variables at its root are the posterior, if it has no other."""
    groups = {path.strip("/."): node for path, node in nodes.items()}
    if "" in groups and groups[""].data_vars and "posterior" not in groups:
        groups["posterior"] = groups.pop("")
    return groups


def to_tree(groups: Groups) -> xr.DataTree:
    return xr.DataTree.from_dict({f"/{name}": _without_slashes(group) for name, group in groups.items()})


def _without_slashes(group: xr.Dataset) -> xr.Dataset:
    for name in [name for name in group.variables if isinstance(name, str) and "/" in name]:
        new = free_name(name, group.variables)
        note = f"'{name}' is called '{new}' here, as a variable's name cannot hold a slash."
        group = with_remarks(group.rename({name: new}), notes=[note])
    return group
