"""How draws depend on one another, and so how uncertain their mean is."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smc_post.core.autocorrelation import effective_size

QUASI_DESIGNS = ("lhs", "sobol", "halton")
DESIGNS = ("iid", "mcmc", *QUASI_DESIGNS, "nested")
_SHORTEST_CHAIN = 4


class MeanError(NamedTuple):
    """For each of m means: its variance, its count of independent draws, and the variance's dof."""

    variance: np.ndarray
    effective: np.ndarray
    dof: np.ndarray


@dataclass(frozen=True)
class Dependence:
    """The dependence among n draws.

    Attributes
    ----------
    design
        One of `DESIGNS`.
    lengths
        The draws in each chain or replicate. Rows run through one before the next.
    twins
        Where some draws are copies of others: for each draw, the row of its first copy.
    ensemble
        Whether the chains are walkers that move one another.
    live_points
        For nested sampling, the number of live points.
    """

    design: str
    lengths: tuple[int, ...]
    twins: np.ndarray | None = None
    ensemble: bool = False
    live_points: float = np.inf

    @property
    def size(self) -> int:
        return sum(self.lengths)

    @property
    def serial(self) -> bool:
        return self.design == "mcmc" and self.size >= _SHORTEST_CHAIN

    @property
    def replicated(self) -> bool:
        return self.design in QUASI_DESIGNS and len(self.lengths) > 1

    @property
    def single_design(self) -> bool:
        """Whether this is one quasi-random design, whose true error the draws cannot show."""
        return self.design in QUASI_DESIGNS and len(self.lengths) == 1

    def chain_of_draw(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    def as_chains(self, values: np.ndarray) -> np.ndarray:
        """View (m, n) as (m, chains, draws). Chains of unequal or tiny length are joined into one."""
        rectangular = len(set(self.lengths)) == 1 and self.lengths[0] >= _SHORTEST_CHAIN
        return values.reshape(len(values), len(self.lengths) if rectangular else 1, -1)

    def replicate_means(self, values: np.ndarray) -> np.ndarray:
        """Reduce (..., n) to (..., replicates), scaled so that their mean is the overall mean."""
        starts = np.cumsum([0, *self.lengths[:-1]])
        return np.add.reduceat(values, starts, axis=-1) * len(self.lengths) / self.size

    def error_of_mean(self, deviations: np.ndarray) -> MeanError:
        """Estimate the error of the mean of each row of `deviations` (m, n), whose rows sum to zero."""
        m, n = deviations.shape
        if self.serial:
            return self._serial_error(deviations)
        units = deviations
        if self.replicated:
            units = self.replicate_means(deviations)
        elif self.twins is not None and self.design != "mcmc":
            _, cluster = np.unique(self.twins, return_inverse=True)
            membership = sparse.csr_array((np.ones(n), (cluster, np.arange(n))))
            units = (membership @ deviations.T).T * membership.shape[0] / n
        count = units.shape[1]
        variance = squares(units) / (count * (count - 1)) if count > 1 else np.full(m, np.nan)
        if self.design == "nested":
            # Each step's unknown shrinkage of the prior volume rescales every later weight.
            variance = variance + squares(np.cumsum(deviations, axis=1)) / (n * self.live_points) ** 2
        return MeanError(
            variance, np.full(m, float(n if self.replicated else count)), np.full(m, count - 1.0)
        )

    def _serial_error(self, deviations: np.ndarray) -> MeanError:
        n = self.size
        chains = self.as_chains(deviations)
        effective = effective_size(chains)
        spread = squares(deviations) / (n - 1)
        variance = spread / effective
        if self.ensemble:
            swarm = chains.mean(axis=1, keepdims=True)
            variance = np.maximum(variance, swarm.var(axis=2, ddof=1)[:, 0] / effective_size(swarm))
        effective = np.minimum(effective, n)
        # The autocorrelations are summed over about two correlation times each way.
        return MeanError(variance, effective, np.maximum(effective / 4, 1))


def squares(values: np.ndarray) -> np.ndarray:
    """Sum of squares along the last axis."""
    return np.einsum("...i,...i->...", values, values)
