"""Step 2: training fitters without a fold and evaluating them on it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smc_post.core.folds import Folds, Rows
from smc_post.core.unseen.overhang import Overhang

if TYPE_CHECKING:
    from smc_post.core.cdf.reference import References

# A basis of a thousand functions then takes 16 MB.
_ROWS_AT_ONCE = 2048


class Targets(NamedTuple):
    """Standardised targets (m, n_train), with the centre and scale (m, 1) that restore them."""

    values: np.ndarray
    centre: np.ndarray
    scale: np.ndarray


class Fit(ABC):
    """F fitted functions g for each of m targets and S training sets, in standardised units.

    Attributes
    ----------
    means
        (S, m, F): the expectation of each g.
    mean_variance
        (S, m, F): the variance of `means` where they were estimated by sampling, and otherwise 0.
    blindness
        (S, m, F): the variance that the residuals do not show, as a multiple of what they do. It arises
        where some mix of a basis is nearly constant on the draws, and cancels only where there are none.
    """

    def __init__(self, sets: int, m: int, fitters: int) -> None:
        self.means, self.mean_variance, self.blindness = np.zeros((3, sets, m, fitters))

    @abstractmethod
    def controls(self, training_set: int, rows: Rows) -> np.ndarray:
        """Return ``g(x) - E[g]`` at some of the draws, (m, F, rows)."""

    def combined(self, alpha: np.ndarray, training_set: int, rows: Rows) -> np.ndarray:
        """Return the controls contracted with `alpha` (m, F), as (m, rows)."""
        return combine(alpha, self.controls(training_set, rows))

    def at(self, training_set: int, x: np.ndarray) -> np.ndarray:
        """Return ``g(x) - E[g]`` at any inputs x (k, d), as (m, F, k). That takes a declared distribution."""
        raise NotImplementedError


class Learner(ABC):
    """F fitters that are bound to the inputs and the folds, and can be fitted to any targets.

    Attributes
    ----------
    tunes_each_target
        Whether a fit shares no work among its targets, so that they are better given to separate threads.
    """

    names: list[str]
    tunes_each_target = False
    # Where its controls are unsure beyond the draws, with rows in the order of the folds.
    overhangs: Sequence[Overhang] = ()

    @abstractmethod
    def fit(self, targets: Targets) -> Fit: ...


@dataclass(frozen=True)
class Controls:
    """The learners of one estimate.

    Attributes
    ----------
    learners
        These fit the target y, and centre their fit under p.
    proposal_learners
        These fit the weighted target ``w y``, and centre their fit under the proposal.
    correlation_time
        Of the inputs, in training draws; 1 for independent draws.
    references
        What corrects quantiles and probabilities, where more is known than the learners use.
    overhangs
        The density's and the learners', with rows in the draws' own order.
    """

    folds: Folds
    learners: Sequence[Learner] = field(default_factory=list)
    proposal_learners: Sequence[Learner] = field(default_factory=list)
    correlation_time: float = 1.0
    references: "References | None" = None
    overhangs: Sequence[Overhang] = ()

    @property
    def names(self) -> list[str]:
        return [name for learner in (*self.learners, *self.proposal_learners) for name in learner.names]

    @property
    def tunes_each_target(self) -> bool:
        return any(learner.tunes_each_target for learner in (*self.learners, *self.proposal_learners))


class CrossFit:
    """Every learner fitted to a block of targets. Its controls are on the scale of ``w y``.

    Rows, here and in `targets` and `weights`, are in the order of the folds.
    """

    def __init__(self, controls: Controls, targets: Targets, weights: np.ndarray | None) -> None:
        self.folds = controls.folds
        self.weights = weights
        self._fits = [learner.fit(targets) for learner in controls.learners]
        self._n_under_p = sum(len(learner.names) for learner in controls.learners)
        if controls.proposal_learners and weights is not None:
            targets = targets._replace(values=targets.values * weights[: self.folds.n_train])
        self._fits += [learner.fit(targets) for learner in controls.proposal_learners]
        self.means = np.concatenate([fit.means for fit in self._fits], axis=2)
        self.mean_variance = np.concatenate([fit.mean_variance for fit in self._fits], axis=2)

    def blindness(self) -> np.ndarray:
        """Return (m, F): `Fit.blindness`, averaged over the folds."""
        return np.concatenate([fit.blindness[: self.folds.count].mean(axis=0) for fit in self._fits], axis=1)

    def controls(self, training_set: int, rows: Rows) -> np.ndarray:
        """Return (m, F, rows)."""
        parts = [fit.controls(training_set, rows) for fit in self._fits]
        values = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        if self.weights is not None:
            values[:, : self._n_under_p] *= self.weights[rows]
        return values

    def held_out(self) -> np.ndarray:
        """Return (m, F, n_train): at each training row, the controls of the set that omits it."""
        values = np.empty((*self.means.shape[1:], self.folds.n_train))
        for fold, rows in enumerate(self.folds.held_out):
            values[:, :, rows] = self.controls(fold, rows)
        return values

    def combined(self, alpha: np.ndarray, training_set: int, rows: slice) -> np.ndarray:
        """Return ``alpha . controls``, (m, rows), without holding every control at every row."""
        total = np.zeros((len(alpha), rows.stop - rows.start))
        start = 0
        for fit in self._fits:
            share = alpha[:, start : start + fit.means.shape[2]]
            for part in pieces(rows) if share.any() else ():
                values = fit.combined(share, training_set, part)
                if self.weights is not None and start < self._n_under_p:
                    values *= self.weights[part]
                total[:, part.start - rows.start : part.stop - rows.start] += values
            start += share.shape[1]
        return total

    def stacked(self, alpha: np.ndarray, held_out: np.ndarray) -> np.ndarray:
        """Return (m, n): at each draw, in their own order, the stack of the controls that did not see it."""
        folds = self.folds
        stacked = np.empty((len(alpha), len(folds.order)))
        stacked[:, folds.order[: folds.n_train]] = combine(alpha, held_out)
        for fold, rows in enumerate(folds.untrained):
            stacked[:, folds.order[rows]] = self.combined(alpha, fold, rows)
        return stacked

    def unweighted(self) -> "CrossFit":
        """Return the fits of y alone, with their controls on its own scale."""
        bare, count = copy(self), self._n_under_p
        ends = np.cumsum([fit.means.shape[2] for fit in self._fits])
        bare._fits, bare.weights = (
            [fit for fit, end in zip(self._fits, ends, strict=True) if end <= count],
            None,
        )
        bare.means, bare.mean_variance = self.means[..., :count], self.mean_variance[..., :count]
        return bare

    def surrogate(self, alpha: np.ndarray, training_set: int, x: np.ndarray) -> np.ndarray:
        """Return ``sum(alpha * g(x))``, (m, k), at any inputs x (k, d). Fits of ``w y`` are left out."""
        total, start = np.zeros((len(alpha), len(x))), 0
        for fit in self._fits:
            share = alpha[:, start : start + fit.means.shape[2]]
            if start < self._n_under_p and share.any():
                total += (share * fit.means[training_set]).sum(axis=1, keepdims=True)
                for part in pieces(slice(0, len(x))):
                    total[:, part] += combine(share, fit.at(training_set, x[part]))
            start += share.shape[1]
        return total

    def surrogate_by_fold(self, alpha: np.ndarray, folds: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return `surrogate` (m, k), with each input given to the fit that omits its own of `folds` (k,)."""
        values = np.empty((len(alpha), len(x)))
        for fold in np.unique(folds):
            values[:, folds == fold] = self.surrogate(alpha, fold, x[folds == fold])
        return values

    def fold_surrogates(self, alpha: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return `surrogate` (K, m, k) for each fit that omits a fold."""
        return np.array([self.surrogate(alpha, fold, x) for fold in range(self.folds.count)])

    def noise(self) -> np.ndarray:
        """Return (m, F): the variance that sampling ``E[g]`` adds to the mean of each held-out control."""
        shares = np.array([rows.stop - rows.start for rows in self.folds.held_out]) / self.folds.n_train
        return np.tensordot(shares**2, self.mean_variance[: self.folds.count], axes=1)


def combine(alpha: np.ndarray, controls: np.ndarray) -> np.ndarray:
    """Contract (m, F) with (m, F, n)."""
    return (alpha[:, None, :] @ controls)[:, 0]


def pieces(rows: slice) -> Iterator[slice]:
    """Split rows into stretches short enough for a wide basis to stay small."""
    for start in range(rows.start, rows.stop, _ROWS_AT_ONCE):
        yield slice(start, min(start + _ROWS_AT_ONCE, rows.stop))
