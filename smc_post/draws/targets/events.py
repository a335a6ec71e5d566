"""The levels and thresholds that are asked about."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from smc_post.draws.columns import Columns
from smc_post.errors import InputError, list_names
from smc_post.formats.layout import as_numbers
from smc_post.options import Functions, Names

Thresholds = ArrayLike | Mapping[Any, ArrayLike] | None


def as_levels(levels: Any, argument: str) -> np.ndarray:
    """Return one level or several as an array (k,)."""
    found = np.atleast_1d(as_numbers(levels, f"{argument}="))
    if found.ndim != 1 or not found.size or not ((found > 0) & (found < 1)).all():
        hint = " Divide percentages by 100." if (found > 1).any() else ""
        raise InputError(
            f"{argument}= must be levels strictly between 0 and 1, such as 0.05, not {levels!r}.{hint}"
        )
    return found


class Event(NamedTuple):
    """``above < y < below``, where either end may be infinite, or may count as inside."""

    above: float = -np.inf
    below: float = np.inf
    holds_above: bool = False
    holds_below: bool = False

    @property
    def bounds(self) -> tuple[float, float]:
        """The same event as ``lower < y <= upper``."""
        lower = np.nextafter(self.above, -np.inf) if self.holds_above else self.above
        closed = self.holds_below or self.below == np.inf
        return float(lower), float(self.below if closed else np.nextafter(self.below, -np.inf))


@dataclass(frozen=True)
class Events:
    """The events of each named target or, under the key None, of every target."""

    by_target: Mapping[Hashable, list[Event]]

    @classmethod
    def of(cls, above: Thresholds, below: Thresholds) -> "Events":
        if above is None and below is None:
            raise InputError("Give a threshold, as in above=120 or below={'flow': [80, 100]}.")
        mappings = [given for given in (above, below) if isinstance(given, Mapping)]
        if not all(mappings):
            raise InputError("A mapping of thresholds is empty. Name a target, as in above={'flow': 120}.")
        names = list(dict.fromkeys(name for mapping in mappings for name in mapping)) or [None]
        ends = [
            [given.get(name) if isinstance(given, Mapping) else given for given in (above, below)]
            for name in names
        ]
        return cls({name: _paired(low, high, name) for name, (low, high) in zip(names, ends, strict=True)})

    @cached_property
    def listed(self) -> list[Event]:
        """Every event that any target has, in the order given."""
        first, *others = self.by_target.values()
        return first if all(each == first for each in others) else list(dict.fromkeys(sum(others, first)))

    def choose(self, f: Functions, var_names: Names) -> tuple[Functions, Names]:
        """Narrow the arguments that choose targets to those that have events."""
        if None in self.by_target or callable(f) or var_names is not None:
            return f, var_names
        computed = (
            {name: each for name, each in f.items() if name in self.by_target}
            if isinstance(f, Mapping)
            else {}
        )
        return computed or None, [name for name in self.by_target if name not in computed] or None

    def bounds(self, columns: Columns) -> np.ndarray:
        """Return `Event.bounds` (2, targets, listed events), with NaN where a target lacks the event."""
        named = {str(name): events for name, events in self.by_target.items()}
        targets = [str(name) for name in columns.targets]
        if None not in self.by_target and set(named) != set(targets):
            raise InputError(
                f"Thresholds were given for {list_names(named)}, but the targets are {list_names(targets)}. "
                "Give every target its own, or leave out var_names=."
            )
        bounds = np.full((2, columns.count, len(self.listed)), np.nan)
        for name, span in columns.spans():
            own = self.by_target.get(None) or named[str(name)]
            for position, event in enumerate(self.listed):
                if event in own:
                    bounds[0, span, position], bounds[1, span, position] = event.bounds
        return bounds


def _paired(above: Any, below: Any, name: Hashable) -> list[Event]:
    owner = "" if name is None else f" for '{name}'"
    ends = []
    for argument, given, default in (("above", above, -np.inf), ("below", below, np.inf)):
        values = np.atleast_1d(as_numbers(default if given is None else given, f"{argument}={owner}"))
        if values.ndim != 1 or not values.size or np.isnan(values).any():
            raise InputError(f"{argument}={owner} must be a number or a list of numbers, not {given!r}.")
        ends.append(values)
    if len({len(values) for values in ends} - {1}) > 1:
        raise InputError(
            f"above= and below={owner} have {len(ends[0])} and {len(ends[1])} thresholds. They are paired, "
            "so give as many of each, or just one of either."
        )
    events = [Event(float(low), float(high)) for low, high in np.broadcast(*ends)]
    if any(event.above == np.inf or event.below == -np.inf for event in events):
        raise InputError(f"No value{owner} is above inf, or below -inf. Leave that threshold out.")
    if empty := [event for event in events if event.above >= event.below]:
        raise InputError(
            f"No value{owner} is both above {empty[0].above:g} and below {empty[0].below:g}. Together they "
            "give the chance of lying between; for the chance of lying outside, subtract that from 1."
        )
    return events
