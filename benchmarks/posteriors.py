"""Posteriors whose means are known without any control variate, and samplers for them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special, stats
from scipy.stats import qmc


@dataclass
class Posterior:
    name: str
    dim: int
    log_density: Callable  # z of shape (n, dim) -> log density (n,), its gradient (n, dim)
    f: Callable = lambda z: z
    exact: np.ndarray | None = None
    walk_step: float | None = None  # If given, the chains are random walks with this step.

    @cached_property
    def laplace(self):
        """The mode, and a Cholesky factor of the inverse Hessian there."""
        start = np.full(self.dim, 0.01)
        mode = optimize.minimize(lambda z: [-a[0] for a in self.log_density(z[None])], start, jac=True).x
        step = 1e-5 * np.eye(self.dim)
        hessian = (self.log_density(mode - step)[1] - self.log_density(mode + step)[1]) / 2e-5
        return mode, np.linalg.cholesky(np.linalg.inv((hessian + hessian.T) / 2))

    @cached_property
    def truth(self):
        """Exact; else a Gauss-Hermite product rule (dim <= 5); else importance-weighted Sobol' points."""
        if self.exact is not None:
            return self.exact
        mode, factor = self.laplace
        peak, total, mass = self.log_density(mode[None])[0], 0.0, 0.0
        for u, log_volume in self._nodes():
            z = mode + u @ factor.T
            w = np.exp(self.log_density(z)[0] - peak + log_volume)
            total, mass = total + w @ self.f(z), mass + w.sum()
        return total / mass

    def _nodes(self):
        if self.dim <= 5:
            x, w = np.polynomial.hermite_e.hermegauss(14)
            for i in np.array_split(np.indices([14] * self.dim).reshape(self.dim, -1).T, 16):
                yield x[i], (np.log(w) + x**2 / 2)[i].sum(axis=1)
        else:
            engine = qmc.Sobol(self.dim, bits=52, rng=0)
            for _ in range(256):
                u = special.ndtri(engine.random(2**14))
                yield 1.1 * u, (u**2).sum(axis=1) / 2

    def chains(self, chains, draws, rng):
        """Draws, gradients and log densities, each with leading axes (chain, draw)."""
        return (self._hmc if self.walk_step is None else self._random_walk)(chains, draws, rng)

    def _random_walk(self, chains, draws, rng):
        z, kept = 0.1 * rng.normal(size=(chains, self.dim)), []
        lp, grad = self.log_density(z)
        for _ in range(1000 + draws):
            z1 = z + self.walk_step * rng.normal(size=z.shape)
            lp1, grad1 = self.log_density(z1)
            accept = np.log(rng.random(chains)) < lp1 - lp
            z, grad = np.where(accept[:, None], z1, z), np.where(accept[:, None], grad1, grad)
            lp = np.where(accept, lp1, lp)
            kept.append((z, grad, lp))
        return [np.stack(a, axis=1) for a in zip(*kept[1000:], strict=True)]

    def _hmc(self, chains, draws, rng):
        z = 0.1 * rng.normal(size=(chains, self.dim))
        lp, grad = self.log_density(z)
        scale, kept = np.full(self.dim, 0.05), []
        for i in range(-400, draws):
            if i in (-300, -200, -100):
                scale = z.std(axis=0)
            step = 0.3 * rng.uniform(0.5, 1.3, (chains, 1)) * scale
            p0 = rng.normal(size=z.shape)
            z1, grad1, p1 = z, grad, p0
            with np.errstate(all="ignore"):
                for _ in range(rng.integers(1, 12)):
                    p1 = p1 + step * grad1 / 2
                    z1 = z1 + step * p1
                    lp1, grad1 = self.log_density(z1)
                    p1 = p1 + step * grad1 / 2
                accept = np.log(rng.random(chains)) < lp1 - lp - (p1**2 - p0**2).sum(axis=1) / 2
            z, grad = np.where(accept[:, None], z1, z), np.where(accept[:, None], grad1, grad)
            lp = np.where(accept, lp1, lp)
            if i >= 0:
                kept.append((z, grad, lp))
        return [np.stack(a, axis=1) for a in zip(*kept, strict=True)]

    def importance_sample(self, n, rng):
        """Draws from a Student-t at the mode, with gradients and unnormalised log weights."""
        mode, factor = self.laplace
        proposal = stats.multivariate_t(mode, 1.3 * factor @ factor.T, df=7)
        z = proposal.rvs(n, random_state=rng)
        lp, grad = self.log_density(z)
        return z, grad, lp - proposal.logpdf(z)


