"""Evaluate a model at every draw, and keep the components whose gradients can be trusted."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from smc_post.core.gradients import Gradients, UnusableGradients
from smc_post.errors import list_names
from smc_post.formats.layout import Layout
from smc_post.models.agreement import describe_disagreement, stored_log_density
from smc_post.models.density import Density
from smc_post.models.smoothness import has_jump, has_wall, rounding_noise
from smc_post.progress import progress_bar

_LEAST_TOLERANCE = 1e-3  # In log p.
_NOISE_MULTIPLE = 20
_NUDGES = (0.3, 3.0)  # Times the square root of the precision, as shares of the way to the mean.
_SETTLED_SHARE = 0.01  # Of a component's standard deviation.


def evaluate_draws(
    density: Density, groups: Mapping[str, xr.Dataset], layout: Layout, progress: bool | None
) -> Gradients | UnusableGradients:
    """Return the gradients of `density` at its draws, unless the draws are not from it."""
    owners = np.array([name for name, labels in density.labels.items() for _ in labels])
    labels = np.array([label for each in density.labels.values() for label in each])
    with np.errstate(all="ignore"):  # Bounds and tails are visited on purpose.
        position, log_p, gradient, unsettled = _sweep(density, layout.size, len(labels), progress)
        if cause := _describe_impossible_draws(position, log_p, owners):
            return _mismatch(density, cause)

        def log_density(point: np.ndarray, row: int) -> tuple[float, np.ndarray]:
            return density.log_density(point, density.draw(row))

        if log_density(position[0], 0)[0] != log_density(position[0], 0)[0]:
            return UnusableGradients(
                f"The {density.library} model's log density is random, as with a simulator or minibatches, "
                "so its gradient is no control. Pass a model with an exact likelihood of all the data."
            )
        noise = rounding_noise(log_density, position) + density.precision * float(np.median(np.abs(log_p)))
        tolerance = _LEAST_TOLERANCE + _NOISE_MULTIPLE * noise
        stored = stored_log_density(density.library, groups, layout) if density.matches_sampler else None
        if stored is not None and (cause := describe_disagreement(log_p, tolerance, stored, layout)):
            return _mismatch(density, cause)

        faults = np.array([density.excluded.get(name, "") for name in owners], dtype=object)
        faults[(faults == "") & unsettled] = "is not determined by draws that lie exactly on a bound"
        faults[(faults == "") & ~np.isfinite(gradient).all(axis=0)] = "has a gradient that is not finite"
        for column in np.flatnonzero(faults == "").tolist():
            if has_wall(log_density, position, column):
                faults[column] = "meets a bound at which the density does not vanish"
        for name in density.labels:
            columns = np.flatnonzero((owners == name) & (faults == ""))
            if columns.size and has_jump(log_density, position, columns, tolerance):
                faults[columns] = "makes the density jump"

    kept = faults == ""
    reasons = "; ".join(
        f"{list_names(dict.fromkeys(owners[faults == fault]))} {fault}"
        for fault in dict.fromkeys(faults[~kept])
    )
    if not kept.any():
        return UnusableGradients(
            f"No gradient of the {density.library} model can be used: {reasons}. Gradients help only where "
            "the density is smooth and its bounds are transformed away."
        )
    source = f"the {density.library} model"
    source += ", with no stored log density to check it against" if stored is None else ""
    source += f"; left out: {reasons}" if reasons else ""
    return Gradients(labels[kept].tolist(), position[:, kept].astype(float), gradient[:, kept], source)


def _sweep(
    density: Density, n: int, d: int, progress: bool | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return points (n, d), log p (n,), gradients (n, d) and which components (d,) are lost on a bound.

    A draw that was rounded onto its bound has no unconstrained value. It is moved inside by two tiny
    amounts; what does not depend on the amount is still known.
    """
    position = np.empty((n, d), dtype=np.result_type(*(density.draws[name] for name in density.labels)))
    log_p, gradient = np.empty(n), np.empty((n, d))
    centre = {name: density.draws[name].mean(axis=0, dtype=float) for name in density.labels}
    moved, slope_moved = np.zeros(d), np.zeros(d)

    def nudged(row: int, share: float) -> np.ndarray:
        draw = density.draw(row)
        for name, mean in centre.items():
            shift = share * density.precision**0.5 * (mean - draw[name])
            draw[name] = np.asarray(draw[name] + shift, dtype=draw[name].dtype)
        return density.unconstrain(draw)

    with progress_bar(n, "Evaluating the model", "draw", progress) as bar:
        for row in range(n):
            draw = density.draw(row)
            position[row] = density.unconstrain(draw)
            is_inside = np.isfinite(position[row]).all()
            if not is_inside:
                nearer, farther = (nudged(row, share) for share in _NUDGES)
                if not np.isfinite(nearer).all():
                    log_p[row] = np.nan
                    continue
                position[row] = nearer
            log_p[row], gradient[row] = density.log_density(position[row], draw)
            if not is_inside:
                moved = np.maximum(moved, np.abs(farther - nearer))
                slope_moved = np.maximum(
                    slope_moved, np.abs(density.log_density(farther, draw)[1] - gradient[row])
                )
            bar.update()
    unsettled = (moved > _SETTLED_SHARE * position.std(axis=0)) | (
        slope_moved > _SETTLED_SHARE * gradient.std(axis=0)
    )
    return position, log_p, gradient, unsettled


def _describe_impossible_draws(position: np.ndarray, log_p: np.ndarray, owners: np.ndarray) -> str | None:
    outside = ~np.isfinite(position)
    if outside.any():
        names = list_names(dict.fromkeys(owners[outside.any(axis=0)]))
        return f"{outside.any(axis=1).sum()} draws of {names} are NaN or lie outside its support"
    if impossible := np.count_nonzero(~np.isfinite(log_p)):
        return f"its log density is not finite at {impossible} of them"
    return None


def _mismatch(density: Density, cause: str) -> UnusableGradients:
    return UnusableGradients(
        f"The {density.library} model does not match the draws: {cause}. Pass the model as it was sampled, "
        "with the same priors, transforms and data."
    )
