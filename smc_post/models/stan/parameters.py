"""Find the draws of a Stan program's parameters, in whichever way they were stored.

Stan names each element: ``m.2.1`` in a matrix, ``t.3:2.1`` in the second slot of an array of tuples, and
``z.3.real`` in a complex vector. Without the indices, ``m``, ``t:2`` and ``z.real`` are real arrays.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from smc_post.errors import InputError, list_names
from smc_post.formats.layout import Layout, element_labels
from smc_post.models.matching import in_model_order, stack_draws
from smc_post.models.stan.rewriting import original_element

_INDEX = re.compile(r"\.(\d+)")


@dataclass(frozen=True)
class Parameter:
    """One array of real numbers in the parameters block.

    Attributes
    ----------
    columns
        The place of each element in Stan's constrained vector, in the parameter's shape.
    elements
        Stan's name for each element, in that shape.
    components
        The places of its components in Stan's unconstrained vector.
    """

    name: str
    columns: np.ndarray
    elements: np.ndarray
    components: np.ndarray


def declared_parameters(bridge: Any) -> list[Parameter]:
    """Gather the elements that a BridgeStan model names into arrays."""
    elements = np.array([original_element(name) for name in bridge.param_names() if name], dtype=str)
    # The indices in these names do not follow the values' order, but the stems do.
    components = _by_stem([original_element(name) for name in bridge.param_unc_names() if name])
    parameters = []
    for name, places in _by_stem(elements.tolist()).items():
        indices = np.array([_INDEX.findall(element) for element in elements[places]], dtype=int) - 1
        columns = np.empty(indices.max(axis=0) + 1, dtype=int)
        columns[tuple(indices.T)] = places if columns.ndim else places[0]
        parameters.append(
            Parameter(name, columns, np.asarray(elements[columns]), np.array(components[name], dtype=int))
        )
    return parameters


def find_draws(
    parameters: list[Parameter], posterior: xr.Dataset, layout: Layout
) -> tuple[dict[str, np.ndarray], dict[str, list[str]]]:
    """Return the draws (n, ...) of each parameter, and labels for its unconstrained components."""
    draws, labels, missing = {}, {}, []
    for each in parameters:
        shape, array = each.columns.shape, _whole_array(each, posterior)
        if array is not None and not _is_flattened(array, each, layout):
            array = in_model_order(array, shape, layout)
            draws[each.name] = stack_draws(array, "float64", layout)
        elif (values := _from_flat(each, parameters, posterior, layout)) is not None:
            draws[each.name], array = values.reshape(layout.size, *shape), None
        else:
            missing.append(each.name)
        if len(shape) > 1 or each.components.size != each.columns.size:
            labels[each.name] = [f"{each.name} (component {k + 1})" for k in range(each.components.size)]
        else:
            labels[each.name] = (
                each.elements.ravel().tolist()
                if array is None
                else element_labels(array, each.name, layout.own_dims(array))
            )
    if missing:
        raise InputError(
            f"The Stan program's parameters {list_names(missing)} are not among the draws, which hold "
            f"{list_names(posterior.data_vars)}. The gradient needs everything in the parameters block: give "
            "the program that was sampled, and draws from which no parameter was dropped."
        )
    return draws, labels


def _by_stem(names: list[str]) -> dict[str, list[int]]:
    places = defaultdict(list)
    for place, name in enumerate(names):
        places[_INDEX.sub("", name)].append(place)
    return places


def _whole_array(parameter: Parameter, posterior: xr.Dataset) -> xr.DataArray | None:
    """The parameter under its own name, or as a part of complex values."""
    if parameter.name in posterior:
        return posterior[parameter.name]
    name, _, part = parameter.name.rpartition(".")
    return getattr(posterior[name], part) if name in posterior and posterior[name].dtype.kind == "c" else None


def _is_flattened(array: xr.DataArray, parameter: Parameter, layout: Layout) -> bool:
    sizes = [array.sizes[dim] for dim in layout.own_dims(array)]
    return (
        len(sizes) <= 1 and len(sizes) != parameter.columns.ndim and np.prod(sizes) == parameter.columns.size
    )


def _from_flat(
    parameter: Parameter, parameters: list[Parameter], posterior: xr.Dataset, layout: Layout
) -> np.ndarray | None:
    """Draws (n, size) from a variable for each element, or from one that holds several in Stan's order."""
    elements = parameter.elements.ravel().tolist()
    if all(element in posterior for element in elements):
        return np.hstack([layout.flatten(posterior[element], element) for element in elements])
    # The whole of a complex vector or of a tuple may be in one variable.
    for holder in (parameter.name, elements[0].partition(".")[0], re.split("[.:]", parameter.name)[0]):
        if holder not in posterior:
            continue
        held = [
            each.columns.ravel()
            for each in parameters
            if re.match(rf"{re.escape(holder)}($|[.:])", each.name)
        ]
        columns, array = np.sort(np.concatenate(held)), posterior[holder]
        values = _flatten_tuples(array, layout) if array.dtype.kind in "OV" else layout.flatten(array, holder)
        if values.shape[1] == len(columns):
            return values[:, np.searchsorted(columns, parameter.columns.ravel())]
    return None


def _flatten_tuples(array: xr.DataArray, layout: Layout) -> np.ndarray:
    """CmdStanPy gives a tuple's draws as Python tuples of arrays. Return them (n, size) in Stan's order."""

    def numbers(value: Any) -> list[float]:
        if isinstance(value, tuple) or (getattr(value, "shape", None) == () and value.dtype.names):
            return [number for slot in tuple(value) for number in numbers(slot)]
        if np.ndim(value):
            return [number for element in np.ravel(value, order="F") for number in numbers(element)]
        return [value.real, value.imag] if np.iscomplexobj(value) else [float(value)]

    values = layout.trim(array).transpose(*layout.dims, ...).values
    try:
        return np.array(
            [numbers(draw) for draw in values.reshape(layout.size, *values.shape[len(layout.dims) :])]
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"'{array.name}' holds objects that are not tuples of numbers.") from error
