"""Real samplers' files, with no options, against their exact moments."""

from pathlib import Path

import arviz as az
import numpy as np
import pytest
from api.helpers import assert_near, get, quietly

import smc_post as smc

HERE = Path(__file__).parent
BETA = np.array([1.287505977858641, -2.799519651850276, 0.5423765778943472, -0.07283658522234102])
SIGMA, LOG_SIGMA = 0.5026790397824261, -0.7082435458640515
SQUARES = [
    1.7222037226152784,
    8.039006616522816,
    0.31260593292866323,
    0.04045348109710037,
    0.26369281042108433,
]


def test_nutpie_gains_a_hundredfold_and_gets_the_sd_right():
    table = smc.summary(HERE.parents[1] / "examples/data/nutpie_regression.nc", var_names="~sigma_sq")
    assert list(table.index) == ["beta[intercept]", "beta[x1]", "beta[x2]", "beta[x3]", "sigma"]
    mean = np.r_[BETA, SIGMA]
    assert (table["variance_reduction"] >= 100).all() and (table["flag"] == "").all()
    assert (abs(table["mean"] - mean) < 4 * table["mcse_mean"]).all()
    assert (abs(table["sd"] - np.sqrt(SQUARES - mean**2)) < 4 * table["mcse_sd"]).all()
    assert (table["mcse_sd"] < table["plain_mcse"] / 3).all()


def test_an_exact_fit_still_has_an_honest_error():
    result = smc.expect(HERE / "data/nutpie016_grad_conj.nc")
    exact = {"w": np.array([9, 4, 13]) / 26, "p": 11 / 17, "rate": [[1.5, 3.5, 6], [2.5, 4.5, 8]]}
    assert set(result) == set(exact) and result.attrs["controls"] == "score"
    for name, mean in exact.items():
        assert_near(result, mean, name)


@pytest.mark.parametrize("path", ["../data/importance_student_reg.nc", "data/blackjax_smc_weights_reg.nc"])
def test_weights_are_found(path):
    result = quietly(smc.expect, HERE / path)
    assert "weight" in result.attrs["weights"]
    exact = {"beta": BETA, "sigma": SIGMA, "log_sigma": LOG_SIGMA}
    for name in result:
        assert_near(result, exact[name], name)


def test_without_gradients_the_estimate_is_arvizs_and_one_warning_advises():
    data = smc.load(HERE.parent / "data/pymc5_az023_reg.json")
    with pytest.warns(smc.SamplingWarning, match="model=") as caught:
        result = smc.expect(data)
    assert [str(warning.message) for warning in caught] == [result.attrs["warnings"]]
    assert result.attrs["controls"] == "none"
    draws = data["posterior"].to_dataset()
    np.testing.assert_allclose(get(result, name="beta"), draws["beta"].mean(("chain", "draw")))
    np.testing.assert_allclose(get(result, "plain_mcse", "beta"), az.mcse(draws, method="mean")["beta"])
