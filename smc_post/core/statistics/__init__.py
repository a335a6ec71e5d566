"""What can be estimated. A statistic is a function from an averaged `Block` of targets to a `Record`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self, TypeVar

import numpy as np

from smc_post.core.estimator import Block, Estimator

HIDDEN = {"hidden": True}
"""The metadata of a field that serves the checks, and is no part of a result."""


@dataclass(frozen=True)
class Record:
    """Arrays whose first axis is the target."""

    @classmethod
    def labels(cls) -> list[str]:
        return [each.name for each in fields(cls) if not each.metadata.get("hidden")]

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def stacked(self) -> np.ndarray:
        """Return the arrays side by side along a new last axis, in the order of `labels`."""
        return np.stack([getattr(self, name) for name in self.labels()], axis=-1)

    def columns(self) -> dict[str, np.ndarray]:
        """Return what goes in a table with a row for each target: its arrays of one axis."""
        return {name: getattr(self, name) for name in self.labels() if getattr(self, name).ndim == 1}

    def contradictions(self) -> np.ndarray | bool:
        """Return which targets (m,) have a correction that the draws contradict."""
        return False

    def gains(self) -> bool:
        """Return whether any estimate has a smaller error than its plain one."""
        return bool(np.any(getattr(self, "mcse", 0) < getattr(self, "plain_mcse", 0)))

    def blanked(self, targets: np.ndarray) -> Self:
        """Return a copy with NaN for the `targets` (m,) that are marked."""
        arrays = {name: getattr(self, name) for name in self.labels()}
        return replace(self, **{name: np.where(targets, np.nan, a.T).T for name, a in arrays.items()})


Statistic = Callable[[Block], Record]
_Kind = TypeVar("_Kind", bound=Record)


@dataclass(frozen=True)
class Estimates:
    """The record of each statistic, for the same `count` targets."""

    count: int
    records: tuple[Record, ...]

    def __getitem__(self, kind: type[_Kind]) -> _Kind:
        return next(record for record in self.records if isinstance(record, kind))

    def __contains__(self, kind: type[Record]) -> bool:
        return any(isinstance(record, kind) for record in self.records)

    def contradictions(self) -> np.ndarray:
        found = np.zeros(self.count, dtype=bool)
        for record in self.records:
            found |= record.contradictions()
        return found

    @classmethod
    def of(cls, estimator: Estimator, statistics: Sequence[Statistic], y: np.ndarray, start: int) -> Self:
        """Compute the statistics of targets y (m, n), of which the first is number `start` in the call."""
        block = estimator.average(y, start)
        return cls(len(y), tuple(statistic(block) for statistic in statistics))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        by_statistic = zip(*(part.records for part in parts), strict=True)
        records = tuple(type(records[0]).joined(records) for records in by_statistic)
        return cls(sum(part.count for part in parts), records)
