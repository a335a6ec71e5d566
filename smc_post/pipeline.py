"""The four steps, in order: draws, controls, stack, report."""

import sys
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from smc_post._version import __version__
from smc_post.checks.knowledge import vetted_estimator
from smc_post.checks.sampler import check_weights
from smc_post.checks.targets import check_targets
from smc_post.core.estimator import Estimator
from smc_post.core.scaling import standardised_rows
from smc_post.draws.assemble import assemble, in_table_order
from smc_post.errors import SamplingWarning
from smc_post.findings import Findings
from smc_post.fitters.automatic import FEW_TARGETS
from smc_post.options import validate_settings
from smc_post.progress import progress_bar
from smc_post.report.labelled import Outcome
from smc_post.schedule import one_blas_thread, run_blocks

_PER_DRAW = ("weights", "log_weights", "log_density", "score", "folds")
_NUMBERS_PER_BLOCK = 2**18
_MOST_TARGETS_PER_BLOCK = 128


def run(data: Any, options: Mapping[str, Any], *, keep_draws: bool = False, with_sd: bool = False) -> Outcome:
    """Estimate every target of `data`, given the arguments of `smc_post.expect`, and raise the warnings."""
    findings = Findings()
    options = {**options, **{name: in_table_order(data, options[name]) for name in _PER_DRAW}}
    problem = assemble(data, options, findings)
    draws, columns = problem.draws, problem.columns
    settings = validate_settings(options, columns)
    weight_figures = check_weights(draws, problem.weights_source, findings)
    with one_blas_thread(), progress_bar(columns.count, "Estimating", "target", options["progress"]) as bar:
        pilots = standardised_rows(problem.pilots, draws.weights)
        estimator = vetted_estimator(draws, settings, pilots, columns.count, findings)
        work = partial(estimator.estimate, keep_draws=keep_draws, with_sd=with_sd)
        threaded = settings.fitters is None
        estimates = run_blocks(work, columns, _block(estimator, columns.count), threaded, bar)
    flags = check_targets(estimates, draws, columns.label, findings)

    used = estimator.controls is not None and not estimates["rejected"].all()
    density = draws.density if used else None
    attrs = {
        "controls": "none" if density is None else density.kind,
        "source": "none" if density is None else density.source,
        "design": draws.dependence.design,
        "weights": problem.weights_source,
        **weight_figures,
        "n_draws": columns.layout.size,
        "n_chains": len(draws.dependence.lengths),
        "ci_prob": settings.ci_prob,
        "warnings": "\n".join(findings.messages("warning")),
        "notes": "\n".join(findings.messages("note")),
        "smc_post_version": __version__,
    }
    for message in findings.messages("warning"):
        warnings.warn(message, SamplingWarning, stacklevel=_caller_level())
    fitters = [] if estimator.controls is None else estimator.controls.names
    return Outcome(estimates, columns, draws, fitters, findings, flags, attrs)


def _block(estimator: Estimator, n_targets: int) -> int:
    """Choose how many targets to fit together: enough for matrix products, few enough for a cache."""
    controls = estimator.controls
    if controls is not None and n_targets <= FEW_TARGETS:
        slow = any("Gaussian process" in name for name in controls.names)
        return 1 if slow else int(np.clip(8 * _NUMBERS_PER_BLOCK // estimator.draws.size, 1, n_targets))
    least = np.clip(16 * _NUMBERS_PER_BLOCK // estimator.draws.size, 1, 16)
    return int(np.clip(_NUMBERS_PER_BLOCK // estimator.draws.size, least, _MOST_TARGETS_PER_BLOCK))


def _caller_level() -> int:
    """Return the stack level of the first frame outside this package."""
    frame, level, package = sys._getframe(1), 1, str(Path(__file__).parent)
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    return level
