"""All that one call found, and the attributes that sum it up."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smc_post._version import __version__
from smc_post.core.statistics import Estimates
from smc_post.draws.assemble import Problem
from smc_post.findings import Findings


@dataclass(frozen=True)
class Outcome:
    """The estimates of a problem.

    Attributes
    ----------
    fitters
        The names of those that were fitted. There are none if the estimate is the plain one.
    flags
        (m,): the first check that doubts each target in particular, or an empty string.
    """

    problem: Problem
    estimates: Estimates
    fitters: list[str]
    findings: Findings
    flags: np.ndarray

    @property
    def attrs(self) -> dict[str, Any]:
        problem, draws = self.problem, self.problem.draws
        density = draws.density if self.fitters else None
        return {
            "controls": "none" if density is None else density.kind,
            "source": "none" if density is None else density.source,
            "design": draws.dependence.design,
            "weights": problem.weights_source,
            **self.findings.figures,
            "n_draws": problem.columns.stored_draws,
            "n_chains": len(draws.dependence.lengths),
            "ci_prob": problem.settings.ci_prob,
            "warnings": "\n".join(self.findings.messages("warning")),
            "notes": "\n".join(self.findings.messages("note")),
            "smc_post_version": __version__,
        }
