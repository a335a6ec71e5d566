"""The table of means and standard deviations."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from api.helpers import CHAINS, QUICK, get, on_chains, posterior, quietly
from scipy import stats

import smc_post as smc


def test_rows_are_labelled_as_in_arviz_and_hold_what_expect_gives():
    data = posterior()
    data["m"] = (data["x"] * data["x"].rename(axis="other").assign_coords(other=[5, 3])).transpose(
        *CHAINS, ...
    )
    table, result = on_chains(data, smc.summary), on_chains(data)
    assert list(table.index) == list(az.summary(data[["x", "y", "m"]], kind="stats").index)
    assert list(table.columns[:4]) == ["mean", "sd", "mcse_mean", "mcse_sd"]
    np.testing.assert_array_equal(
        table.loc["m[a, 3]", ["mean", "mcse_mean"]], get(result, ["mean", "mcse"], "m")[:, 0, 1]
    )


def test_the_plain_sd_is_the_usual_one_and_honours_weights():
    y = np.random.default_rng(0).normal(0, 2, 2000)
    plain = smc.summary(pd.DataFrame({"y": y}), score=False).loc["y"]
    assert plain["sd"] == pytest.approx(y.std(ddof=1))
    assert plain["mcse_sd"] == pytest.approx(2 / np.sqrt(2 * 2000), 0.15)
    weighted = smc.summary(pd.DataFrame({"y": y, "log_weight": -3 * y**2 / 8}), score=False).loc["y"]
    assert abs(weighted["sd"] - 1) < 4 * weighted["mcse_sd"] < 0.1


@pytest.mark.parametrize("offset", [1e6, -1e11])
def test_a_huge_mean_does_not_spoil_the_sd(offset):
    data = posterior()
    usual = on_chains(data, smc.summary).loc["y"]
    shifted = on_chains(data.assign(y=data["y"] + offset), smc.summary).loc["y"]
    assert shifted["mean"] - offset == pytest.approx(usual["mean"], abs=1e-4)
    for column in ("sd", "mcse_mean", "mcse_sd"):
        assert shifted[column] == pytest.approx(usual[column], 1e-3)


@pytest.mark.parametrize("route", ["none", "distribution", "proposal"])
def test_mcse_sd_is_the_spread_over_repetitions(route):
    rng, p, q = np.random.default_rng(0), stats.uniform(), stats.beta(0.8, 0.8)
    options = {"score": False} if route == "none" else {"distribution": {"x": p}, **QUICK}
    options |= {"proposal": {"x": q}} if route == "proposal" else {}
    tables = []
    for x in (q if route == "proposal" else p).rvs((50, 150), random_state=rng):
        tables.append(quietly(smc.summary, pd.DataFrame({"x": x, "y": x**3}), var_names="y", **options))
    found = pd.concat(tables)
    error = np.sqrt(((found["sd"] - np.sqrt(1 / 7 - 1 / 16)) ** 2).mean())
    assert 0.6 < error / np.sqrt((found["mcse_sd"] ** 2).mean()) < 1.35


def test_flags_mark_the_doubtful_rows_alone():
    data = posterior(500)
    data["failed"] = data["y"].where(data["draw"] > 0)
    data["split"] = data["y"] + 5 * data["chain"]
    data["rare"] = data["y"] == data["y"].max()
    data["fixed"] = 0 * data["y"] + 2
    table = quietly(on_chains, data, smc.summary)
    flags = table["flag"]
    assert set(flags.index[flags != ""]) == {"failed", "split", "rare"}
    assert (flags["failed"], flags["split"]) == ("not finite", "r_hat")
    assert table.loc["fixed", ["sd", "mcse_sd"]].tolist() == [0, 0] and np.isnan(table.loc["failed", "sd"])


def test_divergences_flag_every_row():
    data = posterior()
    table = quietly(on_chains, data.assign(diverging=data["y"] > 4), smc.summary, var_names=["x", "y"])
    assert (table["flag"] == "divergences").all()
