"""The targets as one long list of columns, read a block at a time."""

from collections.abc import Hashable, Iterator, Mapping
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from smc_post.draws.layout import Layout

_BYTES_PER_CHUNK = 2**25


class Columns:
    """The m elements of the targets, variable by variable and each in C order.

    Parameters
    ----------
    rows
        Which draws to take, where a chain's repeats are spelled out.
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
        self._matrices = [self._matrix(name) for name in targets]

    def spans(self) -> Iterator[tuple[Hashable, slice]]:
        return zip(self._names, map(slice, self._edges, self._edges[1:]), strict=False)

    def label(self, column: int) -> str:
        """Return ArviZ's label for one column."""
        variable = int(np.searchsorted(self._edges, column, side="right")) - 1
        name = self._names[variable]
        index = np.unravel_index(column - self._edges[variable], self.shapes[name])
        labels = [
            str(self.targets[name][dim].values[i]) for dim, i in zip(self.dims[name], index, strict=True)
        ]
        return f"{name}[{', '.join(labels)}]" if labels else str(name)

    def read(self, columns: np.ndarray) -> np.ndarray:
        """Return the given columns, which are in increasing order, as the rows of a new array (k, n)."""
        variables = np.searchsorted(self._edges, columns, side="right") - 1
        parts = [self._matrices[v][columns[variables == v] - self._edges[v]] for v in np.unique(variables)]
        if self.lazy:
            import dask

            parts = list(dask.compute(*parts))
        return as_block(np.concatenate(parts, dtype=float), self.rows)

    def as_dask(self, block: int) -> Any:
        """Return all columns as the rows of a Dask array, in chunks that hold whole blocks."""
        import dask.array as da

        joined = da.concatenate([da.asarray(matrix) for matrix in self._matrices if len(matrix)])
        return joined.rechunk((max(self._chunk_columns() // block, 1) * block, -1))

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
        return data.rechunk((*reversed(chunks), *[-1] * len(self.layout.dims))).reshape(size, n)


def as_block(values: np.ndarray, rows: np.ndarray | None) -> np.ndarray:
    return np.ascontiguousarray(values if rows is None else values[:, rows], dtype=float)
