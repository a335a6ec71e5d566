"""Advice fits the call: the command speaks of flags, and nobody is told to pass what they have passed."""

import re

import numpy as np
import pytest

import smc_post as smc


@pytest.mark.parametrize("library", ["pymc", "nutpie", "numpyro", "blackjax", "cmdstanpy", "emcee", "other"])
def test_each_samplers_advice_names_flags_and_so_does_the_saved_result(command, library):
    import xarray as xr

    draws = xr.Dataset({"x": (("chain", "draw"), np.random.default_rng(0).normal(size=(4, 200)))})
    xr.DataTree.from_dict({"posterior": draws.assign_attrs(inference_library=library)}).to_netcdf("draws.nc")
    printed = command("expect", "draws.nc", "-o", "result.nc").err
    for text in (printed, xr.load_dataset("result.nc").attrs["warnings"]):
        assert " --" in text
        assert not re.search(r"[a-z]=|\w\(", text)


def test_whoever_gave_a_model_is_not_told_to_give_one(tmp_path):
    from models.stan_runs import stan_model

    pytest.importorskip("stanli")
    model = stan_model(
        tmp_path, "parameters { real v, x; } model { v ~ normal(0, 3); x ~ normal(0, exp(v / 2)); }"
    )
    rng = np.random.default_rng(0)
    v = rng.normal(0, 3, 4000)
    v = v[v > -1][:2000].reshape(4, -1)  # The chains never enter the funnel's neck.
    with pytest.warns(smc.SamplingWarning, match="missed part of the posterior") as caught:
        smc.expect({"v": v, "x": rng.normal(0, np.exp(v / 2))}, model=model, var_names="v")
    assert not any("model=" in str(warning.message) for warning in caught)
