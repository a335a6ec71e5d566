"""Draws from a known posterior, and what the readers make of them."""

import warnings

import numpy as np

import smc_post as smc
from smc_post.formats import as_tree
from smc_post.formats.groups import vouched_density

MEAN, SD = np.array([1.0, -0.5]), 0.1


def log_density(x):
    return -(((x - MEAN) / SD) ** 2).sum(axis=-1) / 2


def chain(seed=0, n=200):
    """The counts of repeats (n,) and the rows (n, 2) of something like a Metropolis chain."""
    rng = np.random.default_rng(seed)
    return rng.geometric(0.4, n), MEAN + SD * rng.normal(size=(n, 2))


class Nested:
    """An exact nested run under a flat prior on the unit disc about `MEAN`. Its last points are live."""

    log_evidence = np.log(2 * SD**2)

    def __init__(self, seed=0, n_live=50, n_dead=250):
        rng = np.random.default_rng(seed)
        live, points = [(area, -1e30) for area in rng.random(n_live)], []
        for _ in range(n_dead):
            live.sort()
            points.append(live.pop())
            live.append((points[-1][0] * rng.random(), -points[-1][0] / (2 * SD**2)))
        areas, self.birth = np.array(points + sorted(live, reverse=True)).T
        angles = rng.uniform(0, 2 * np.pi, len(areas))
        self.x = MEAN + np.sqrt(areas)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        self.logl, self.n_dead = -areas / (2 * SD**2), n_dead
        self.log_mass = -np.minimum(np.arange(1, len(areas) + 1), n_dead) / n_live - np.log(n_live)
        self.weights = np.exp(self.log_mass + self.logl)
        self.weights /= self.weights.sum()
        self.mean = self.weights @ self.x


def text(*columns, fmt="%.17g", separator=" "):
    rows = np.column_stack(columns)
    return "".join(separator.join(fmt % value for value in row) + "\n" for row in rows)


def fortran(*columns, digits, modes=False):
    """Fortran's E format, which leaves out the E of a long exponent."""

    def cell(value):
        mantissa, exponent = f"{abs(value):.{digits - 1}e}".split("e")
        power = int(exponent) + bool(value)
        return f"{'-' * int(value < 0)}0.{mantissa.replace('.', '')}{'E' * (abs(power) < 100)}{power:+03d}"

    rows = np.column_stack(columns)
    return "".join("".join(f"{cell(value):>28}" for value in row) + "    1" * modes + "\n" for row in rows)


class Read:
    """What was read from some data, with its weighted means worked out here."""

    def __init__(self, data):
        tree = as_tree(data)
        self.groups = {name: node.to_dataset() for name, node in tree.children.items()}
        self.posterior, self.stats = self.groups["posterior"], self.groups.get("sample_stats", {})
        self.names, self.attrs = list(self.posterior), self.posterior.attrs
        self.warnings, self.notes = (self.attrs.get(f"smc_post_{kind}", "") for kind in ("warnings", "notes"))
        self.vouched = vouched_density(self.groups)

    @property
    def means(self):
        dims = [dim for dim in ("chain", "draw", "sample") if dim in self.posterior.dims]
        if "log_weight" not in self.stats and "multiplicity" not in self.stats:
            means = self.posterior.mean(dims)
        else:
            weights = np.exp(self.stats.get("log_weight", 0)) * self.stats.get("multiplicity", 1)
            means = self.posterior.weighted(weights).mean(dims)
        return np.hstack([array.values.ravel() for array in means.values()])

    @property
    def log_p(self):
        return self.stats[self.vouched.name].values


def plain(data, **options):
    with warnings.catch_warnings(action="ignore", category=smc.SamplingWarning):
        return smc.expect(data, score=False, **options)
