"""The estimate for a block of targets. Each target's result is independent of the others in its block."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from smc_post.core.autocorrelation import r_hat
from smc_post.core.averaging import Averager
from smc_post.core.correction import Correction, correct
from smc_post.core.crossfit import Controls, Targets
from smc_post.core.estimate import Estimate
from smc_post.core.intervals import relative_precision
from smc_post.core.record import Draws, Settings
from smc_post.core.scaling import patch_invalid, standardise
from smc_post.core.tails import heavy_tail_index

Estimates = dict[str, np.ndarray]
"""Arrays whose first axis is the target. `Estimator.estimate` lists the keys."""

SUMMARY = ("mean", "mcse", "lower", "upper", "plain_mean", "plain_mcse", "variance_reduction", "ess")

# The chance that sound controls are rejected for moving any of the means too far.
_FALSE_REJECTION = 1e-6
# Controls are centred by quadrature and solved for in floating point, which leaves about this much.
_NUMERICAL_ERROR = 1e-12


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
        Whether the checks left doubt about the controls, so that intervals must cover the plain ones.
    """

    draws: Draws
    settings: Settings = field(default_factory=Settings)
    controls: Controls | None = None
    n_targets: int = 1
    input_precision: float = 0.0
    doubtful: bool = False

    def estimate(self, y: np.ndarray, *, keep_draws: bool = False, with_sd: bool = False) -> Estimates:
        """Estimate the mean of each row of y (m, n).

        Returns
        -------
        dict
            The result's labels (``mean``, ``mcse``, ...), each (m,); ``alpha``, ``r2`` and ``fit_mean``,
            each (m, F); evidence for the checks, each (m,); and, if `keep_draws`, ``target`` and
            ``control``, each (m, n); and, if `with_sd`, ``sd`` and ``mcse_sd``.
        """
        weights, dependence = self.draws.weights, self.draws.dependence
        given = y
        y, invalid = patch_invalid(y, weights)
        targets = standardise(y, weights)
        constant = np.asarray(~targets.values.any(axis=1))
        centre, scale = targets.centre[:, 0], targets.scale[:, 0]
        normalised = None if weights is None else weights / weights.mean()
        weighted = targets.values if normalised is None else targets.values * normalised
        spread = np.einsum("mi,mi->m", weighted, targets.values) / max(dependence.size - 1, 1)

        averager = Averager(weights, self.draws.exact_weights)
        if weights is not None and self.draws.exact_weights:
            # The paper's plain estimate is mean(w y), with no self-normalising.
            product = standardise(y * weights, None)
            plain = Estimate.plain(product, Averager(), dependence)
            if self.settings.alpha is not None:
                targets, averager = product, Averager()
        else:
            plain = Estimate.plain(targets, averager, dependence)

        found: Estimates = {"invalid": invalid, "constant": constant, **self._diagnose(targets, plain)}
        final, n_fitters = plain, len(self.controls.names) if self.controls else 0
        found |= {name: np.zeros((len(y), n_fitters)) for name in ("alpha", "r2", "fit_mean")}
        found["rejected"] = np.zeros(len(y), dtype=bool)
        control = np.zeros_like(y) if keep_draws else None
        if self.controls is not None:
            correction = correct(targets, self.controls, averager, dependence, self.settings.alpha)
            final = Estimate.of(targets, correction.mean, correction.deviations, correction.error)
            floor = self._floor(y, centre, scale)
            final.mcse = np.hypot(final.mcse, np.where(constant, 0, np.minimum(floor, plain.mcse)))
            final.reach = np.hypot(final.mcse, targets.scale[:, 0] * correction.allowance)
            used, found["rejected"] = self._vet(plain, final, correction)
            final = final.where(used, plain)
            found["alpha"] = correction.alpha * used[:, None]
            found["r2"] = np.where(constant[:, None], np.nan, correction.r2)
            found["fit_mean"] = targets.centre + targets.scale * correction.fit_mean
            if keep_draws:
                control = correction.stacked * targets.scale * used[:, None]
                if weights is not None:
                    control = np.divide(control, weights, out=np.zeros_like(y), where=weights != 0)

        found |= self._report(plain, final, np.sqrt(spread) * scale)
        found |= self._rare_events(y, found)
        if with_sd:
            found |= self._standard_deviation(y, found, np.where(constant, 0, scale))
        if control is not None:
            found |= {"target": given, "control": control}
        for name in ("alpha", "r2", "fit_mean", *SUMMARY):
            found[name] = np.where(invalid.reshape(-1, *[1] * (found[name].ndim - 1)), np.nan, found[name])
        return found

    def _rare_events(self, y: np.ndarray, found: Estimates) -> Estimates:
        """Count the draws that differ from the usual value, and keep a probability's interval honest."""
        weights, n = self.draws.weights, self.draws.size
        counted = y if weights is None else y[:, weights > 0]
        low, high = counted.min(axis=1, keepdims=True), counted.max(axis=1, keepdims=True)
        at_low, at_high = (counted == low).sum(axis=1), (counted == high).sum(axis=1)
        extremes = np.hstack([low, high])
        binary = np.isin(extremes, (0, 1)).all(axis=1) & (at_low + at_high >= counted.shape[1])
        events = counted.shape[1] - np.maximum(at_low, at_high)
        lower, upper = found["lower"].copy(), found["upper"].copy()
        # An event that never happened may still have this probability.
        unseen = (binary & (events == 0)) * -np.expm1(np.log((1 - self.settings.ci_prob) / 2) / n)
        lower[binary] = np.clip(lower - unseen, 0, 1)[binary]
        upper[binary] = np.clip(upper + unseen, 0, 1)[binary]
        mean = (
            found["mean"]
            if self.settings.verbatim
            else np.where(binary, np.clip(found["mean"], 0, 1), found["mean"])
        )
        return {"events": events, "mean": mean, "lower": lower, "upper": upper}

    def _standard_deviation(self, y: np.ndarray, found: Estimates, scale: np.ndarray) -> Estimates:
        """Estimate the mean square about the corrected mean, which no large mean can cancel."""
        unit = np.where(scale > 0, scale, 1)
        second = self.estimate(((y - found["mean"][:, None]) / unit[:, None]) ** 2)
        positive = second["mean"] > 0
        variance, error = (
            np.where(positive, second[key], second[f"plain_{key}"]) for key in ("mean", "mcse")
        )
        # About the draws' own mean the square is short by that mean's variance, as in Bessel's correction.
        variance = variance + (second["mean"] == second["plain_mean"]) * (found["mcse"] / unit) ** 2
        sd = np.sqrt(variance)
        rounding = relative_precision(y) * np.hypot(found["mean"], scale)
        mcse = np.hypot(unit * error / np.maximum(2 * sd, 1e-300), rounding)
        missing = np.where(found["invalid"] > 0, np.nan, scale > 0)
        return {"sd": unit * sd * missing, "mcse_sd": mcse * missing}

    def _floor(self, y: np.ndarray, centre: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Return the error that rounding leaves even in an exact fit."""
        spread_error = max(self.input_precision, _NUMERICAL_ERROR) * scale
        return np.hypot(relative_precision(y) * np.hypot(centre, scale), spread_error)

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

    def _diagnose(self, targets: Targets, plain: Estimate) -> Estimates:
        dependence = self.draws.dependence
        disagreement = np.ones(len(plain.mean))
        if dependence.serial:
            weights = self.draws.weights
            series = targets.values if weights is None else targets.values * weights
            disagreement = r_hat(dependence.as_chains(series))
        return {
            "r_hat": disagreement,
            "plain_effective": plain.effective,
            "tail_index": heavy_tail_index(targets.values, self.draws.weights),
        }

    def _report(self, plain: Estimate, final: Estimate, sd: np.ndarray) -> Estimates:
        tail = (1 - self.settings.ci_prob) / 2
        lower, upper = final.interval(tail)
        if self.doubtful:
            plain_lower, plain_upper = plain.interval(tail)
            lower, upper = np.minimum(lower, plain_lower), np.maximum(upper, plain_upper)
        exact = final.mcse == 0
        mcse = np.where(exact, 1, final.mcse)
        reduction = np.where(exact, np.where(plain.mcse > 0, np.inf, 1), (plain.mcse / mcse) ** 2)
        if self.draws.dependence.single_design:
            reduction = np.full(len(mcse), np.nan)
        ess = np.where(exact, self.draws.size, (sd / mcse) ** 2)
        values = final.mean, final.mcse, lower, upper, plain.mean, plain.mcse, reduction, ess
        return dict(zip(SUMMARY, values, strict=True))


def join(blocks: Sequence[Estimates]) -> Estimates:
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
