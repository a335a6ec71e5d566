"""Step 3 for a block of targets: the plain means, the corrected ones, and which of them to believe."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smc_post.core.averaging import Averager
from smc_post.core.correction import Correction, correct
from smc_post.core.crossfit import Controls, Targets
from smc_post.core.estimate import Estimate
from smc_post.core.intervals import relative_precision
from smc_post.core.record import Draws, Settings
from smc_post.core.scaling import patch_invalid, standardise
from smc_post.core.unseen.overhang import overhang_error

# The chance that sound controls are rejected for moving any of the means too far.
_FALSE_REJECTION = 1e-6
# Controls are centred by quadrature and solved for in floating point, which leaves about this much.
_NUMERICAL_ERROR = 1e-12


class Levels(NamedTuple):
    """For each target: whether it is only ever 0 or 1, and how many draws differ from its usual value."""

    binary: np.ndarray
    events: np.ndarray


@dataclass(frozen=True)
class Block:
    """m targets and their means, from which every statistic starts. No target depends on the others.

    Attributes
    ----------
    start
        The number of the first target, among all those of the call.
    given, y
        (m, n): the targets as they were read, and made finite.
    invalid
        (m,): how many draws that count were not finite. Those targets are blank in `y`.
    targets
        What was fitted, standardised: y or, in the paper's form of importance sampling, ``w y``.
    constant, spread
        (m,): whether y never varies, and its plain standard deviation.
    plain, final
        The plain estimate, and the one to report.
    used, rejected
        (m,): whether `final` is the correction, and whether the correction contradicts the draws.
    """

    estimator: "Estimator"
    start: int
    given: np.ndarray
    y: np.ndarray
    invalid: np.ndarray
    targets: Targets
    constant: np.ndarray
    spread: np.ndarray
    plain: Estimate
    final: Estimate
    used: np.ndarray
    rejected: np.ndarray
    correction: Correction | None = None

    @cached_property
    def levels(self) -> Levels:
        weights = self.estimator.draws.weights
        counted = self.y if weights is None else self.y[:, weights > 0]
        low, high = counted.min(axis=1, keepdims=True), counted.max(axis=1, keepdims=True)
        at_low, at_high = (counted == low).sum(axis=1), (counted == high).sum(axis=1)
        binary = np.isin(np.hstack([low, high]), (0, 1)).all(axis=1) & (at_low + at_high >= counted.shape[1])
        return Levels(binary, counted.shape[1] - np.maximum(at_low, at_high))


@dataclass(frozen=True)
class Estimator:
    """Everything that the targets of one call share.

    Attributes
    ----------
    controls
        None for the plain estimate.
    n_targets
        Over all blocks. It sets how surprising one target's result must be to count as evidence.
    input_precision
        The relative rounding error of the inputs.
    doubtful
        Whether the checks left doubt about the controls, so that no error may be below the plain one.
    """

    draws: Draws
    settings: Settings = field(default_factory=Settings)
    controls: Controls | None = None
    n_targets: int = 1
    input_precision: float = 0.0
    doubtful: bool = False

    def average(self, y: np.ndarray, start: int = 0) -> Block:
        """Estimate the mean of each row of y (m, n)."""
        block = self._plain(y, start)
        return block if self.controls is None else self._corrected(block, self.controls)

    def without_controls(self) -> "Estimator":
        return Estimator(self.draws, self.settings)

    @property
    def averager(self) -> Averager:
        return Averager() if self._fits_product else Averager(self.draws.weights, self.draws.exact_weights)

    @property
    def _fits_product(self) -> bool:
        """Whether the target is ``w y``, as in the paper's form of importance sampling."""
        return self.draws.exact_weights and self.settings.alpha is not None

    def _plain(self, given: np.ndarray, start: int) -> Block:
        weights, dependence = self.draws.weights, self.draws.dependence
        y, invalid = patch_invalid(given, weights)
        targets = standardise(y, weights)
        constant = np.asarray(~targets.values.any(axis=1))
        weighted = targets.values if weights is None else targets.values * (weights / weights.mean())
        variance = np.einsum("mi,mi->m", weighted, targets.values) / max(dependence.size - 1, 1)
        spread = np.sqrt(variance) * targets.scale[:, 0]
        if weights is not None and self.draws.exact_weights:
            # The paper's plain estimate is mean(w y), with no self-normalising.
            product = standardise(y * weights, None)
            plain = Estimate.plain(product, Averager(), dependence)
            targets = product if self._fits_product else targets
        else:
            plain = Estimate.plain(targets, self.averager, dependence)
        none = np.zeros(len(y), dtype=bool)
        return Block(self, start, given, y, invalid, targets, constant, spread, plain, plain, none, none)

    def _corrected(self, block: Block, controls: Controls) -> Block:
        targets, plain = block.targets, block.plain
        correction = correct(targets, controls, self.averager, self.draws.dependence, self.settings.alpha)
        final = Estimate.of(targets, correction.mean, correction.deviations, correction.error)
        floor = np.hypot(self._rounding_floor(block), overhang_error(controls.overhangs, block.y, plain.mean))
        floor = np.where(block.constant, 0, np.minimum(floor, plain.mcse))
        final.mcse = np.hypot(final.mcse, floor)
        used, rejected = self._vet(plain, final, correction)
        final = (final.doubted(plain) if self.doubtful else final).where(used, plain)
        return replace(block, final=final, used=used, rejected=rejected, correction=correction)

    def _rounding_floor(self, block: Block) -> np.ndarray:
        """Return the error that rounding leaves even in an exact fit."""
        centre, scale = block.targets.centre[:, 0], block.targets.scale[:, 0]
        spread_error = max(self.input_precision, _NUMERICAL_ERROR) * scale
        return np.hypot(relative_precision(block.y) * np.hypot(centre, scale), spread_error)

    def _vet(self, plain: Estimate, final: Estimate, correction: Correction) -> tuple[np.ndarray, np.ndarray]:
        """Return which targets use their correction, and which have one that contradicts the draws."""
        if self.settings.verbatim:
            return np.ones(len(plain.mean), dtype=bool), np.zeros(len(plain.mean), dtype=bool)
        limit = plain.shape.multiplier(_FALSE_REJECTION / self.n_targets) * np.hypot(plain.mcse, final.mcse)
        rejected = (np.abs(final.mean - plain.mean) > limit) & (plain.mcse > 0)
        used = ~rejected & np.isfinite(final.mean) & np.isfinite(final.mcse)
        if self.settings.alpha is None and not self.draws.exact_weights:
            used &= correction.alpha.any(axis=1) | (
                self.draws.dependence.single_design & (final.mcse < plain.mcse)
            )
            if self.draws.dependence.design in ("iid", "mcmc", "nested"):
                used &= final.mcse < plain.mcse
        return used, rejected
