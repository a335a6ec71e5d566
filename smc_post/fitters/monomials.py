"""Monomials, with their Stein transforms and gradients, each built from one of lower degree."""

from collections.abc import Iterable, Iterator
from itertools import combinations_with_replacement, groupby
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import sparse

Term = tuple[int, ...]
"""The variables in a product, sorted: (0, 0, 2) is ``z0^2 z2``."""


def complete(dim: int, degree: int) -> Iterator[Term]:
    """Yield every term of degree 1 to `degree`, lowest degree first."""
    for order in range(1, degree + 1):
        yield from combinations_with_replacement(range(dim), order)


def count_complete(dim: int, degree: int) -> int:
    return comb(dim + degree, degree) - 1


def powers(variables: Iterable[int], degree: int) -> list[Term]:
    """Return the terms without cross products, lowest degree first."""
    listed = list(variables)
    return [(variable,) * order for order in range(1, degree + 1) for variable in listed]


class _Level(NamedTuple):
    rows: slice
    parent: np.ndarray
    variable: np.ndarray
    repeats: np.ndarray


class Monomials:
    """Terms in which each follows its parent: the term that lacks its last variable."""

    def __init__(self, terms: Iterable[Term]) -> None:
        row: dict[Term, int] = {(): 0}
        self._levels = []
        for _, run in groupby(terms, len):
            level, start = list(run), len(row)
            facts = [(row[term[:-1]], term[-1], term.count(term[-1]) - 1) for term in level]
            row.update((term, start + index) for index, term in enumerate(level))
            self._levels.append(_Level(slice(start, len(row)), *np.array(facts).T))
        self.size = len(row) - 1
        self._parent = np.concatenate([[0], *(level.parent for level in self._levels)]).astype(int)

    def values(self, z: np.ndarray) -> np.ndarray:
        """Return the constant and the terms, (1 + size, n), at z (d, n)."""
        return self._values(z, self._levels)

    def stein(self, z: np.ndarray, score: np.ndarray) -> np.ndarray:
        """Return ``laplacian(g) + grad(g) . score`` for each term g, (size, n)."""
        values = self._values(z, self._levels[:-1])
        result = np.zeros((1 + self.size, z.shape[1]))
        for rows, parent, variable, repeats in self._levels:
            level = result[rows]
            np.multiply(result[parent], z[variable], out=level)
            level += values[parent] * score[variable]
            repeated = np.flatnonzero(repeats)
            level[repeated] += 2 * repeats[repeated, None] * values[self._parent[parent[repeated]]]
        return result[1:]

    def gradient(self, z: np.ndarray, values: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Return the gradient (d, n) of ``sum(coefficients * values)``, with coefficients held fixed."""
        adjoint = np.broadcast_to(coefficients, values.shape).copy()
        gradient = np.zeros_like(z)
        for rows, parent, variable, _ in reversed(self._levels):
            gradient += _scatter(variable, len(z)) @ (adjoint[rows] * values[parent])
            adjoint[: rows.start] += _scatter(parent, rows.start) @ (adjoint[rows] * z[variable])
        return gradient

    @staticmethod
    def _values(z: np.ndarray, levels: list[_Level]) -> np.ndarray:
        values = np.ones((levels[-1].rows.stop if levels else 1, z.shape[1]))
        for rows, parent, variable, _ in levels:
            np.multiply(values[parent], z[variable], out=values[rows])
        return values


def _scatter(destination: np.ndarray, size: int) -> sparse.csc_array:
    count = len(destination)
    return sparse.csc_array((np.ones(count), destination, np.arange(count + 1)), shape=(size, count))
