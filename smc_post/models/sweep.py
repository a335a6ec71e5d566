"""Evaluate a model at every draw."""

from dataclasses import dataclass

import numpy as np

from smc_post.models.backend import ModelDensity
from smc_post.progress import progress_bar

_NUDGES = (0.3, 3.0)  # Times the square root of the precision, as shares of the way to the mean.
_SETTLED_SHARE = 0.01  # Of a component's standard deviation.


@dataclass(frozen=True)
class Sweep:
    """A model's points (n, d), log p (n,) and gradients (n, d) at its draws.

    Attributes
    ----------
    unsettled
        Which components (d,) are lost at the draws that lie on a bound.
    """

    density: ModelDensity
    position: np.ndarray
    log_p: np.ndarray
    gradient: np.ndarray
    unsettled: np.ndarray

    def log_density(self, point: np.ndarray, row: int) -> tuple[float, np.ndarray]:
        """Evaluate the model elsewhere, with the discrete values of one draw."""
        return self.density.log_density(point, self.density.draw(row))


def sweep_draws(density: ModelDensity, n: int, progress: bool | None) -> Sweep:
    """Evaluate `density` at its n draws.

    A draw that was rounded onto its bound has no unconstrained value. It is moved inside by two tiny
    amounts; what does not depend on the amount is still known.
    """
    d = len(density.owners)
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
    return Sweep(density, position, log_p, gradient, unsettled)
