"""Measure accuracy and calibration, through the public interface, on problems with known answers.

gain    the plain estimate's mean squared error over ours (the median over a problem's outputs)
worst   the smallest gain among a problem's outputs
cover   the share of 95% intervals that hold the true value
silent  the share that miss it in a run that raised no warning
far     the share of errors that exceed 4 MCSE
slack   root-mean-square MCSE over root-mean-square true error
alarm   the share of runs that raised a warning
seconds the median CPU time of a call

The last row's gain and slack are geometric means, with each problem's gain capped at 1e6.
"""

import argparse
import time
import warnings

import integrals
import numpy as np
import pandas as pd
import posteriors
import xarray as xr
from scipy import special

import smc_post as smc

DESIGNS = ("iid", "lhs", "sobol", "halton")
SAMPLERS = ("score", "logp", "weighted")


def repetitions(problem, suite, reps, n, rng):
    """Yield the draws, the options of `expect`, and the plain estimate."""
    if suite in DESIGNS:
        for _ in range(reps):
            x = problem.draw(suite, n or 128, rng)
            data = xr.Dataset({"x": (("draw", "i"), x), "y": ("draw", problem.f(x))})
            yield data, {"distribution": {"x": problem.marginals}, "design": suite}, data["y"].values.mean()
    elif suite == "weighted":
        for _ in range(reps):
            z, grad, log_w = problem.importance_sample(n or 4000, rng)
            y = problem.f(z)
            data = xr.Dataset(
                {"z": (("draw", "i"), z), "y": (("draw", "k"), y), "log_weight": ("draw", log_w)}
            )
            yield data, {"score": {"z": grad}, "design": "iid"}, special.softmax(log_w) @ y
    else:
        chains = problem.chains(4 * max(reps, 10), (n or 4000) // 4, rng)
        for start in range(0, 4 * reps, 4):
            z, grad, lp = (array[start : start + 4] for array in chains)
            y = np.stack([problem.f(chain) for chain in z])
            data = xr.Dataset({"z": (("chain", "draw", "i"), z), "y": (("chain", "draw", "k"), y)})
            options = {"score": {"z": grad}} if suite == "score" else {"inputs": "z", "log_density": lp}
            yield data, options, y.mean(axis=(0, 1))


def by_smc_post(data, options):
    result = smc.expect(data, var_names="y", **options)["y"]
    return result.sel(summary=["mean", "mcse", "lower", "upper"]).values


def openturns_chaos(data, options):
    """OpenTURNS's sparse polynomial chaos (LARS, corrected leave-one-out), as a random vector."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    marginals = options["distribution"]["x"]
    unit = np.column_stack([m.cdf(column) for m, column in zip(marginals, data["x"].values.T, strict=True)])
    uniform = all(m.dist.name == "uniform" for m in marginals)
    law, x = (
        (ot.Uniform(0, 1), unit) if uniform else (ot.Normal(), special.ndtri(unit.clip(1e-12, 1 - 1e-12)))
    )
    dim = len(marginals)
    basis = ot.OrthogonalProductPolynomialFactory([ot.StandardDistributionPolynomialFactory(law)] * dim)
    degree = max(k for k in range(1, 11) if k == 1 or special.comb(dim + k, k) <= 500)
    chaos = ot.FunctionalChaosAlgorithm(
        x,
        data["y"].values[:, None],
        ot.JointDistribution([law] * dim),
        ot.FixedStrategy(basis, special.comb(dim + degree, degree, exact=True)),
        ot.LeastSquaresStrategy(
            ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
        ),
    )
    chaos.run()
    return ot.FunctionalChaosRandomVector(chaos.getResult())


def by_openturns(data, options):
    return [openturns_chaos(data, options).getMean()[0], np.nan, np.nan, np.nan]


def measure(problem, suite, estimate, reps, n, seed):
    runs = repetitions(problem, suite, reps, n, np.random.default_rng(seed))
    return scores(runs, estimate, problem.truth)


def scores(runs, estimate, truth):
    results, alarms, seconds = [], [], []
    for data, options, plain in runs:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", smc.SamplingWarning)
            start = time.process_time()
            results.append(np.reshape([plain, *estimate(data, options)], (5, -1)))
            seconds.append(time.process_time() - start)
        alarms.append(any(issubclass(warning.category, smc.SamplingWarning) for warning in caught))
    plain, mean, mcse, lower, upper = np.stack(results, axis=1)
    error = np.maximum(((mean - truth) ** 2).mean(axis=0), 1e-300)
    plain_error = ((plain - truth) ** 2).mean(axis=0)
    # A quantile inside an atom has no error to reduce.
    gain = np.where(np.maximum(plain_error, error) > 1e-300, plain_error / error, 1)
    missed = np.where(np.isnan(mcse), np.nan, (truth < lower) | (upper < truth)).mean(axis=1)
    return {
        "gain": np.median(gain),
        "worst": gain.min(),
        "cover": 1 - missed.mean(),
        "silent": (missed * ~np.array(alarms)).mean(),
        "far": np.where(np.isnan(mcse), np.nan, np.abs(mean - truth) > 4 * mcse).mean(),
        "slack": np.sqrt(np.median((mcse**2).mean(axis=0) / error)),
        "alarm": np.mean(alarms),
        "seconds": np.median(seconds),
    }


def print_table(rows, title, cap=1e6):
    table = pd.DataFrame(rows).T
    table.loc["all"] = {
        **table.mean(),
        "gain": np.exp(np.log(table["gain"].clip(upper=cap)).mean()),
        "worst": table["worst"].min(),
        "slack": np.exp(np.log(table["slack"]).mean()),
        "seconds": table["seconds"].median(),
    }
    print(table.rename_axis(columns=title).to_string(float_format="{:.3g}".format))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("suite", choices=DESIGNS + SAMPLERS)
    problems = parser.add_mutually_exclusive_group()
    problems.add_argument("--awkward", action="store_true", help="use the awkward problems instead")
    problems.add_argument(
        "--near-exact", action="store_true", help="use problems whose error lies in unseen tails"
    )
    problems.add_argument("--walls", action="store_true", help="use posteriors that end at a hard bound")
    parser.add_argument(
        "--openturns", action="store_true", help="measure OpenTURNS on the same draws instead"
    )
    parser.add_argument("--reps", type=int, default=200)
    parser.add_argument("--n", type=int, help="draws in one run (128 for a design, 4000 for a posterior)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", help="names of problems")
    args = parser.parse_args()
    if args.openturns and args.suite not in DESIGNS:
        parser.error("OpenTURNS needs a known distribution: choose one of " + ", ".join(DESIGNS))
    family = integrals if args.suite in DESIGNS else posteriors
    estimate = by_openturns if args.openturns else by_smc_post
    chosen = family.AWKWARD if args.awkward else family.NEAR_EXACT if args.near_exact else family.STANDARD
    chosen = posteriors.WALLS if args.walls else chosen
    rows = {
        problem.name: measure(problem, args.suite, estimate, args.reps, args.n, args.seed)
        for problem in chosen
        if args.only is None or problem.name in args.only
    }
    print_table(rows, args.suite)


if __name__ == "__main__":
    main()
