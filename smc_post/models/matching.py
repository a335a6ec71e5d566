"""How stored draws are matched to a model's variables."""

from collections.abc import Sequence
from itertools import permutations
from math import prod

import numpy as np
import xarray as xr

from smc_post.errors import InputError, list_names
from smc_post.formats.layout import Layout, element_labels


def require_variables(names: Sequence[str], posterior: xr.Dataset) -> None:
    if missing := [name for name in names if name not in posterior]:
        raise InputError(
            f"The model's variables {list_names(missing)} are not among the draws, which hold "
            f"{list_names(posterior.data_vars)}. Give the model that was sampled, and keep all of its free "
            "variables in the posterior."
        )


def in_model_order(array: xr.DataArray, shape: tuple[int, ...], layout: Layout) -> xr.DataArray:
    """Give the draws of a variable the model's `shape`, undoing a transposition where that is certain."""
    layout.require(array, array.name)
    dims = layout.own_dims(array)
    numbered = [f"{array.name}_dim_{axis}" for axis in range(len(dims))]
    orders = [tuple(numbered if set(numbered) == set(dims) else dims), *permutations(dims)]
    fitting = [order for order in orders if tuple(array.sizes[dim] for dim in order) == shape]
    if not fitting or (fitting[0] != orders[0] and len(fitting) > 1):
        raise InputError(
            f"'{array.name}' has shape {shape} in the model, but its draws have "
            f"{ {dim: array.sizes[dim] for dim in dims} }. Give the model with the data that it was sampled "
            "with, and the draws of the whole variable."
        )
    return array.transpose(*layout.dims, *fitting[0])


def stack_draws(array: xr.DataArray, dtype: np.dtype | str, layout: Layout) -> np.ndarray:
    """Copy the kept draws of `array` into shape (n, ...)."""
    shape = [array.sizes[dim] for dim in layout.own_dims(array)]
    values = layout.flatten(array, array.name).reshape(layout.size, *shape)
    if np.dtype(dtype).kind != "f" and not np.array_equal(values, np.round(values)):
        raise InputError(
            f"'{array.name}' is discrete in the model, but its draws are not whole numbers. Give the model "
            "that was sampled."
        )
    return values.astype(dtype, order="C")


def component_labels(name: str, shape: tuple[int, ...], array: xr.DataArray, layout: Layout) -> list[str]:
    """Label unconstrained components by the coords of the draws, unless the transform changed the shape."""
    dims = layout.own_dims(array)
    if shape == tuple(array.sizes[dim] for dim in dims):
        return element_labels(array, name, dims)
    return [f"{name}[{', '.join(map(str, index))}]" for index in np.ndindex(*shape)]


def split_point(point: np.ndarray, shapes: Sequence[tuple[int, ...]]) -> list[np.ndarray]:
    """Cut a flat point into arrays of the given shapes."""
    pieces, start = [], 0
    for shape in shapes:
        pieces.append(point[start : start + prod(shape)].reshape(shape))
        start += prod(shape)
    return pieces