def eight_schools():
    """Non-centred; z = (mu, log tau, eta), f = (mu, tau, theta). The means are a 1-D integral over tau."""
    y, sigma = np.array([28, 8, -3, 7, -1, 1, 18, 12.0]), np.array([15, 10, 16, 11, 9, 11, 10, 18.0])

    def log_density(z):
        mu, tau, eta = z[:, :1], np.exp(z[:, 1:2]), z[:, 2:]
        r = (y - mu - tau * eta) / sigma
        lp = (-(mu**2) / 50 - np.log1p(tau**2 / 25) + z[:, 1:2])[:, 0] - (eta**2 + r**2).sum(axis=1) / 2
        q = r / sigma
        d_mu = -mu / 25 + q.sum(axis=1, keepdims=True)
        d_log_tau = 1 - 2 * tau**2 / (25 + tau**2) + tau * (q * eta).sum(axis=1, keepdims=True)
        return lp, np.hstack([d_mu, d_log_tau, q * tau - eta])

    def f(z):
        mu, tau = z[:, :1], np.exp(z[:, 1:2])
        return np.hstack([mu, tau, mu + tau * z[:, 2:]])

    tau = np.exp(np.linspace(-25, 8, 4000))[:, None]
    v = sigma**2 + tau**2
    precision = 1 / 25 + (1 / v).sum(axis=1, keepdims=True)
    mu = (y / v).sum(axis=1, keepdims=True) / precision
    log_w = (precision * mu**2 - np.log(precision) - (np.log(v) + y**2 / v).sum(axis=1, keepdims=True)) / 2
    w = (np.exp(log_w) * tau / (25 + tau**2))[:, 0]
    exact = np.average(np.hstack([mu, tau, (tau**2 * y + sigma**2 * mu) / v]), axis=0, weights=w)
    return Posterior("eight_schools", 10, log_density, f, exact)


def logistic(dim, n):
    rng = np.random.default_rng(dim)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, dim - 1))])
    y = rng.random(n) < special.expit(0.7 * x @ rng.normal(size=dim))
    signed = (2 * y - 1)[:, None] * x

    def log_density(z):
        a = z @ signed.T
        return special.log_expit(a).sum(axis=1) - (z**2).sum(axis=1) / 50, special.expit(-a) @ signed - z / 25

    return Posterior(f"logistic_{dim}", dim, log_density)


def gammas(dim):
    """Independent Gamma variables sampled on the log scale; f is the square root of every sixth."""
    shape = np.linspace(3, 30, dim)

    def log_density(z):
        return (shape * z - np.exp(z)).sum(axis=1), shape - np.exp(z)

    exact = special.poch(shape[::6], 0.5)
    return Posterior(f"gammas_{dim}", dim, log_density, lambda z: np.exp(z[:, ::6] / 2), exact)


def tail_probability():
    """P(z_j > t_j) under a standard normal: a step that no polynomial fits."""
    t = np.array([0.0, 0.5, 1.0, 1.5])
    return Posterior(
        "tail_probability",
        4,
        lambda z: (-(z**2).sum(axis=1) / 2, -z),
        lambda z: 1.0 * (z > t),
        stats.norm.sf(t),
    )


STANDARD = [eight_schools(), logistic(5, 200), logistic(15, 300), gammas(60), tail_probability()]


def sticky_walk():
    """Three Gamma variables on the log scale, by a random walk that rejects four steps in five."""
    shape = np.array([2.0, 4.0, 8.0])

    def log_density(z):
        return (shape * z - np.exp(z)).sum(axis=1), shape - np.exp(z)

    return Posterior("sticky_walk", 3, log_density, exact=special.digamma(shape), walk_step=0.9)


