"""Correct posterior means from CmdStan's files: ``python examples/cmdstan.py``.

The files hold two chains of a linear regression, each sampled with

    ./model sample data file=data.json output file=sample_1.csv diagnostic_file=sample_diagnostic_1.csv

The diagnostic file holds the gradients. Neither the model nor CmdStan is needed from here on.
"""

from pathlib import Path

import smc_post as smc

# Output files and diagnostic files go in one list, in any order.
draws = smc.load(sorted((Path(__file__).parent / "data" / "cmdstan").glob("sample_*.csv")))

table = smc.summary(draws, var_names="~trend")
print(table[["mean", "mcse_mean", "plain_mean", "plain_mcse", "variance_reduction"]].to_string())

# Any function of the draws is corrected too, transformed parameters and generated quantities included.
ratio = smc.expect(draws, lambda draw: draw["k"] / draw["sigma_obs"])["f"]
mean, mcse = ratio.sel(summary=["mean", "mcse"]).values
print(f"\nSlope over noise: {mean:.4f} +/- {mcse:.4f}")
