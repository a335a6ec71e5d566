"""Find the gradients that a sampler stored, and pair them with the right points and sign.

Every sampler stores its gradient in the unconstrained space. A transform is never guessed: without
the unconstrained points, the gradient is reported as unusable.
"""

import re
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from smc_post.core.gradients import Gradients, UnusableGradients
from smc_post.errors import list_names
from smc_post.formats.layout import Layout, is_numeric

_FLAT_DIM = "unconstrained_parameter"
_GRADIENT_NAME = re.compile(
    r"""unconstrained_draw | transformed_gradient | transformed_position
      | logdensity_grad([.\[].*)?
      | z_grad\..+
      | .+_[A-Za-z][\w-]*__(\[.*\])?  # PyMC's transformed copies, such as sigma_log__
    """,
    re.VERBOSE,
)

_Arrays = dict[str, xr.DataArray]


def is_gradient_name(name: Hashable, group: xr.Dataset | None = None) -> bool:
    """Whether `name` is a stored gradient or an unconstrained copy, and so no default target.

    A model may well have its own ``gradient`` or ``z.score``, so those count only where the `group`
    that holds them shows that a sampler wrote them.
    """
    if not isinstance(name, str):
        return False
    if group is not None and name == "gradient":
        return "unconstrained_draw" in group or _FLAT_DIM in group[name].dims
    if group is not None and name.startswith("z."):
        return f"z_grad.{name.removeprefix('z.')}" in group
    return _GRADIENT_NAME.fullmatch(name) is not None


def find_stored_gradients(
    groups: Mapping[str, xr.Dataset], layout: Layout
) -> Gradients | UnusableGradients | None:
    """Return the gradients of nutpie, CmdStan, NumPyro or BlackJAX, or None if none were stored."""
    for where in ("sample_stats", "posterior"):
        if where not in groups:
            continue
        for find in (_flat_gradient, _numpyro_gradient, _blackjax_gradient):
            found = find(groups, where, layout)
            if found is not None:
                return found
    return None


def _flat_gradient(
    groups: Mapping[str, xr.Dataset], where: str, layout: Layout
) -> Gradients | UnusableGradients | None:
    """One vector per draw, as nutpie stores it and as CmdStan's diagnostic files are loaded."""
    group = groups[where]
    if "gradient" not in group or not is_gradient_name("gradient", group):
        return None
    if not _is_filled(gradient := group["gradient"]):
        return None
    origin = gradient.attrs.get("source", group.attrs.get("source"))
    source = f"{where}.gradient ({origin or 'nutpie'})"
    if not layout.covers(gradient):
        return _misaligned(f"{where}.gradient", gradient, layout)

    # nutpie's own Zarr store keeps the labels in the posterior alone.
    labelled = next((each for each in (group, groups["posterior"]) if _FLAT_DIM in each.coords), None)
    labels = [] if labelled is None else [str(label) for label in labelled[_FLAT_DIM].values]
    values = layout.flatten(gradient, "gradient")
    if len(labels) != values.shape[1]:
        labels = [f"unconstrained_draw[{index}]" for index in range(values.shape[1])]

    position: np.ndarray | None = None
    if "unconstrained_draw" in group and _is_filled(group["unconstrained_draw"]):
        position = _flatten_like(group["unconstrained_draw"], gradient, layout)
    elif origin is None:
        position = _assemble_by_label(labels, groups, layout)
    if position is None:
        return UnusableGradients(
            f"'{where}.gradient' is in the unconstrained space, but the unconstrained draws that go with it "
            "are missing. Pass model= (the PyMC model), or sample again with store_unconstrained=True "
            'beside store_gradient=True (in pm.sample: idata_kwargs={"include_transformed": True}).'
        )
    # A circular density never vanishes, as Stein's identity needs it to.
    kept = [index for index, label in enumerate(labels) if "_circular__" not in label]
    if not kept:
        return UnusableGradients("Every parameter is circular, and the gradient of an angle is no control.")
    if len(kept) < len(labels):
        labels, position, values = [labels[index] for index in kept], position[:, kept], values[:, kept]
        source += ", without the circular parameters"
    return Gradients(labels, position, values, source)


def _assemble_by_label(
    labels: list[str], groups: Mapping[str, xr.Dataset], layout: Layout
) -> np.ndarray | None:
    """Collect the stored elements that nutpie's labels (``rate_log___1.2``) name, if each names just one."""
    stored = {**_variables(groups["posterior"]), **_variables(groups.get("unconstrained_posterior"))}
    # Stan gives a transformed scalar its constrained name, so bare names alone prove nothing.
    if all(label in stored and not label.endswith("__") for label in labels):
        return None
    stems = {label.rpartition("_")[0] for label in labels}.union(labels)
    columns: dict[str, list[np.ndarray]] = {label: [] for label in labels}
    for name, array in stored.items():
        if name not in stems or not (layout.covers(array) and _is_filled(array)):
            continue
        indices = np.ndindex(*_own_shape(array, layout))
        elements = [f"{name}_{'.'.join(map(str, index))}" if index else name for index in indices]
        if all(element in columns for element in elements):
            for element, column in zip(elements, layout.flatten(array, name).T, strict=True):
                columns[element].append(column)
    if any(len(found) != 1 for found in columns.values()):
        return None
    return np.column_stack([columns[label][0] for label in labels])


