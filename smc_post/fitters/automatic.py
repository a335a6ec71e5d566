"""The default fitters. They depend on the counts of draws, inputs and targets, never on a target's values."""

import numpy as np

from smc_post.core.crossfit import Learner
from smc_post.fitters.distribution.chaos import SparseChaos, gains_from_normal_scores, has_polynomials
from smc_post.fitters.distribution.gaussian_process import GaussianProcess
from smc_post.fitters.distribution.kernel_means import KernelSpace
from smc_post.fitters.linear import NestedRidge
from smc_post.fitters.monomials import count_complete
from smc_post.fitters.score import stein
from smc_post.fitters.score.local import LocalStein
from smc_post.fitters.sparse import SparseRegression
from smc_post.fitters.training import Basis, Training

FEW_TARGETS = 16
_MOST_KERNEL_INPUTS = 100
_MOST_STEIN_TERMS = 1400
_FEWEST_STEIN_TERMS = 200
# Terms times targets: beyond this, the Stein bases shrink.
_STEIN_BUDGET = 500_000
_MOST_QUARTIC_TERMS = 500
_MOST_WAVES, _MOST_BUMPS = 100, 16
_KERNEL_RIDGE = 1e-7


def distribution_learners(training: Training) -> list[Learner]:
    """Sparse polynomials and a Gaussian process."""
    joint, n = training.joint, training.folds.n_train
    few = training.n_targets <= FEW_TARGETS
    candidates = int(min(3000, 25 * n, 2e6 / n) if few else min(300, 25 * n))
    terms = 120 if few else 24
    learners: list[Learner] = []
    if has_polynomials(joint):
        learners.append(SparseChaos(training, max(candidates, 2 * joint.dim), terms, gaussianised=False))
    if any(gains_from_normal_scores(marginal) for marginal in joint.marginals):
        learners.append(SparseChaos(training, max(candidates, 2 * joint.dim), terms, gaussianised=True))
    space = KernelSpace(joint)
    if 0 < space.dim <= _MOST_KERNEL_INPUTS:
        centres = 1024 if few and len(training.density.x) <= 20_000 else 400
        learners.append(GaussianProcess(training, space, centres, shared=not few))
    return learners


def score_learners(training: Training) -> list[Learner]:
    """Stein polynomials, kernel features and, among many inputs, the few that matter to each target."""
    frame, draws = stein.Frame(training), training.information
    dim = frame.dim
    if dim == 0:
        return []
    affordable = np.clip(_STEIN_BUDGET / training.n_targets, _FEWEST_STEIN_TERMS, _MOST_STEIN_TERMS)
    budget = int(min(affordable, 0.45 * draws))
    learners: list[Learner] = []
    if count_complete(dim, 2) <= budget:
        learners.append(_complete(training, frame, budget))
    if dim <= min(0.8 * draws, _MOST_STEIN_TERMS):
        learners.append(_coordinatewise(training, frame, int(min(budget, draws / 4))))
    elif training.n_targets * dim <= _STEIN_BUDGET:
        surprise = np.full(dim, np.log(dim) + 1)
        learners.append(
            SparseRegression(training, stein.scores(frame), surprise, "Stein, sparse degree 1", 30)
        )
    if 4 * dim > min(budget, draws / 10) and dim > 1:
        learners.append(LocalStein(training, frame))
    return learners


class _Ladder:
    """A basis that grows in steps, with a fitter at each."""

    def __init__(self) -> None:
        self._bases: list[Basis] = []
        self._ridge: list[float] = []
        self.sizes: dict[str, int] = {}

    def add(self, name: str, basis: Basis, size: int, ridge: float = 0.0) -> None:
        self._bases.append(basis)
        self._ridge += [ridge] * size
        self.sizes[name] = len(self._ridge)

    def learner(self, training: Training) -> Learner:
        return NestedRidge(training, stein.concatenated(self._bases), self.sizes, np.array(self._ridge))


def _complete(training: Training, frame: stein.Frame, budget: int) -> Learner:
    """Every polynomial up to the highest affordable degree, and then random Fourier features."""
    ladder, degree = _Ladder(), 2
    for higher, most in ((3, budget), (4, min(budget, _MOST_QUARTIC_TERMS))):
        if count_complete(frame.dim, higher) <= most:
            ladder.sizes[f"Stein degree {degree}"], degree = count_complete(frame.dim, degree), higher
    terms = count_complete(frame.dim, degree)
    ladder.add(f"Stein degree {degree}", stein.polynomials(frame, degree), terms)
    if (count := int(min(budget / 2 - terms, _MOST_WAVES, 30 * frame.dim))) >= 10:
        ladder.add("Stein kernel", stein.waves(frame, count, training.rng(3)), count, _KERNEL_RIDGE)
    return ladder.learner(training)


def _coordinatewise(training: Training, frame: stein.Frame, budget: int) -> Learner:
    """The scores, then bumps along each input, which stay tame in the tails, and then its powers."""
    ladder, dim = _Ladder(), frame.dim
    ladder.add("Stein degree 1", stein.scores(frame), dim)
    if (degree := min(budget // dim, 4)) > 1:
        chance = (2 * np.sqrt(np.log(dim)) + 3) * np.sqrt(training.correlation_time / training.information)
        neighbours = frame.correlation * ((np.abs(frame.correlation) > chance) | np.eye(dim, dtype=bool))
        if (count := min(min(budget, 400) // dim - degree, _MOST_BUMPS // (1 if dim <= 6 else 2))) >= 4:
            ladder.add(
                "Stein per-coordinate kernel",
                stein.bumps(frame, count, neighbours),
                count * dim,
                _KERNEL_RIDGE,
            )
        powers = stein.coordinatewise(frame, range(2, degree + 1), neighbours)
        ladder.add(f"Stein per-coordinate degree {degree}", powers, (degree - 1) * dim)
    return ladder.learner(training)
