"""How the chains fared with each target."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from smc_post.core.convergence import convergence
from smc_post.core.estimator import Block
from smc_post.core.statistics import HIDDEN, Record

# This many divergent draws show where they lie as well as more would.
_MOST_DIVERGENT = 50


@dataclass(frozen=True)
class Mixing(Record):
    """ArviZ's rank-normalised diagnostics, each (m,)."""

    r_hat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray


def mixing(block: Block) -> Mixing:
    chains = block.estimator.draws.dependence.side_by_side(block.y)
    return Mixing(*convergence(chains)).blanked(block.invalid > 0)


@dataclass(frozen=True)
class Lean(Record):
    """Where the divergent draws lie, each (m,): their mean normal score, and its standard error."""

    score: np.ndarray = field(metadata=HIDDEN)
    error: np.ndarray = field(metadata=HIDDEN)


@dataclass(frozen=True)
class LeanOf:
    """The statistic for the divergent draws in `rows`."""

    rows: np.ndarray

    def __call__(self, block: Block) -> Lean:
        y, rows = block.y, self.rows[:: -(-len(self.rows) // _MOST_DIVERGENT)]
        ranks = [((y < y[:, [row]]).sum(axis=1) + (y <= y[:, [row]]).sum(axis=1)) / 2 for row in rows]
        # Divergences come in runs, while a chain stays where it is.
        visits = 1 + np.count_nonzero(np.diff(rows) > 1)
        return Lean(special.ndtri(np.array(ranks) / y.shape[1]).mean(axis=0), np.full(len(y), visits**-0.5))
