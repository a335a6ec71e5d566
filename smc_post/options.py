"""The arguments that the public functions share, as one record. `smc_post.expect` documents each."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict

import xarray as xr

Names = Hashable | Sequence[Hashable] | None
Functions = Callable[[xr.Dataset], Any] | Mapping[str, Callable[[xr.Dataset], Any]] | None


@dataclass(frozen=True)
class Narrowing:
    """ArviZ's further ways to choose targets, which `smc_post.summary` documents."""

    coords: Mapping[Hashable, Any] | None = None
    filter_vars: str | None = None


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments as they were given. `draws` validates them against the data."""

    f: Functions = None
    var_names: Names = None
    group: str = "posterior"
    sample_dims: Names = None
    discard: int | str = 0
    distribution: Any = None
    proposal: Any = None
    score: Any = None
    model: Any = None
    log_density: Any = None
    inputs: Names = None
    weights: Any = None
    log_weights: Any = None
    design: str = "auto"
    failed: str = "report"
    fitters: Any = "auto"
    folds: Any = "auto"
    alpha: str | float = "auto"
    bootstrap: str | int = "auto"
    mean_draws: str | int = "auto"
    ci_prob: float = 0.95
    rng: Any = 0
    progress: bool | None = None
    narrowing: Narrowing = field(default_factory=Narrowing)


class Keywords(TypedDict, total=False):
    """The fields of `Options` as keyword arguments, which editors and type checkers can list."""

    var_names: Names
    group: str
    sample_dims: Names
    discard: int | str
    distribution: Any
    proposal: Any
    score: Any
    model: Any
    log_density: Any
    inputs: Names
    weights: Any
    log_weights: Any
    design: str
    failed: str
    fitters: Any
    folds: Any
    alpha: str | float
    bootstrap: str | int
    mean_draws: str | int
    ci_prob: float
    rng: Any
    progress: bool | None
