"""From the draws and the settings to folds and the learners that are bound to them."""

from collections import Counter
from dataclasses import replace

import numpy as np

from smc_post.core.autocorrelation import effective_size
from smc_post.core.crossfit import Controls, Learner
from smc_post.core.folds import fold_labels, make_folds
from smc_post.core.record import Density, Draws, Settings
from smc_post.core.scaling import standardised_rows
from smc_post.core.unseen.frontier import find_frontier
from smc_post.core.unseen.overhang import Overhang
from smc_post.fitters.automatic import default_learners, default_references
from smc_post.fitters.explicit import ExplicitFitter
from smc_post.fitters.log_density.surrogate import with_surrogate
from smc_post.fitters.regressors import Regression
from smc_post.fitters.training import FEW_TARGETS, Training

# With fewer, a fit and the test of it cannot both be had.
_FEWEST_DRAWS = 5
# Beyond these, more training draws cost more time than they take off the error.
_MOST_TRAINING = {"distribution": 4096, "proposal": 4096, "score": 20_000, "log_density": 20_000}
# So many of those are the outermost of all the draws.
_OUTERMOST_SHARE = 0.02
# See `Frontier.ordinary`. Fits under a known distribution choose their terms anew, and so move more by
# chance. Between bounds, hardly any of that is an unseen tail.
_ORDINARY_STEIN, _ORDINARY_OPEN, _ORDINARY_BOUNDED = 12.0, 40.0, 120.0
# A fit without one of K folds loses 1 / K of the draws, and K fits take K times as long.
_FEW_FOLDS, _USUAL_FOLDS, _MANY_FOLDS = 5, 10, 20
# Up to these counts of draws, each step up in the folds still pays for its time.
_SCARCE_FOR_MANY_TARGETS, _SCARCE_RUNS, _MODEST_RUNS, _SCARCE_SCORES = 64, 256, 512, 1000
# Stein fits share their factorisations, so their time follows the targets only beyond this many.
_MANY_STEIN_TARGETS = 200


def plan_training(draws: Draws, settings: Settings, pilots: np.ndarray, n_targets: int) -> Training | None:
    """Divide the draws into folds. Return None if they are too few to fit anything."""
    density, n = draws.density, draws.size
    assert density is not None
    if n < (2 if settings.verbatim else _FEWEST_DRAWS):
        return None
    rng, pilots = np.random.default_rng(settings.seed), standardised_rows(pilots, draws.weights)
    labels = settings.folds
    if not isinstance(labels, np.ndarray):
        labels = fold_labels(draws.dependence, labels or _fold_count(draws, settings, n_targets), rng)
    if len(np.unique(labels)) < 2:
        return None
    most = _MOST_TRAINING[density.kind] if settings.fitters is None else n
    folds = make_folds(labels, most, settings.bootstrap, rng, _ranks(draws, most))
    trained = folds.order[: folds.n_train]
    correlation_time = max(_correlation_time(draws, density) * folds.n_train / n, 1.0)
    ordered = density.take(folds.order)
    if settings.alpha is None:
        open_ends = _open_ends(density)
        ordinary = _ORDINARY_OPEN if open_ends.any() else _ORDINARY_BOUNDED
        frontier = find_frontier(
            ordered.x[: folds.n_train],
            open_ends,
            pilots[:, trained],
            None if draws.weights is None else draws.weights[trained],
            correlation_time,
            ordinary if density.declared else _ORDINARY_STEIN,
        )
        folds = folds.with_frontier(frontier)
    training = Training(
        ordered,
        folds,
        None if draws.weights is None else draws.weights[trained] ** (0.5 if settings.fitters is None else 1),
        pilots[:, trained],
        n_targets,
        settings.seed,
        settings.mean_draws,
        correlation_time,
    )
    if density.kind != "log_density":
        return training
    surrogate = with_surrogate(training, draws)
    return None if surrogate is None else replace(training, density=surrogate)


