"""What the estimates say about each target, gathered into one warning for each cause."""

from collections.abc import Callable

import numpy as np

from smc_post.core.estimator import Estimates
from smc_post.core.record import Draws
from smc_post.core.tails import heaviest_tail
from smc_post.errors import list_names
from smc_post.findings import Findings

_HIGHEST_R_HAT = 1.05
_FEWEST_EFFECTIVE = 50
_FEWEST_EVENTS = 5


def check_targets(
    estimates: Estimates, draws: Draws, label: Callable[[int], str], findings: Findings
) -> np.ndarray:
    """Return, for each target, the name of the first check that doubts it, or an empty string."""
    n, m = draws.size, len(estimates["mean"])
    flags = np.full(m, "", dtype=object)

    def doubt(check: str, doubted: np.ndarray, message: str) -> bool:
        rows = np.flatnonzero(doubted & (estimates["invalid"] == 0 if check != "not finite" else True))
        if len(rows):
            rest = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
            findings.warn(check, message.replace("{names}", list_names(map(label, rows[:5])) + rest, 1))
            flags[rows] = np.where(flags[rows] == "", check, flags[rows])
        return bool(len(rows))

    invalid = estimates["invalid"]
    counts = ", ".join(str(count) for count in invalid[invalid > 0][:5])
    doubt(
        "not finite",
        invalid > 0,
        f"The result is NaN for {{names}}, with {counts} of {n} draws NaN or infinite. No draw was dropped: "
        "mend or rerun those draws, because leaving out failures biases a mean.",
    )
    doubt(
        "correction",
        estimates["rejected"],
        "The correction to {names} is far larger than the plain error allows, so the plain estimate is "
        "returned. The declared density is probably wrong, or the draws have not converged to it.",
    )
    if draws.dependence.serial:
        r_hat = estimates["r_hat"]
        disagree = r_hat > _HIGHEST_R_HAT
        few = estimates["plain_effective"] < min(_FEWEST_EFFECTIVE, n / 4)
        # Short chains differ by chance alone: about 1 / ESS for each half chain, and more among many targets.
        halves = 2 * len(draws.dependence.lengths)
        disagree &= r_hat**2 - 1 > 2 * halves / n * (1 + np.sqrt(2 * np.log(100 * m) / halves)) ** 2
        mixed = not doubt(
            "r_hat",
            disagree,
            f"The chains, or their halves, disagree about {{names}} (R-hat up to {r_hat.max():.2f}), "
            "so the means and errors are unreliable. Drop burn-in with discard=, or run longer.",
        )
        mixed &= not doubt(
            "ess",
            few & ~disagree,
            f"The chains hold as few as {estimates['plain_effective'].min():.0f} effective draws of "
            "{names}, too few for a reliable error. Run them longer.",
        )
        if mixed:
            findings.passed("r_hat", f"The chains agree: R-hat is at most {r_hat.max():.3f}.")
    doubt(
        "heavy tail",
        (estimates["tail_index"] > heaviest_tail(n)) & (estimates["mcse"] > estimates["plain_mcse"] / 10),
        "A few extreme draws dominate {names}, whose variance or mean may not exist, so the error may be far "
        "too small. Draw more, or average a tamer quantity such as its logarithm or a tail probability.",
    )
    doubt(
        "rare event",
        (estimates["events"] < _FEWEST_EVENTS) & ~estimates["constant"] & (n >= 4 * _FEWEST_EVENTS),
        f"Fewer than {_FEWEST_EVENTS} of the {n} draws of {{names}} differ from the rest, so the error is "
        "only a rough guide. Draw more, or use importance sampling to reach the rare event.",
    )
    if (constant := np.flatnonzero(estimates["constant"] & (invalid == 0))).size and n > 1:
        names = list_names(map(label, constant[:5])) + " and others" * (len(constant) > 5)
        findings.note(
            "constant",
            f"{names} never varied, so mcse is 0. "
            "An event that is rarer than one in the number of draws would look the same.",
        )
    if n == 1:
        doubt("draws", np.ones(m, dtype=bool), "One draw gives no error for {names}. Supply more draws.")
    return flags
