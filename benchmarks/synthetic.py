"""Simulated data for the Stan programs that have no real data set."""

import numpy as np
from scipy import signal, special


def poisson_centred(rng):
    time = np.linspace(-1.7, 1.7, 40)
    return {"time": time, "count": rng.poisson(np.exp(3.8 + time - 0.1 * time**2 + rng.normal(0, 0.15, 40)))}


def crossed(rng):
    row, column = np.indices((8, 12)).reshape(2, -1)
    y = rng.normal(0, 0.4, 8)[row] + rng.normal(0, 0.7, 12)[column] + rng.normal(size=96)
    return {"row": row + 1, "column": column + 1, "y": y}


def nested(rng):
    region = np.arange(32) // 4
    logit = rng.normal(-1, 1, 8)[region] + rng.normal(0, 0.6, 32)
    return {"region": region + 1, "cases": rng.binomial(60, special.expit(logit))}


def slopes(rng):
    group, x = np.arange(108) // 6, np.tile(np.linspace(-1.5, 1.5, 6), 18)
    intercept, slope = rng.multivariate_normal([1, 0.5], [[0.8, 0.2], [0.2, 0.3]], 18, method="cholesky").T
    return {"group": group + 1, "x": x, "y": rng.normal(intercept[group] + slope[group] * x)}


def horseshoe(rng):
    return {"y": rng.normal([3, -2.5, *[0] * 10])}


def item_response(rng):
    person, item = np.indices((40, 12)).reshape(2, -1)
    logit = rng.lognormal(0, 0.3, 12)[item] * (rng.normal(size=40)[person] - rng.normal(size=12)[item])
    return {"person": person + 1, "item": item + 1, "correct": rng.binomial(1, special.expit(logit))}


def volatility(rng):
    return {"y": rng.normal(0, np.exp(signal.lfilter([0.5], [1, -0.85], rng.normal(size=100)) / 2))}


def state_space(rng):
    return {"y": rng.normal(np.cumsum(rng.normal(0, 0.8, 60)))}


def funnel(rng):
    return {"y": rng.normal(0, 1.1, 8)}


def funnel_means(data):
    """Given the spread, all is normal, which leaves one integral. A biased sampler cannot check itself."""
    y, spread = np.array(data["y"]), np.linspace(0, 8, 8001)[1:, None] - 0.0005
    variance = 1 + spread**2
    precision = 1 + len(y) / variance
    level = y.sum() / variance / precision
    misfit = len(y) * np.log(variance) + y @ y / variance + np.log(precision) - precision * level**2
    means = np.hstack([level, spread, (spread**2 * y + level) / variance])
    return np.average(means, axis=0, weights=np.exp(-(misfit + spread**2) / 2)[:, 0])


EXACT = {"funnel": funnel_means}
SIMULATORS = (
    poisson_centred, crossed, nested, slopes, horseshoe, item_response, volatility, state_space, funnel
)  # fmt: skip


def data_sets():
    return {
        simulate.__name__: {
            name: array.tolist() for name, array in simulate(np.random.default_rng(0)).items()
        }
        for simulate in SIMULATORS
    }
