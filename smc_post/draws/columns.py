"""The targets as one long list of columns, read a block at a time."""

from collections.abc import Hashable, Iterator, Mapping
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from smc_post.formats.layout import Layout

_BYTES_PER_CHUNK = 2**25
_BYTES_PER_PASS = 2**28
_MOST_PASSES = 16


class Columns:
    """The m elements of the targets, variable by variable and each in C order.

    Parameters
    ----------
    rows
        Which draws to take, where chains are put in order or their repeats spelled out.
    """

    def __init__(
        self, targets: Mapping[Hashable, xr.DataArray], layout: Layout, rows: np.ndarray | None
    ) -> None:
        self.targets, self.layout, self.rows = targets, layout, rows
        self.dims = {name: layout.own_dims(array) for name, array in targets.items()}
        self.shapes = {
            name: tuple(array.sizes[dim] for dim in self.dims[name]) for name, array in targets.items()
        }
        self._edges = np.cumsum([0, *(prod(shape) for shape in self.shapes.values())])
        self.count = int(self._edges[-1])
        self.lazy = any(array.chunks is not None for array in targets.values())
        self._names = list(targets)
        self._matrices = [] if self.lazy else [self._matrix(name) for name in targets]

    @property
    def stored_draws(self) -> int:
        """How many of the stored draws are used, each counted once."""
        return self.layout.size if self.rows is None else int(np.count_nonzero(np.bincount(self.rows)))

    def spans(self) -> Iterator[tuple[Hashable, slice]]:
        return zip(self._names, map(slice, self._edges, self._edges[1:]), strict=False)

    def foremost(self, count: int) -> np.ndarray:
        """Mark `count` of the columns (m,). Small variables come first: they are a model's main ones."""
        sizes = np.diff(self._edges)
        marked = np.zeros(self.count, dtype=bool)
        marked[np.argsort(np.repeat(sizes, sizes), kind="stable")[:count]] = True
        return marked

    def spread(self, count: int) -> np.ndarray:
        """Mark `count` of the columns (m,). The variables take turns, and each spreads its own evenly."""
        sizes = np.diff(self._edges)
        turns = sorted((turn, size, v) for v, size in enumerate(sizes) for turn in range(min(size, count)))
        marked = np.zeros(self.count, dtype=bool)
        for v, share in enumerate(np.bincount([v for _, _, v in turns[:count]])):
            marked[self._edges[v] + (2 * np.arange(share) + 1) * sizes[v] // max(2 * share, 1)] = True
        return marked

    def label(self, column: int) -> str:
        """Return ArviZ's label for one column."""
        name, index = self._locate(column)
        labels = [str(self.targets[name][dim].values[i]) for dim, i in index.items()]
        return f"{name}[{', '.join(labels)}]" if labels else str(name)

    def read(self, columns: np.ndarray) -> np.ndarray:
        """Return the given columns, which are in increasing order, as the rows of a new array (k, n)."""
        if self.lazy:
            import dask

            elements = (self.targets[name].variable[index] for name, index in map(self._locate, columns))
            series = dask.compute(*(element.transpose(*self.layout.dims).data for element in elements))
            return as_block(np.array([values.ravel() for values in series], dtype=float), self.rows)
        variables = np.searchsorted(self._edges, columns, side="right") - 1
        parts = [self._matrices[v][columns[variables == v] - self._edges[v]] for v in np.unique(variables)]
        return as_block(np.concatenate(parts, dtype=float), self.rows)

    def as_dask(self, block: int) -> Any:
        """Return all columns as the rows of a Dask array, in chunks that hold whole blocks."""
        import dask.array as da

        matrices = [self._matrix(name) for name, array in self.targets.items() if array.size]
        joined = da.concatenate([da.asarray(matrix).astype(float) for matrix in matrices])
        return joined.rechunk((max(self._chunk_columns() // block, 1) * block, -1), method="tasks")

    def passes(self) -> int:
        """Return in how many turns to read chunked targets.

        A column needs every chunk that it crosses. Where the chunks cut across the draws, those would all be
        in memory at once, so each turn reads them again and keeps only its share of the columns.
        """
        needed = 0
        for name, array in self.targets.items():
            if array.chunks is not None and array.size:
                widest = {dim: max(sizes) for dim, sizes in zip(array.dims, array.chunks, strict=True)}
                # Columns are taken in C order, so those after the first dim that a chunk spans wait too.
                spanned = [widest[dim] > 1 for dim in self.dims[name]]
                first = spanned.index(True) if any(spanned) else len(spanned)
                waiting = [widest[dim] for dim in self.dims[name][first : first + 1]]
                columns = prod([*waiting, *self.shapes[name][first + 1 :]])
                if columns * self.layout.size > 2 * prod(widest.values()):
                    needed = max(needed, columns)
        if 8 * needed * self.layout.size <= _BYTES_PER_PASS:
            return 1
        per_pass = max(_BYTES_PER_PASS // (8 * self.layout.size), needed // _MOST_PASSES, 1)
        return -(-self.count // per_pass)

    def _locate(self, column: int) -> tuple[Hashable, dict[Hashable, int]]:
        variable = int(np.searchsorted(self._edges, column, side="right")) - 1
        name = self._names[variable]
        index = np.unravel_index(column - self._edges[variable], self.shapes[name])
        return name, dict(zip(self.dims[name], map(int, index), strict=True))

    def _chunk_columns(self) -> int:
        return max(_BYTES_PER_CHUNK // (8 * self.layout.size), 1)

    def _matrix(self, name: Hashable) -> Any:
        """View a variable as (elements, draws), without loading it if it is chunked."""
        variable = self.targets[name].variable
        size, n = prod(self.shapes[name]), self.layout.size
        if variable.chunks is None or not size:
            return variable.transpose(*self.layout.dims, *self.dims[name]).values.reshape(n, size).T
        data = variable.transpose(*self.dims[name], *self.layout.dims).data
        room, chunks = self._chunk_columns(), []
        for length in reversed(self.shapes[name]):
            chunks.append(min(length, max(room, 1)))
            room //= length
        # Dask's default plan would join chunks on the way, or shuffle them all at once.
        sizes = (*reversed(chunks), *[-1] * len(self.layout.dims))
        return data.rechunk(sizes, threshold=np.iinfo(np.int32).max, method="tasks").reshape(size, n)


def as_block(values: np.ndarray, rows: np.ndarray | None) -> np.ndarray:
    return np.ascontiguousarray(values if rows is None else values[:, rows], dtype=float)
