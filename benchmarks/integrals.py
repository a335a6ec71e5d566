"""Test integrals whose input distribution is known: standard ones, and ones chosen to be awkward."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special, stats
from scipy.stats import qmc


@dataclass
class Integral:
    name: str
    f: Callable
    marginals: list
    exact: float | None = None

    def from_unit_cube(self, u):
        return np.column_stack([m.ppf(u[:, j]) for j, m in enumerate(self.marginals)])

    def draw(self, design, n, rng):
        d = len(self.marginals)
        if design == "iid":
            return self.from_unit_cube(rng.random((n, d)))
        engine = {"lhs": qmc.LatinHypercube, "sobol": qmc.Sobol, "halton": qmc.Halton}[design]
        return self.from_unit_cube(engine(d, rng=rng).random(n))

    @cached_property
    def truth(self):
        """The exact mean, or one from 2^22 scrambled Sobol' points."""
        if self.exact is not None:
            return self.exact
        engine = qmc.Sobol(len(self.marginals), bits=52, rng=0)
        return np.mean([self.f(self.from_unit_cube(engine.random(2**18))).mean() for _ in range(16)])


def box(lower, upper):
    return [stats.uniform(a, b - a) for a, b in zip(lower, upper, strict=True)]


def cube(d):
    return [stats.uniform()] * d


def borehole(x):
    rw, r, tu, hu, tl, hl, length, kw = x.T
    log = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (log * (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl))


def otl_circuit(x):
    rb1, rb2, rf, rc1, rc2, beta = x.T
    gain = beta * (rc2 + 9)
    return ((12 * rb2 / (rb1 + rb2) + 0.74) * gain + 11.35 * rf + 0.74 * rf * gain / rc1) / (gain + rf)


def piston(x):
    m, s, v0, k, p0, ta, t0 = x.T
    a = p0 * s + 19.62 * m - k * v0 / s
    v = s / (2 * k) * (np.sqrt(a**2 + 4 * k * p0 * v0 * ta / t0) - a)
    return 2 * np.pi * np.sqrt(m / (k + s**2 * p0 * v0 * ta / (t0 * v**2)))


def wing_weight(x):
    sw, wfw, a, sweep, q, taper, tc, nz, wdg, wp = x.T
    c = np.cos(np.radians(sweep))
    shape = (a / c**2) ** 0.6 * taper**0.04 * (100 * tc / c) ** -0.3
    return 0.036 * sw**0.758 * wfw**0.0035 * q**0.006 * shape * (nz * wdg) ** 0.49 + sw * wp


def ishigami(x):
    a, b, c = x.T
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def g_function(x):
    a = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
    return ((np.abs(4 * x - 2) + a) / (1 + a)).prod(axis=1)


def gaussian_peak(x):
    return np.exp(-(((x - 0.4) * np.linspace(2, 0.5, 6)) ** 2).sum(axis=1))


def discontinuous(x):
    return np.where((x[:, 0] > 0.7) | (x[:, 1] > 0.6), 0, np.exp(x @ np.linspace(1, 0.2, 5)))


def unlearnable(x):
    return np.sin(1e4 * x.sum(axis=1))


STANDARD = [
    Integral(
        "borehole",
        borehole,
        box(
            [0.05, 100, 63070, 990, 63.1, 700, 1120, 9855], [0.15, 50000, 115600, 1110, 116, 820, 1680, 12045]
        ),
    ),
    Integral("otl_circuit", otl_circuit, box([50, 25, 0.5, 1.2, 0.25, 50], [150, 70, 3, 2.5, 1.2, 300])),
    Integral(
        "piston", piston, box([30, 0.005, 0.002, 1000, 9e4, 290, 340], [60, 0.02, 0.01, 5000, 11e4, 296, 360])
    ),
    Integral(
        "wing_weight",
        wing_weight,
        box(
            [150, 220, 6, -10, 16, 0.5, 0.08, 2.5, 1700, 0.025],
            [200, 300, 10, 10, 45, 1, 0.18, 6, 2500, 0.08],
        ),
    ),
    Integral("ishigami", ishigami, box([-np.pi] * 3, [np.pi] * 3), exact=3.5),
    Integral("g_function", g_function, cube(8), exact=1.0),
    Integral("gaussian_peak", gaussian_peak, cube(6)),
    Integral("discontinuous", discontinuous, cube(5)),
    Integral("unlearnable", unlearnable, cube(5), exact=0.0),
]


def beam_deflection(x):
    load, length, modulus, inertia = x.T
    return load * length**3 / (modulus * inertia)


def oscillator(x):
    mass, spring, other, yielding, force, time = x.T
    frequency = np.sqrt((spring + other) / mass)
    return 3 * yielding - np.abs(2 * force / (mass * frequency**2) * np.sin(frequency * time / 2))


