"""Pairing stored gradients with their points, as every sampler needs it done."""

import numpy as np
import xarray as xr

from smc_post.core.gradients import Gradients, UnusableGradients
from smc_post.errors import list_names
from smc_post.formats.layout import Layout, is_numeric

FLAT_DIM = "unconstrained_parameter"

Named = dict[str, xr.DataArray]


def pair(
    gradients: Named, positions: Named, sign: float, stem: str, sampler: str, layout: Layout
) -> Gradients | UnusableGradients:
    """Join the variables that have both halves; Stein's identity holds for any subset of them."""
    labels, points, slopes, unpaired = [], [], [], []
    for name, gradient in gradients.items():
        if name not in positions:
            unpaired.append(name)
            continue
        if not layout.covers(gradient):
            return misaligned(f"{stem}.{name}", gradient, layout)
        position = positions[name]
        slope = flatten_like(gradient, position, layout) if layout.covers(position) else None
        if slope is None:
            return UnusableGradients(
                f"'{stem}.{name}' has sizes {dict(gradient.sizes)}, but the draws of '{name}' that go with "
                f"it have {dict(position.sizes)}. Store both as {sampler} gives them."
            )
        labels += layout.labels(position, name)
        points.append(layout.flatten(position, name))
        slopes.append(sign * slope)
    left_out = f"; no unconstrained draws for {list_names(unpaired)}" if unpaired else ""
    return Gradients(labels, np.hstack(points), np.hstack(slopes), f"{stem} ({sampler}{left_out})")


def flatten_like(array: xr.DataArray, partner: xr.DataArray, layout: Layout) -> np.ndarray | None:
    """Flatten `array` with its components in the order of `partner`'s; None if they cannot match."""
    if set(array.dims) == set(partner.dims):
        array = array.transpose(*partner.dims)
    if not layout.covers(array) or own_shape(array, layout) != own_shape(partner, layout):
        return None
    return layout.flatten(array, array.name)


def misaligned(name: str, gradient: xr.DataArray, layout: Layout) -> UnusableGradients:
    return UnusableGradients(
        f"'{name}' has sizes {dict(gradient.sizes)}, but the draws have "
        f"{dict(zip(layout.dims, layout.stored_shape, strict=True))}. Thin or slice every group alike."
    )


def own_shape(array: xr.DataArray, layout: Layout) -> tuple[int, ...]:
    return tuple(array.sizes[dim] for dim in layout.own_dims(array))


def named_variables(group: xr.Dataset | None) -> Named:
    return {} if group is None else {str(name): array for name, array in group.data_vars.items()}


def with_prefix(group: xr.Dataset, prefix: str) -> Named:
    named = {name: group[name] for name in map(str, group.data_vars) if name.startswith(prefix)}
    return {name.removeprefix(prefix): array for name, array in named.items() if is_filled(array)}


def is_filled(array: xr.DataArray) -> bool:
    """nutpie's Zarr store holds NaN in place of what it was not asked to keep."""
    return is_numeric(array) and not bool(array.isnull().all())
