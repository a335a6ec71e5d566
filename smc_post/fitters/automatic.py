"""The default fitters. They depend on the counts of draws, inputs and targets, never on a target's values."""

import numpy as np

from smc_post.core.crossfit import Learner
from smc_post.fitters import stein
from smc_post.fitters.chaos import SparseChaos, gains_from_normal_scores, has_polynomials
from smc_post.fitters.gaussian_process import GaussianProcess
from smc_post.fitters.kernel_means import KernelSpace
from smc_post.fitters.linear import NestedRidge
from smc_post.fitters.local import LocalStein
from smc_post.fitters.monomials import count_complete
from smc_post.fitters.sparse import SparseRegression
from smc_post.fitters.training import Basis, Training

FEW_TARGETS = 16
_MOST_KERNEL_INPUTS = 100
_MOST_STEIN_TERMS = 1400
_FEWEST_STEIN_TERMS = 200
# Terms times targets: beyond this, the Stein bases shrink.
_STEIN_BUDGET = 500_000
_MOST_WAVES, _MOST_BUMPS = 100, 16
_KERNEL_RIDGE = 1e-7


def distribution_learners(training: Training) -> list[Learner]:
    """Sparse polynomials and a Gaussian process."""
    joint, n = training.joint, training.folds.n_train
    few = training.n_targets <= FEW_TARGETS
    candidates = int(min(3000, 25 * n, 4e6 / n) if few else min(300, 25 * n))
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


def _complete(training: Training, frame: stein.Frame, budget: int) -> Learner:
    """Every polynomial up to the highest affordable degree, and then random Fourier features."""
    sizes = {f"Stein degree {k}": count_complete(frame.dim, k) for k in (2, 3, 4)}
    sizes = {name: size for name, size in sizes.items() if size <= budget and (size <= 500 or name[-1] < "4")}
    terms = max(sizes.values())
    bases = [stein.polynomials(frame, 1 + len(sizes))]
    count = int(min(budget / 2 - terms, _MOST_WAVES, 30 * frame.dim))
    if count >= 10:
        bases.append(stein.waves(frame, count, training.rng(3)))
        sizes["Stein kernel"] = terms + count
    return _nested(training, bases, sizes, terms)


def _coordinatewise(training: Training, frame: stein.Frame, budget: int) -> Learner:
    """The scores, then powers of each input, then bumps along each input."""
    dim = frame.dim
    degree = min(budget // dim, 4)
    bases, sizes = [stein.scores(frame)], {"Stein degree 1": dim}
    if degree > 1:
        bumps = min(min(budget, 400) // dim - degree, _MOST_BUMPS if dim <= 6 else _MOST_BUMPS // 2)
        bumps *= bumps >= 4
        chance = (2 * np.sqrt(np.log(dim)) + 3) * np.sqrt(training.correlation_time / training.information)
        neighbours = frame.correlation * ((np.abs(frame.correlation) > chance) | np.eye(dim, dtype=bool))
        bases.append(stein.coordinatewise(frame, range(2, degree + 1), bumps, neighbours))
        sizes[f"Stein per-coordinate degree {degree}"] = degree * dim
        if bumps:
            sizes["Stein per-coordinate kernel"] = (degree + bumps) * dim
    return _nested(training, bases, sizes, max(degree, 1) * dim)


def _nested(training: Training, bases: list[Basis], sizes: dict[str, int], polynomials: int) -> Learner:
    ridge = np.where(np.arange(max(sizes.values())) < polynomials, 0, _KERNEL_RIDGE)
    return NestedRidge(training, stein.concatenated(bases), sizes, ridge)
