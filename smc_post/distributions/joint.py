"""The joint distribution of the inputs: independent marginals and blocks of correlated normals."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special, stats

from smc_post.distributions.marginal import Marginal
from smc_post.errors import InputError


@dataclass(frozen=True)
class Joint:
    """A distribution on d inputs.

    Attributes
    ----------
    marginals
        One for each input.
    correlation
        (d, d). It differs from the identity only among the components of a multivariate normal.
    """

    marginals: tuple[Marginal, ...]
    correlation: np.ndarray

    @classmethod
    def of(cls, value: Any, name: str = "x", size: int | None = None) -> "Joint":
        """Interpret a SciPy distribution, or a sequence of them, for a variable of `size` components.

        A single univariate distribution stands for every component.
        """
        if isinstance(value, Sequence | np.ndarray) and not isinstance(value, str):
            if not len(value):
                raise InputError(f"The list of distributions for '{name}' is empty. Give one per component.")
            items = list(value)
            made = {key: cls.of(item, name) for key, item in {id(item): item for item in items}.items()}
            joint = cls.product(made[id(item)] for item in items)
        elif type(value).__name__ == "multivariate_normal_frozen":
            joint = cls._multivariate_normal(value, name)
        else:
            marginals = [Marginal(component, name) for component in _components(value)]
            if len(marginals) == 1:
                marginals *= size or 1
            joint = cls(tuple(marginals), np.eye(len(marginals)))
        if size is not None and joint.dim != size:
            raise InputError(
                f"'{name}' has {size} components, but its distribution describes {joint.dim}. Give one "
                "distribution for all components, or one for each."
            )
        return joint

    @classmethod
    def product(cls, parts: Iterable["Joint"]) -> "Joint":
        """Join independent parts."""
        listed = list(parts)
        marginals = tuple(marginal for part in listed for marginal in part.marginals)
        return cls(marginals, linalg.block_diag(*(part.correlation for part in listed)))

    @classmethod
    def _multivariate_normal(cls, value: Any, name: str) -> "Joint":
        sd = np.sqrt(np.diag(value.cov))
        if not (sd > 0).all():
            raise InputError(f"A component of '{name}' has zero variance. Leave it out of the inputs.")
        marginals = (Marginal(stats.norm(m, s), name) for m, s in zip(value.mean, sd, strict=True))
        correlation = value.cov / np.outer(sd, sd)
        np.fill_diagonal(correlation, 1)
        return cls(tuple(marginals), correlation)

    @property
    def dim(self) -> int:
        return len(self.marginals)

    @cached_property
    def correlated(self) -> np.ndarray:
        """Positions of the inputs that are correlated with another."""
        return np.flatnonzero(np.count_nonzero(self.correlation, axis=0) > 1)

    def from_unit_cube(self, u: np.ndarray) -> np.ndarray:
        """Map uniform points (n, d) to draws (n, d)."""
        x = np.column_stack([marginal.quantile(u[:, j]) for j, marginal in enumerate(self.marginals)])
        if len(self.correlated):
            centre, sd, factor, _ = self._normal_block
            scores = special.ndtri(np.clip(u[:, self.correlated], 2.0**-60, 1 - 2.0**-53))
            x[:, self.correlated] = centre + sd * (scores @ factor.T)
        return x

    def decorrelate(self, x: np.ndarray) -> np.ndarray:
        """Map draws (n, d), linearly, to independent ones with the same marginals."""
        if not len(self.correlated):
            return x
        centre, sd, _, inverse = self._normal_block
        independent = x.copy()
        independent[:, self.correlated] = centre + sd * (((x[:, self.correlated] - centre) / sd) @ inverse.T)
        return independent

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return the normalised log density (n,) at draws (n, d)."""
        independent = self.decorrelate(x)
        total = sum(marginal.log_density(independent[:, j]) for j, marginal in enumerate(self.marginals))
        log_volume = np.log(np.diag(self._normal_block[2])).sum() if len(self.correlated) else 0.0
        return np.asarray(total - log_volume)

    @cached_property
    def _normal_block(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        centre, sd = np.transpose([self.marginals[j].location_and_scale for j in self.correlated])
        block = self.correlation[np.ix_(self.correlated, self.correlated)]
        if np.linalg.eigvalsh(block)[0] < 1e-12:
            raise InputError(
                "The covariance of a multivariate normal is singular. Declare only the inputs that are "
                "not linear functions of the others."
            )
        factor = np.linalg.cholesky(block)
        return centre, sd, factor, np.linalg.inv(factor)


def _components(value: Any) -> list[Any]:
    """Split a distribution with array parameters, such as ``norm([0, 1], 2)``, into scalar ones."""
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        make, positional, named = value.dist, value.args, value.kwds
    elif isinstance(value, stats.Normal) and np.ndim(value.mean()):
        make, positional, named = stats.norm, (value.mean(), value.standard_deviation()), {}
    elif isinstance(value, stats.Uniform) and np.ndim(value.mean()):
        make, positional, named = stats.uniform, (value.a, value.b - value.a), {}
    else:
        return [value]
    parameters = [*positional, *named.values()]
    if (
        not any(np.ndim(parameter) for parameter in parameters)
        or getattr(make, "name", "") == "poisson_binom"
    ):
        return [value]
    return [
        make(*row[: len(positional)], **dict(zip(named, row[len(positional) :], strict=True)))
        for row in zip(*(array.ravel() for array in np.broadcast_arrays(*parameters)), strict=True)
    ]