def plan_controls(training: Training, draws: Draws, settings: Settings) -> Controls | None:
    """Bind the fitters to the folds. Return None if none applies."""
    density = training.density
    learners, proposal_learners = [], []
    # Spelled-out options mean the paper's form alone, which fits the weighted target.
    paper_form = settings.fitters is not None or settings.alpha is not None
    if density.proposal is None or (draws.exact_weights and not paper_form):
        learners = _learners(training, settings)
    if density.proposal is not None:
        assert draws.weights is not None
        pilots = training.pilots * draws.weights[training.folds.order[training.rows]]
        drawn_from = replace(density, distribution=density.proposal)
        proposal_learners = _learners(
            replace(training, density=drawn_from, weights=None, pilots=pilots), settings
        )
        for learner in proposal_learners if learners else ():
            learner.names = [f"{name} of the weighted target" for name in learner.names]
    seen: Counter[str] = Counter()
    for learner in (*learners, *proposal_learners):
        seen.update(learner.names)
        learner.names = [name if seen[name] == 1 else f"{name} ({seen[name]})" for name in learner.names]
    if not seen:
        return None
    # Under a score, explicit fitters are the user's choice of controls, for indicators as for any target.
    referenced = learners and (settings.fitters is None or density.distribution is not None)
    references = default_references(training, draws.weights) if referenced else None
    overhangs = [
        Overhang(mass, training.folds.order[rows])
        for found in (density.overhangs, *(learner.overhangs for learner in learners))
        for mass, rows in found
    ]
    return Controls(
        training.folds, learners, proposal_learners, training.correlation_time, references, overhangs
    )


def _learners(training: Training, settings: Settings) -> list[Learner]:
    if settings.fitters is None:
        return default_learners(training)
    return [
        fitter._learner(training)
        if isinstance(fitter, ExplicitFitter)
        else Regression(training, fitter, type(fitter).__name__)
        for fitter in settings.fitters
    ]


def _ranks(draws: Draws, most: int) -> np.ndarray | None:
    """Mark the draws (n,) to train on first, if there is room for only `most`."""
    assert draws.density is not None
    if draws.weights is not None:
        return draws.weights > 0
    if draws.size <= most or draws.density.kind != "score":
        return None
    # A Stein control strays fast beyond its training draws, so that a few far ones would undo the gain.
    budget = int(_OUTERMOST_SHARE * most)
    columns = draws.density.x.T[:: -(-2 * draws.density.x.shape[1] // budget)]
    depth, outermost = max(budget // (2 * len(columns)), 1), np.zeros(draws.size, dtype=bool)
    for column in columns:
        order = np.argpartition(column, (depth, -depth))
        outermost[np.r_[order[:depth], order[-depth:]]] = True
    return outermost


def _fold_count(draws: Draws, settings: Settings, n_targets: int) -> int:
    """More folds train on more of the draws, which matters most when they are few."""
    assert draws.density is not None
    n, known = draws.size, draws.density.distribution is not None
    if n_targets > FEW_TARGETS and (known or n_targets > _MANY_STEIN_TARGETS):
        count = _USUAL_FOLDS if n <= _SCARCE_FOR_MANY_TARGETS else _FEW_FOLDS
    elif settings.fitters is None and n <= (_SCARCE_RUNS if known else _SCARCE_SCORES):
        count = _MANY_FOLDS
    else:
        count = _USUAL_FOLDS if n <= _MODEST_RUNS or not known else _FEW_FOLDS
    return min(count, n)


def _open_ends(density: Density) -> np.ndarray:
    """Return (2, d): whether each input's draws thin out below, and above, rather than meet a bound."""
    joint = density.distribution or density.proposal
    return np.ones((2, density.x.shape[1]), dtype=bool) if joint is None else joint.open_ends(density.x)


def _correlation_time(draws: Draws, density: Density) -> float:
    if not draws.dependence.serial:
        return 1.0
    x = density.x[:, :: max(density.x.shape[1] // 8, 1)].T
    sizes = [effective_size(draws.dependence.as_chains(row[None] - row.mean()))[0] for row in x]
    return float(draws.size / np.median(sizes))
