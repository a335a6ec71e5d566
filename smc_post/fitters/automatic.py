"""The default fitters. Each entry returns the learners that suit the draws, which may be none."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from smc_post.core.cdf.reference import References
from smc_post.core.crossfit import Learner
from smc_post.fitters.distribution import chaos, gaussian_process
from smc_post.fitters.distribution.reference import Surrogates
from smc_post.fitters.score import hierarchy, ladders, local, unplaced
from smc_post.fitters.score.reference import KinkedFields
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
# Where no mean is asked for, the learners meet only steps, which a small basis follows as well as a rich one.
_FOR_STEPS = (ladders.complete_learners, ladders.coordinate_learners)
# So they get the budget of this many targets.
_STEPS_AS_TARGETS = 2500


def default_references(training: Training, weights: np.ndarray | None) -> References:
    known = training.density.distribution is not None
    return Surrogates(training, weights) if known else KinkedFields(training, weights)


def default_learners(training: Training) -> list[Learner]:
    if training.density.distribution is not None:
        return [learner for offer in _GIVEN_DISTRIBUTION for learner in offer(training)]
    if training.steps_only:
        training = replace(training, n_targets=max(training.n_targets, _STEPS_AS_TARGETS))
    frame, offers = Frame(training), _FOR_STEPS if training.steps_only else _GIVEN_SCORE
    placed = [learner for offer in offers for learner in offer(frame)] if frame.dim else []
    return placed + unplaced.default_learners(frame)
