"""Repeat whole simulator studies, with and without failed runs, against their known means.

    python benchmarks/study.py [--reps R] [--seed S] [NAME ...]

gain    the mean squared error of the plain mean of all the runs, had none failed, over ours
cover   the share of 95% intervals that hold the truth
worst   the largest error, in MCSE
slack   root-mean-square MCSE over root-mean-square error: 1 is exact, above 1 is cautious
cluster the share of studies whose failures were said to cluster
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from integrals import STANDARD
from scipy import stats

import smc_post as smc

RUNS = 200
INPUTS = Path(__file__).parents[1] / "examples/study/inputs.toml"
FAILURES = {
    "none": lambda x, y, rng: np.zeros(len(y), dtype=bool),
    "5 largest": lambda x, y, rng: stats.rankdata(-y, "ordinal") <= 5,
    "20 largest": lambda x, y, rng: stats.rankdata(-y, "ordinal") <= 20,
    "10% of an input": lambda x, y, rng: stats.rankdata(x[:, 1]) <= len(y) / 10,
    "20% at random": lambda x, y, rng: rng.random(len(y)) < 0.2,
}
CASES = [
    *(("margin", failure) for failure in FAILURES),
    *((name, "5 largest") for name in ("borehole", "ishigami", "g_function", "discontinuous", "unlearnable")),
    ("g_function", "20% at random"),
]


def margin(x):
    return x[:, 0] * x[:, 2] / x[:, 1]


def margin_mean():
    """Given the load's normal score z, the strength is lognormal. Gauss-Hermite integrates over z."""
    z, weights = np.polynomial.hermite_e.hermegauss(120)
    gumbel, shift = stats.gumbel_r(100, 15), np.sqrt(np.log(1.01)) * 2 * np.sin(np.pi / 12)
    load = gumbel.ppf(gumbel.cdf(60) + stats.norm.cdf(z) * (gumbel.cdf(220) - gumbel.cdf(60)))
    return np.average(300 * np.exp(shift * z - shift**2 / 2) / load, weights=weights) * 3.1 / 3


def measure(name, failure, seeds):
    if name == "margin":
        inputs, f, truth = INPUTS, margin, margin_mean()
    else:
        problem = next(problem for problem in STANDARD if problem.name == name)
        inputs, f, truth = {f"x{j}": m for j, m in enumerate(problem.marginals)}, problem.f, problem.truth
    rows = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        runs = smc.sample(inputs, RUNS, rng=rng)
        x = runs.to_dataarray().values.T
        y = f(x)
        runs["y"] = "draw", np.where(FAILURES[failure](x, y, rng), np.nan, y)
        result = smc.expect(runs, failed="predict")
        rows.append([y.mean(), "They cluster" in result.attrs["warnings"], *result["y"].values[:4]])
    plain, clustered, mean, mcse, lower, upper = np.transpose(rows)
    error = np.mean((mean - truth) ** 2)
    return (
        np.mean((plain - truth) ** 2) / error,
        np.mean((lower <= truth) & (truth <= upper)),
        np.max(np.abs(mean - truth) / mcse),
        np.sqrt(np.mean(mcse**2) / error),
        clustered.mean(),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help="problems or kinds of failure")
    parser.add_argument("--reps", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", smc.SamplingWarning)
    print(f"{'':<15}{'failed':<17}{'gain':>9}{'cover':>8}{'worst':>8}{'slack':>8}{'cluster':>9}")
    for case in CASES:
        if set(arguments.names) <= set(case):
            figures = measure(*case, range(arguments.seed, arguments.seed + arguments.reps))
            print("{:<15}{:<17}{:>9.3g}{:>8.2f}{:>8.1f}{:>8.1f}{:>9.2f}".format(*case, *figures), flush=True)


if __name__ == "__main__":
    main()