def mixed_inputs(x):
    count, switch, share, wait = x.T
    return np.sqrt(1 + count) * (1 + switch * share) + np.exp(-wait) * share


DECAY = 0.6 / np.arange(1, 41)
BEAM_SPREADS = np.array([0.3, 0.05, 0.15, 0.2])

AWKWARD = [
    Integral(
        "normal_inputs",
        oscillator,
        [stats.norm(*p) for p in [(1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05), (1, 0.2), (1, 0.2)]],
    ),
    Integral(
        "lognormal_inputs",
        beam_deflection,
        [stats.lognorm(s) for s in BEAM_SPREADS],
        exact=np.exp(((BEAM_SPREADS * [1, 3, 1, 1]) ** 2).sum() / 2),
    ),
    Integral(
        "forty_inputs",
        lambda x: np.cos(1 + x @ DECAY),
        [stats.norm()] * 40,
        exact=np.cos(1) * np.exp(-DECAY @ DECAY / 2),
    ),
    Integral(
        "kink",
        lambda x: np.maximum(x.sum(axis=1) / 2 - 0.5, 0),
        [stats.norm()] * 4,
        exact=stats.norm.pdf(0.5) - 0.5 * stats.norm.sf(0.5),
    ),
    Integral("corner_peak", lambda x: (1 + x @ np.linspace(0.8, 0.2, 5)) ** -6, cube(5)),
    Integral("skewed_output", lambda x: np.exp(x @ [0.8, 0.5, 0.3]), [stats.norm()] * 3, exact=np.exp(0.49)),
    Integral(
        "heavy_tails",
        lambda x: np.abs(x[:, 0]) + np.tanh(x[:, 1]) * x[:, 2],
        [stats.t(3)] * 3,
        exact=2 * np.sqrt(3) / np.pi,
    ),
    Integral(
        "rare_event",
        lambda x: 1.0 * (x.sum(axis=1) > 1.9 * np.sqrt(3)),
        [stats.norm()] * 3,
        exact=special.ndtr(-1.9),
    ),
    Integral(
        "mixed_inputs",
        mixed_inputs,
        [stats.poisson(3), stats.bernoulli(0.3), stats.beta(2, 5), stats.expon()],
        exact=stats.poisson(3).expect(lambda k: np.sqrt(1 + k), ub=60) * (1 + 0.3 * 2 / 7) + 1 / 7,
    ),
]

NEAR_EXACT = [
    Integral(
        "cosine", lambda x: np.cos(1 + x @ [0.7, 0.5, 0.3]), [stats.norm()] * 3, np.cos(1) * np.exp(-0.415)
    ),
    Integral("growth", lambda x: np.exp(x @ [0.4, 0.3]), [stats.norm()] * 2, np.exp(0.125)),
    Integral("decay", lambda x: np.exp(-x.sum(axis=1) / 4), [stats.gamma(3)] * 3, 1.25**-9),
    Integral(
        "roots",
        lambda x: np.sqrt(x[:, 0]) * np.log(x[:, 1]),
        [stats.weibull_min(2.5), stats.gamma(6)],
        special.gamma(1.2) * special.digamma(6),
    ),
    *(problem for problem in AWKWARD if problem.name == "lognormal_inputs"),
]

NORMAL = stats.norm()

# Fits to these stray beyond the last run, where quantiles and variances still have mass.
OPEN_ENDED = [
    Integral("hinge", lambda x: np.maximum(x @ [1, 0.1], 0) + x[:, 1] / 10, [NORMAL] * 2),
    Integral("saturating", lambda x: np.tanh(3 * x[:, 0]) + x[:, 0], [NORMAL] * 2),
    Integral("distance", lambda x: np.abs(x[:, 0]) + x[:, 1] / 4, [NORMAL] * 2),
    Integral("jump", lambda x: 2 * (x[:, 0] > 0) + x[:, 1], [NORMAL] * 2),
    Integral("largest", lambda x: x.max(axis=1), [NORMAL] * 3),
    Integral("exponential", lambda x: np.exp(x @ [1, 0.5]), [NORMAL] * 2),
    Integral(
        "margin",
        lambda x: np.minimum(x[:, 0], 1.2 * x[:, 1]) - x[:, 2],
        [stats.lognorm(0.2, scale=10), stats.weibull_min(6, scale=9), stats.gumbel_r(5, 0.7)],
    ),
    Integral(
        "queue",
        lambda x: np.minimum(x[:, 0], 5) * np.sqrt(x[:, 1]),
        [stats.poisson(4), stats.expon()],
    ),
    *(each for each in NEAR_EXACT if each.name in ("cosine", "growth", "roots")),
    *(each for each in AWKWARD if each.name in ("normal_inputs", "lognormal_inputs", "kink")),
]