def _numpyro_gradient(
    groups: Mapping[str, xr.Dataset], where: str, layout: Layout
) -> Gradients | UnusableGradients | None:
    """``z_grad.<site>`` is the gradient of the potential energy, minus log p, at ``z.<site>``."""
    gradients = _with_prefix(groups[where], "z_grad.")
    if not gradients:
        return None
    positions = {**_with_prefix(groups["posterior"], "z."), **_with_prefix(groups[where], "z.")}
    if not gradients.keys() & positions.keys():
        return UnusableGradients(
            f"NumPyro's gradients for {list_names(gradients)} are in the unconstrained space, but the "
            f"unconstrained draws are missing. Add {list_names(f'z.{site}' for site in gradients)} to "
            "extra_fields in mcmc.run, or pass model= (the MCMC object)."
        )
    return _pair(gradients, positions, -1.0, f"{where}.z_grad", "NumPyro", layout)


def _blackjax_gradient(
    groups: Mapping[str, xr.Dataset], where: str, layout: Layout
) -> Gradients | UnusableGradients | None:
    """BlackJAX applies no transforms, so the points are the posterior's own variables."""
    group = groups[where]
    positions = {
        name: array
        for name, array in _variables(groups["posterior"]).items()
        if layout.covers(array) and array.dtype.kind == "f" and not name.startswith("logdensity")
    }
    if "logdensity_grad" in group and _is_filled(group["logdensity_grad"]):
        return _pair_whole(group["logdensity_grad"], positions, f"{where}.logdensity_grad", layout)
    gradients = _with_prefix(group, "logdensity_grad.")
    if not gradients:
        return None
    if not gradients.keys() & positions.keys():
        return UnusableGradients(
            f"BlackJAX's gradients for {list_names(gradients)} are stored, but the posterior has no "
            "variables of those names. Store state.position as it was sampled, untransformed."
        )
    return _pair(gradients, positions, 1.0, f"{where}.logdensity_grad", "BlackJAX", layout)


def _pair_whole(
    gradient: xr.DataArray, positions: _Arrays, name: str, layout: Layout
) -> Gradients | UnusableGradients:
    """Pair an unnamed gradient with the one variable of its shape, or with all of them end to end."""
    if not layout.covers(gradient):
        return _misaligned(name, gradient, layout)
    shape = _own_shape(gradient, layout)
    alike = [key for key, array in positions.items() if _own_shape(array, layout) == shape]
    if "position" in alike or len(alike) == 1:
        key = "position" if "position" in alike else alike[0]
        return _pair({key: gradient}, positions, 1.0, name, "BlackJAX", layout)
    labels = [label for key, array in positions.items() for label in layout.labels(array, key)]
    if shape == (len(labels),):
        position = np.hstack([layout.flatten(array, key) for key, array in positions.items()])
        return Gradients(labels, position, layout.flatten(gradient, name), f"{name} (BlackJAX)")
    return UnusableGradients(
        f"'{name}' has shape {shape} per draw, and it is not clear which of {list_names(positions)} it "
        "belongs to. Store state.position whole under the name 'position', or one "
        "'logdensity_grad.<name>' per variable."
    )


def _pair(
    gradients: _Arrays, positions: _Arrays, sign: float, stem: str, sampler: str, layout: Layout
) -> Gradients | UnusableGradients:
    """Join the variables that have both halves; Stein's identity holds for any subset of them."""
    labels, points, slopes, unpaired = [], [], [], []
    for name, gradient in gradients.items():
        if name not in positions:
            unpaired.append(name)
            continue
        if not layout.covers(gradient):
            return _misaligned(f"{stem}.{name}", gradient, layout)
        position = positions[name]
        slope = _flatten_like(gradient, position, layout) if layout.covers(position) else None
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


def _flatten_like(array: xr.DataArray, partner: xr.DataArray, layout: Layout) -> np.ndarray | None:
    """Flatten `array` with its components in the order of `partner`'s; None if they cannot match."""
    if set(array.dims) == set(partner.dims):
        array = array.transpose(*partner.dims)
    if not layout.covers(array) or _own_shape(array, layout) != _own_shape(partner, layout):
        return None
    return layout.flatten(array, array.name)


def _misaligned(name: str, gradient: xr.DataArray, layout: Layout) -> UnusableGradients:
    return UnusableGradients(
        f"'{name}' has sizes {dict(gradient.sizes)}, but the draws have "
        f"{dict(zip(layout.dims, layout.stored_shape, strict=True))}. Thin or slice every group alike."
    )


def _own_shape(array: xr.DataArray, layout: Layout) -> tuple[int, ...]:
    return tuple(array.sizes[dim] for dim in layout.own_dims(array))


def _variables(group: xr.Dataset | None) -> _Arrays:
    return {} if group is None else {str(name): array for name, array in group.data_vars.items()}


def _with_prefix(group: xr.Dataset, prefix: str) -> _Arrays:
    named = {name: group[name] for name in map(str, group.data_vars) if name.startswith(prefix)}
    return {name.removeprefix(prefix): array for name, array in named.items() if _is_filled(array)}


def _is_filled(array: xr.DataArray) -> bool:
    """nutpie's Zarr store holds NaN in place of what it was not asked to keep."""
    return is_numeric(array) and not bool(array.isnull().all())