def student():
    """Independent Student-t variables with 5 degrees of freedom; f is a value, a size and a tail event."""

    def log_density(z):
        return -3 * np.log1p(z**2 / 5).sum(axis=1), -6 * z / (5 + z**2)

    def f(z):
        return np.column_stack([z[:, 0], np.abs(z[:, 1]), z[:, 2] > 3])

    return Posterior("student", 3, log_density, f, np.array([0, stats.t(5).expect(abs), stats.t(5).sf(3)]))


def banana():
    """z0 is standard normal and z1 is normal about z0^2 / 2."""

    def log_density(z):
        gap = z[:, 1] - z[:, 0] ** 2 / 2
        return -(z[:, 0] ** 2 + gap**2) / 2, np.column_stack([z[:, 0] * (gap - 1), -gap])

    def f(z):
        return np.column_stack([z[:, 1], np.cos(z[:, 0]), z[:, 1] ** 2])

    return Posterior("banana", 2, log_density, f, np.array([0.5, np.exp(-0.5), 1.75]))


def correlated(dim):
    """A normal autoregression; f is the logistic function, and the exponential, of two of its terms."""
    precision = np.linalg.inv(0.7 ** np.abs(np.subtract.outer(np.arange(dim), np.arange(dim))))

    def log_density(z):
        grad = -z @ precision
        return (grad * z).sum(axis=1) / 2, grad

    def f(z):
        return np.column_stack([special.expit(2 * z[:, 3]), np.exp(z[:, 20] / 2)])

    return Posterior(f"correlated_{dim}", dim, log_density, f, np.array([0.5, np.exp(0.125)]))


AWKWARD = [sticky_walk(), student(), banana(), correlated(40)]


def skewed(dim):
    """Independent Gamma variables of small shape on the log scale; f is a few logs and roots."""
    shape = np.linspace(2, 10, dim)
    few = slice(0, dim, -(-dim // 5))

    def log_density(z):
        return (shape * z - np.exp(z)).sum(axis=1), shape - np.exp(z)

    exact = np.r_[special.digamma(shape[few]), special.poch(shape[few], 0.5)]
    return Posterior(
        f"skewed_{dim}", dim, log_density, lambda z: np.hstack([z[:, few], np.exp(z[:, few] / 2)]), exact
    )


def smooth_normal():
    """Smooth functions of a standard normal, which a polynomial follows until the draws end."""

    def f(z):
        return np.column_stack(
            [np.cos(z[:, 0]), np.exp(z[:, 1] / 2), np.exp(z.sum(axis=1) / 5), np.cos(z[:, 2] / 2)]
        )

    exact = np.exp([-1 / 2, 1 / 8, 3 / 50, -1 / 8])
    return Posterior("smooth_normal", 3, lambda z: (-(z**2).sum(axis=1) / 2, -z), f, exact)


NEAR_EXACT = [skewed(3), skewed(25), smooth_normal(), logistic(5, 200)]


def walled(at, slanted=False, walk_step=None):
    """A standard normal in 3 dimensions, cut `at` so many sd along its first axis or along a slant."""
    normal = np.array([0.6, -0.48, 0.64] if slanted else [1, 0, 0])

    def log_density(z):
        return np.where(z @ normal < at, -(z**2).sum(axis=1) / 2, -np.inf), -z

    name = f"{'slant' if slanted else 'wall'}_{at}{'_walk' if walk_step else ''}"
    exact = normal * stats.truncnorm(-np.inf, at).mean()
    return Posterior(name, 3, log_density, exact=exact, walk_step=walk_step)


# The last of 4,000 draws lies near 3.5 sd, or near 3 for a random walk.
WALLS = [
    *(walled(at) for at in (0.5, 2, 2.9, 3.3, 3.8)),
    *(walled(at, slanted=True) for at in (1, 2.8, 3.2)),
    *(walled(at, walk_step=1.2) for at in (2.8, 3.4)),
]
