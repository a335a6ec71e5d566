"""Measure quantiles and exceedance probabilities of simulator runs. The columns are those of accuracy.py.

quantile     the 5%, 50% and 95% quantiles
probability  the chance of exceeding the true 50%, 90% and 99% quantiles

The answers come from 2^22 Sobol' points, so each gain is capped at 1e4 in the last row.
"""

import argparse
from functools import partial

import accuracy
import integrals
import numpy as np
from scipy.stats import qmc

import smc_post as smc

LEVELS = {"quantile": [0.05, 0.5, 0.95], "probability": [0.5, 0.9, 0.99]}
SURROGATE_DRAWS = 200_000


def of_sample(kind, points, y):
    return np.quantile(y, LEVELS[kind]) if kind == "quantile" else (y[:, None] > points).mean(axis=0)


def by_smc_post(kind, points, data, options):
    if kind == "quantile":
        result = smc.quantile(data, LEVELS[kind], var_names="y", **options)
    else:
        result = smc.probability(data, above={"y": points}, **options)
    return result["y"].values.T[:4]


def by_openturns(kind, points, data, options):
    """The same statistic of a large sample of the polynomial chaos, with no error bar."""
    y = np.ravel(accuracy.openturns_chaos(data, options).getSample(SURROGATE_DRAWS))
    return [of_sample(kind, points, y), *np.full((3, len(points)), np.nan)]


def measure(problem, args):
    engine = qmc.Sobol(len(problem.marginals), bits=52, rng=0)
    many = np.concatenate([problem.f(problem.from_unit_cube(engine.random(2**18))) for _ in range(16)])
    points = np.quantile(many, LEVELS[args.kind])
    plain = partial(of_sample, args.kind, points)
    runs = accuracy.repetitions(problem, args.design, args.reps, args.n, np.random.default_rng(args.seed))
    return accuracy.scores(
        ((data, options, plain(data["y"].values)) for data, options, _ in runs),
        partial(by_openturns if args.openturns else by_smc_post, args.kind, points),
        plain(many),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kind", choices=LEVELS)
    parser.add_argument("--design", choices=accuracy.DESIGNS, default="iid")
    family = parser.add_mutually_exclusive_group()
    family.add_argument("--awkward", action="store_true", help="use the awkward problems instead")
    family.add_argument("--open-ended", action="store_true", help="use problems with unbounded inputs")
    parser.add_argument("--openturns", action="store_true", help="measure OpenTURNS on the same runs instead")
    parser.add_argument("--reps", type=int, default=40)
    parser.add_argument("--n", type=int, help="runs in one study (128)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", help="names of problems")
    args = parser.parse_args()
    problems = integrals.AWKWARD if args.awkward else integrals.STANDARD
    problems = integrals.OPEN_ENDED if args.open_ended else problems
    rows = {each.name: measure(each, args) for each in problems if not args.only or each.name in args.only}
    accuracy.print_table(rows, f"{args.kind}, {args.design}", cap=1e4)


if __name__ == "__main__":
    main()
