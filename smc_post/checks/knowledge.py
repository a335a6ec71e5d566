"""Whether the draws bear out what is known about their density."""

from enum import Enum, auto

import numpy as np

from smc_post.checks.distribution import check_distribution
from smc_post.checks.identities import DOUBT_BELOW, discard_below
from smc_post.checks.levels import check_levels
from smc_post.checks.log_density import check_offered, check_surrogate
from smc_post.checks.score import check_score
from smc_post.core.record import Density, Draws, Settings
from smc_post.findings import Findings
from smc_post.fitters.training import Training

_CONSEQUENCES = (
    "the plain estimate is returned",
    "the errors and intervals were widened to hold the plain ones",
)
_KEPT = "the result, which alpha and fitters fix, may be wrong"


class Trust(Enum):
    """How far the controls may be relied on."""

    SOUND = auto()
    DOUBTED = auto()
    REFUTED = auto()


def check_knowledge(draws: Draws, training: Training | None, settings: Settings, findings: Findings) -> Trust:
    """Test the density against the draws. A log density is tested through its surrogate in `training`."""
    density = draws.density
    assert density is not None
    if density.kind == "log_density":
        if training is None:
            return Trust.SOUND
        density = training.density.take(np.argsort(training.folds.order))
        if density.unasked:
            return Trust.SOUND if check_offered(density, draws, findings) else Trust.REFUTED
        if not check_surrogate(density, draws, findings):
            return Trust.REFUTED
    if draws.size < 2:
        return Trust.SOUND
    check = check_distribution if density.declared else check_score
    chance = check(draws, density, findings, (_KEPT, _KEPT) if settings.verbatim else _CONSEQUENCES)
    if settings.verbatim:
        return Trust.SOUND
    if chance < discard_below(draws.size):
        return Trust.REFUTED
    if density.declared and training and not check_levels(density, findings):
        return Trust.REFUTED
    return Trust.DOUBTED if chance < DOUBT_BELOW else Trust.SOUND


def note_nothing_fitted(density: Density, findings: Findings) -> None:
    n, dim = density.x.shape
    findings.note(
        "controls",
        f"Nothing could be fitted to {n} draws of {dim} inputs, because the distinct draws are too few or "
        "the inputs constant, so the plain estimate is returned.",
    )
