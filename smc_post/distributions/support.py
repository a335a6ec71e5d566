"""Whether draws lie where their distribution can put them."""

import numpy as np

from smc_post.distributions.joint import Joint
from smc_post.distributions.marginal import Marginal
from smc_post.errors import InputError

# Values that were rounded for a file may overstep a bound by this share of its size.
_ROUNDING = 1e-6


def require_support(x: np.ndarray, joint: Joint, labels: list[str], argument: str) -> None:
    """Refuse draws that the distribution cannot produce."""
    for column, marginal, label in zip(x.T, joint.marginals, labels, strict=True):
        slack = _ROUNDING * max(np.abs(column).max(), marginal.location_and_scale[1])
        outside = (column < marginal.lower - slack) | (column > marginal.upper + slack)
        if marginal.discrete:
            outside |= np.isneginf(marginal.log_density(column))
        if outside.any():
            levels = "levels in " if marginal.discrete else ""
            raise InputError(
                f"{outside.sum()} of {len(column)} draws of '{label}' are outside the support of its "
                f"{argument}, {levels}[{marginal.lower:g}, {marginal.upper:g}]: the first is "
                f"{column[outside][0]:g}, and the draws span [{column.min():g}, {column.max():g}]. Declare "
                f"the distribution that they were drawn from.{uniform_slip(column, marginal)}"
            )


def uniform_slip(column: np.ndarray, marginal: Marginal) -> str:
    """Explain ``uniform(loc, scale)`` if the draws would fit it read as (low, high)."""
    low, high = marginal.lower, marginal.upper - marginal.lower
    if marginal.family != "uniform" or low == 0 or high <= low:
        return ""
    margin = (high - low) * min(10 / len(column) + 0.02, 0.5)
    if not (low <= column.min() and high - margin <= column.max() <= high + _ROUNDING * abs(high)):
        return ""
    return (
        f" SciPy's uniform(loc, scale) spans [loc, loc + scale]: for [{low:g}, {high:g}], write "
        f"uniform({low:g}, {high - low:g}), or uniform(low={low:g},high={high:g}) on the command line."
    )
