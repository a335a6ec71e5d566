"""Find the gradients that a sampler stored, and pair them with the right points and sign.

Every sampler stores its gradient in the unconstrained space. A transform is never guessed: without
the unconstrained points, the gradient is reported as unusable.
"""

from collections.abc import Hashable, Mapping

import xarray as xr

from smc_post.formats.layout import Layout
from smc_post.formats.records import FoundGradients
from smc_post.formats.registry import REGISTRY

_WAYS = [format.gradients for format in REGISTRY if format.gradients is not None]


def is_gradient_name(name: Hashable, group: xr.Dataset) -> bool:
    """Whether `name` is a stored gradient or an unconstrained copy, and so no default target.

    A model may well have its own ``gradient`` or ``z.score``, so those count only where the `group`
    that holds them shows that a sampler wrote them.
    """
    return isinstance(name, str) and any(way.is_name(name, group) for way in _WAYS)


def find_stored_gradients(groups: Mapping[str, xr.Dataset], layout: Layout) -> FoundGradients:
    """Return the gradients that a sampler stored, or None if there are none."""
    places = [where for where in ("sample_stats", "posterior") if where in groups]
    return next(filter(None, (way.find(groups, where, layout) for where in places for way in _WAYS)), None)
