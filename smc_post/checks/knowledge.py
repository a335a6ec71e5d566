"""Deciding whether what is known about the density may be used, and building the estimator if so."""

from dataclasses import replace

import numpy as np

from smc_post.checks.distribution import check_distribution
from smc_post.checks.identities import DOUBT_BELOW, discard_below
from smc_post.checks.score import check_score
from smc_post.core.averaging import kish_size
from smc_post.core.estimator import Estimator
from smc_post.core.intervals import relative_precision
from smc_post.core.record import Density, Draws, Settings
from smc_post.findings import Findings
from smc_post.fitters.plan import plan_controls, plan_training

_CONSEQUENCES = ("the plain estimate is returned", "the intervals were widened to hold the plain ones")
_KEPT = "the result, which alpha and fitters fix, may be wrong"
# With r close to p, most draws count, and their mean ratio is near 1.
_LEAST_OVERLAP = 0.4


def vetted_estimator(
    draws: Draws, settings: Settings, pilots: np.ndarray, n_targets: int, findings: Findings
) -> Estimator:
    """Return an estimator that has controls only if the draws bear out the knowledge behind them."""
    plain = Estimator(replace(draws, density=None), settings)
    density = draws.density
    if density is None:
        return plain
    consequences = (_KEPT, _KEPT) if settings.verbatim else _CONSEQUENCES
    chance = 1.0
    if draws.size > 1 and density.kind != "log_density":
        check = check_score if density.kind == "score" else check_distribution
        chance = check(draws, density, findings, consequences)
    if chance < discard_below(draws.size) and not settings.verbatim:
        return plain

    training = plan_training(draws, settings, pilots, n_targets)
    if training is not None and density.kind == "log_density":
        surrogate = training.density.take(np.argsort(training.folds.order))
        if not _check_overlap(surrogate, draws, findings):
            return plain
        chance = check_score(draws, surrogate, findings, consequences)
        if chance < discard_below(draws.size) and not settings.verbatim:
            return plain
    controls = None if training is None else plan_controls(training, draws, settings)
    if controls is None:
        findings.note(
            "controls",
            f"Nothing could be fitted to {draws.size} draws of {density.x.shape[1]} inputs, because the "
            "distinct draws are too few or the inputs constant, so the plain estimate is returned.",
        )
        return plain
    precision = max(
        relative_precision(a.T[:64]).max() for a in (density.x, density.gradient) if a is not None
    )
    doubtful = chance < DOUBT_BELOW and not settings.verbatim
    return replace(
        plain, controls=controls, n_targets=n_targets, input_precision=precision, doubtful=doubtful
    )


def _check_overlap(density: Density, draws: Draws, findings: Findings) -> bool:
    assert density.ratio is not None
    weights = np.ones(draws.size) if draws.weights is None else draws.weights
    if density.ratio.any() and kish_size(density.ratio * weights) > _LEAST_OVERLAP * kish_size(weights):
        return True
    findings.warn(
        "log density",
        f"No smooth function of the inputs follows the log density ({density.source}) closely enough, so the "
        "plain estimate is returned. List every sampled parameter in inputs=. A funnel or several modes "
        "also do this; a gradient (score= or model=) copes better.",
    )
    return False
