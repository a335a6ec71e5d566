"""Fitters that the user names: the built-in ones, scikit-learn's, and one's own."""

import pickle

import numpy as np
import pytest
from api.helpers import assert_near, get, quietly
from scipy import special, stats
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import smc_post as smc
from smc_post.fitters import Fourier, Polynomial, Walsh

LEVELS = stats.rv_discrete(values=([-1.5, 0, 2, 7], [0.2, 0.3, 0.4, 0.1]))
SIGNS = stats.rv_discrete(values=([-1, 1], [0.4, 0.6]))
CORRELATED = stats.multivariate_normal([1, -2], [[2, 1.1], [1.1, 1]])


def draw(distribution, n=120):
    rng = np.random.default_rng(0)
    if hasattr(distribution, "icdf"):
        return distribution.icdf(rng.random(n))
    if isinstance(distribution, list):
        return np.column_stack([part.ppf(rng.random(n)) for part in distribution])
    return distribution.rvs(size=n, random_state=rng)


def integrate(fitter, distribution, function, **options):
    x = draw(distribution)
    options = {"distribution": distribution, "fitters": [fitter], "folds": 3, "alpha": 1, **options}
    return quietly(smc.stackmc, x, function(x), **options)


@pytest.mark.parametrize(
    ("distribution", "third_moment"),
    [
        (stats.uniform(1, 2), 10),
        (stats.norm(1, 2), 13),
        (stats.lognorm(1), np.exp(4.5)),
        (stats.gamma(0.3, scale=2), 8 * 0.3 * 1.3 * 2.3),
        (stats.beta(0.5, 0.5), 5 / 16),
        (stats.weibull_min(0.7), special.gamma(1 + 3 / 0.7)),
        (stats.triang(0.5, 0, 2), 1.5),
        (stats.laplace(1), 7),
        (stats.t(5, 1), 6),
        (stats.pareto(4.5), 3),
        (stats.rv_histogram(([1, 0, 1], [0, 1, 2, 3]), density=True), 8.25),
        (stats.poisson(3), 57),
        (stats.geom(0.5), 26),
        (stats.bernoulli(0.3), 0.3),
        (stats.randint(2, 5), 33),
        (LEVELS, 36.825),
        (stats.Normal(mu=1, sigma=2), 13),
        (2 * stats.Uniform(a=0, b=1) + 1, 10),
        (stats.exp(stats.Normal()), np.exp(4.5)),
        (stats.Mixture([stats.Normal(mu=-2), stats.Normal(mu=3)], weights=[0.5, 0.5]), 11),
        (stats.Binomial(n=2, p=0.5), 2.5),
    ],
)
def test_polynomials_have_exact_moments(distribution, third_moment):
    assert get(integrate(Polynomial(3), distribution, lambda x: x**3)) == pytest.approx(third_moment, 1e-8)


@pytest.mark.parametrize("distribution", [stats.cauchy(), stats.t(2)])
def test_powers_without_a_mean_are_left_out(distribution):
    result = integrate(Polynomial(3), distribution, np.cos, alpha="auto")
    assert_near(result, np.exp(-1) if distribution.args == () else np.sqrt(2) * special.kv(1, np.sqrt(2)))


@pytest.mark.parametrize(
    ("fitter", "distribution", "function", "mean"),
    [
        (Polynomial(2), CORRELATED, lambda x: (x**2).sum(axis=1), 8),
        (Polynomial(2, cross_terms=True), CORRELATED, lambda x: x.prod(axis=1), -0.9),
        (Polynomial(3, True), [stats.expon(), stats.poisson(2)], lambda x: x[:, 0] ** 2 * x[:, 1], 4),
        (Fourier(2), stats.uniform(2, 4), lambda x: np.cos(np.pi * x / 2) ** 2, 0.5),
        (Fourier(1, period=2), stats.uniform(), lambda x: np.sin(np.pi * x), 2 / np.pi),
        (Fourier(9), stats.beta(2, 1), lambda x: np.sin(18 * np.pi * x), -1 / (9 * np.pi)),
        (Fourier(1, period=2), stats.norm(), lambda x: np.sin(np.pi * special.ndtr(x)), 2 / np.pi),
        (Fourier(1), [stats.uniform(), LEVELS], lambda x: np.cos(2 * np.pi * x[:, 0]) + (x[:, 1] == 2), 0.4),
        (Walsh(3), [SIGNS] * 3, lambda x: x.prod(axis=1), 0.2**3),
        (Walsh(2), [stats.bernoulli(0.3)] * 3, lambda x: x[:, 0] != x[:, 2], 0.42),
        (Walsh(2), [LEVELS, stats.gamma(2)], lambda x: (x[:, 0] == 0) * x[:, 1], 0.6),
        (Walsh(1), stats.randint(10**9, 10**9 + 5), lambda x: x == 10**9 + 2, 0.2),
        (Walsh(2), CORRELATED, lambda x: x.sum(axis=1), -1),
    ],
)
def test_a_function_in_the_basis_is_integrated_exactly(fitter, distribution, function, mean):
    assert get(integrate(fitter, distribution, function)) == pytest.approx(mean, 1e-8)


@pytest.mark.parametrize("make", [lambda: Polynomial(0), lambda: Walsh(1.5), lambda: Fourier(1, period=0)])
def test_bad_orders(make):
    with pytest.raises(smc.InputError, match="must be"):
        make()


@pytest.mark.parametrize(
    "regressor", [make_pipeline(PolynomialFeatures(2), LinearRegression()), ExtraTreesRegressor(3)]
)
def test_regressors_are_cloned_and_seeded(regressor):
    before = pickle.dumps(regressor)
    first, again = (integrate(regressor, stats.uniform(), np.exp, alpha="auto") for _ in range(2))
    assert pickle.dumps(regressor) == before
    assert first.identical(again)
    assert_near(first, np.e - 1)
    assert get(first, "variance_reduction") > 50


class Line:
    """A fitter of one's own, on the product of the inputs. It scribbles on what it is given."""

    def fit(self, x, y):
        self.slope, self.intercept = np.polyfit(x.prod(axis=1), y, 1)
        x[:] = y[:] = 0

    def predict(self, x):
        values = self.intercept + self.slope * x.prod(axis=1)
        x[:] = 0
        return values


class IntegratedLine(Line):
    def integrate(self, marginals):
        return self.intercept + self.slope * np.prod([marginal.mean() for marginal in marginals])


def test_a_fitter_of_ones_own_is_exact_if_it_integrates_itself():
    def function(x):
        return np.column_stack([3 * x + 1, -x])

    sampled, exact = (integrate(fitter, stats.gamma(2), function) for fitter in (Line(), IntegratedLine()))
    assert_near(sampled, [7, -2])
    assert (get(sampled, "mcse") > 1e-6).all()
    np.testing.assert_allclose(get(exact), [7, -2], 1e-12)


def test_marginals_are_not_trusted_to_integrate_over_correlated_inputs():
    assert_near(integrate(IntegratedLine(), CORRELATED, lambda x: x.prod(axis=1)), -0.9)


class Broken(Line):
    def __init__(self, predict):
        self.predict = predict


@pytest.mark.parametrize(
    ("fitter", "message"),
    [
        (KNeighborsRegressor(500), "KNeighborsRegressor could not predict"),
        (Broken(lambda x: x[:1]), "Broken could not predict"),
        (Broken(lambda x: np.nan * x), "Broken predicts NaN"),
    ],
)
def test_a_failing_fitter_is_named(fitter, message):
    with pytest.raises(smc.InputError, match=message):
        integrate(fitter, stats.uniform(), np.exp)
