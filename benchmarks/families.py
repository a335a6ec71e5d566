"""Sweep SciPy's families: is each quadrature as exact as it says it is?

    python benchmarks/families.py [--seconds S] [NAME ...]

The reference never uses a quantile's value: it is QUADPACK's integral of the density, or the sum of the
probabilities. The parameters are those of SciPy's own tests, shifted and scaled, and some awkward ones.

error     the largest error in the means of a wave, a bump and the input itself, in their standard deviations
claimed   the error that the quadrature reports, which goes into the MCSE
noise     the reference's own error
z         how many MCSE `expect` is off for the bump, on 100 draws from SciPy's ``rvs``
"""

import argparse
import signal
import time
import warnings
from itertools import pairwise

import numpy as np
from scipy import integrate, stats
from scipy.stats._distr_params import distcont, distdiscrete

import smc_post as smc
from smc_post.distributions.accuracy import centring_error
from smc_post.distributions.joint import Joint
from smc_post.distributions.orthonormal import finite_moments

# Every MCSE has this floor, in standard deviations, whatever the quadrature claims.
FLOOR = 1e-12
AWKWARD = [
    ("vonmises", (3, -1.2)),
    ("vonmises", (2, 1)),
    ("vonmises", (80, 3)),
    ("vonmises_line", (2, 1)),
    ("wrapcauchy", (0.5, 0.2)),
    ("gamma", (0.2, 1)),
    ("beta", (0.3, 0.3)),
    ("t", (2.5,)),
    ("zipf", (2.5,)),
    ("yulesimon", (2.2,)),
    ("geom", (1e-4,)),
    ("poisson", (1e7,)),
    ("randint", (0, 10**6)),
]


def cases():
    for name, shapes in distcont:
        yield name, (*shapes, *(() if name.startswith(("vonmises", "wrap")) else (0.7, 1.5)))
    yield from ((name, tuple(shapes)) for name, shapes in distdiscrete if isinstance(name, str))
    yield from AWKWARD


def reference(source, marginal, function):
    """Return the mean of `function`, and a bound on that mean's error."""
    centre, spread = marginal.location_and_scale
    if marginal.discrete:
        reach = 2**22 if source.sf(centre + 2000) > 1e-15 else 2**12
        levels = np.arange(max(marginal.lower, centre - reach), min(marginal.upper, centre + reach) + 1)
        mass = source.pmf(levels)
        return function(levels) @ mass / mass.sum(), abs(1 - mass.sum()) * (1 + abs(function(levels[-1])))
    density = (lambda x: np.exp(marginal.log_density(x))) if marginal.angle else source.pdf
    cuts = centre + spread * np.array([-np.inf, -300, -30, -8, -2, 0, 2, 8, 30, 300, np.inf])
    pieces = list(pairwise(np.unique(np.clip(cuts, marginal.lower, marginal.upper))))
    total, error = np.sum(
        [
            integrate.quad(lambda x: function(x) * density(x), a, b, epsabs=1e-13, epsrel=1e-13, limit=100)
            for a, b in pieces
        ],
        axis=0,
    )
    return total, error


def measure(name, parameters):
    source = getattr(stats, name)(*parameters)
    x = source.rvs(100, random_state=1).astype(float)
    joint = Joint.of(source).holding(x[:, None])
    marginal = joint.marginals[0]
    centre, spread = marginal.location_and_scale
    functions = [
        lambda x: np.exp(-(((x - centre) / spread - 0.3) ** 2) / 2),
        lambda x: np.sin(np.arcsinh((x - centre) / spread)),
        lambda x: (x - centre) / spread,
    ][: 2 + (finite_moments(marginal, 2) == 2)]
    nodes, weights = marginal.quadrature
    sds = np.array([np.sqrt(np.cov(f(nodes), aweights=weights, ddof=0)) for f in functions])
    truths, noises = np.transpose([reference(source, marginal, f) for f in functions])
    errors = np.abs([f(nodes) @ weights for f in functions] - truths)
    claimed = centring_error(joint)[0]
    honest = (errors <= 4 * (max(claimed, FLOOR) * sds + noises)).all()
    result = smc.stackmc(x, functions[0](x), distribution=source)["y"]
    mean, mcse = result.sel(summary=["mean", "mcse"]).values
    return (
        (errors / sds).max(),
        claimed,
        (noises / sds).max(),
        (mean - truths[0]) / np.hypot(mcse, noises[0]),
        honest,
    )


def out_of_time(*_):
    raise TimeoutError


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seconds", type=float, default=20, help="CPU time after which a case is given up")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGVTALRM, out_of_time)
    print(f"{'':<44}{'error':>9}{'claimed':>9}{'noise':>9}{'z':>7}{'seconds':>9}")
    counts = dict.fromkeys(("honest", "UNDERSTATED", "too slow"), 0)
    for name, parameters in cases():
        if arguments.names and name not in arguments.names:
            continue
        start = time.process_time()
        try:
            signal.setitimer(signal.ITIMER_VIRTUAL, arguments.seconds, 0.1)
            error, claimed, noise, z, honest = measure(name, parameters)
            figures, outcome = (
                f"{error:9.0e}{claimed:9.0e}{noise:9.0e}{z:7.1f}",
                "honest" if honest else "UNDERSTATED",
            )
        except TimeoutError:
            figures, outcome = " " * 34, "too slow"
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        counts[outcome] += 1
        label = f"{name}({', '.join(f'{np.mean(value):.3g}' for value in parameters)})"
        print(f"{label[:43]:<44}{figures}{time.process_time() - start:9.1f}  {outcome}", flush=True)
    print(counts)


if __name__ == "__main__":
    main()
