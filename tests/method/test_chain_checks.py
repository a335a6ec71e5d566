import numpy as np
import pytest
import xarray as xr

import smc_post as smc

DIMS = ("chain", "draw")
NORMAL = np.random.default_rng(0).normal(size=(4, 500))


def test_chains_that_disagree_warn():
    data = xr.Dataset({"mu": (DIMS, NORMAL + np.array([[0], [0], [0], [2]]))})
    with pytest.warns(smc.SamplingWarning, match="disagree about 'mu'.*R-hat"):
        smc.expect(data, score=False)


def test_divergences_are_counted():
    statistics = xr.Dataset({"diverging": (DIMS, np.arange(2000).reshape(4, 500) < 7)})
    tree = xr.DataTree.from_dict(
        {"posterior": xr.Dataset({"mu": (DIMS, NORMAL)}), "sample_stats": statistics}
    )
    with pytest.warns(smc.SamplingWarning, match="7 of 2000 transitions diverged"):
        smc.expect(tree, score=False)
