"""The default fitters. Each entry returns the learners that suit the draws, which may be none."""

from collections.abc import Callable

from smc_post.core.crossfit import Learner
from smc_post.fitters.distribution import chaos, gaussian_process
from smc_post.fitters.score import hierarchy, ladders, local, unplaced
from smc_post.fitters.score.stein import Frame
from smc_post.fitters.training import Training

_GIVEN_DISTRIBUTION: tuple[Callable[[Training], list[Learner]], ...] = (
    chaos.default_learners,
    gaussian_process.default_learners,
)
_GIVEN_SCORE: tuple[Callable[[Frame], list[Learner]], ...] = (
    ladders.complete_learners,
    ladders.coordinate_learners,
    hierarchy.default_learners,
    local.default_learners,
)


def default_learners(training: Training) -> list[Learner]:
    if training.density.distribution is not None:
        return [learner for offer in _GIVEN_DISTRIBUTION for learner in offer(training)]
    frame = Frame(training)
    placed = [learner for offer in _GIVEN_SCORE for learner in offer(frame)] if frame.dim else []
    return placed + unplaced.default_learners(frame)
