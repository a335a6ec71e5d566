import gzip
import json

import numpy as np
import pytest
from formats.runs import Nested, Read, chain, log_density, plain, text
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import smc_post as smc

RUN, (COUNTS, X) = Nested(), chain()
LOG_P, PRIOR = log_density(X), -(X[:, 0] ** 2)
VARIED = ("p--a", "p--b")
INI = (
    "## modules = one two three\n## START_OF_VALUES_INI\n## [p]\n## a = -3 1 3\n## b = -4 0 4 ; wide\n## c "
    "= 2\n## END_OF_VALUES_INI\n## START_OF_PRIORS_INI\n## [p]\n## b = uniform -2 9\n## END_OF_PRIORS_INI\n"
)


@pytest.fixture
def cosmosis(write):
    def read(sampler, names, *columns, settings="", final="", name="chain.txt"):
        header = "\t".join([*VARIED, *names.split()])
        body = text(*columns, separator="\t")
        return Read(write(f"#{header}\n#sampler={sampler}\n#n_varied=2\n{settings}{INI}{body}{final}", name))

    return read


@pytest.mark.parametrize("sampler", ["emcee", "zeus", "kombine"])
def test_cosmosis_walkers_are_separated(cosmosis, sampler):
    read = cosmosis(sampler, "P--D prior post", X, X[:, 0] ** 2, PRIOR, LOG_P, settings="#walkers=6\n")
    assert_array_equal(read.posterior["p--a"], X[:198, 0].reshape(33, 6).T)
    assert_array_equal(read.log_p, LOG_P[:198].reshape(33, 6).T)
    assert (read.names, read.attrs["ensemble"], read.vouched.sampled) == ([*VARIED, "P--D"], 1, VARIED)
    assert read.vouched.bounds == {"p--a": (-3, 3), "p--b": (-2, 4)}


def test_cosmosis_chains_by_their_root_or_folder(cosmosis, tmp_path):
    for k, rows in enumerate(np.split(np.arange(len(X)), 2), 1):
        cosmosis("metropolis", "prior post", X[rows], PRIOR[rows], LOG_P[rows], name=f"chain_{k}.txt")
    for name in (tmp_path, tmp_path / "chain"):
        assert_array_equal(Read(name).log_p, LOG_P.reshape(2, -1))


@pytest.mark.parametrize("final", ["#nsample=300\n#log_z=-3.9\n#log_z_error=0.2\n", ""])
def test_cosmosis_drops_the_stale_start_of_a_nested_run(cosmosis, final):
    rows = np.r_[np.arange(100), np.arange(300)]
    weights = np.r_[RUN.weights[:100] / RUN.weights[:100].sum(), RUN.weights]
    logl = RUN.logl[rows]
    read = cosmosis(
        "multinest", "prior like post weight", RUN.x[rows], 0 * logl, logl, logl, weights, final=final
    )
    assert_allclose(read.means, RUN.mean)
    assert (read.attrs.get("log_evidence"), "still running" in read.warnings) == (
        -3.9 if final else None,
        not final,
    )


@pytest.mark.parametrize(
    ("sampler", "names", "columns", "weights"),
    [
        ("nautilus", "log_weight prior post", (PRIOR, PRIOR, LOG_P), np.exp(PRIOR)),
        ("pmc", "component prior post log_weight", (COUNTS, PRIOR, LOG_P, PRIOR), np.exp(PRIOR)),
        ("grid", "prior post", (PRIOR, LOG_P), np.exp(LOG_P)),
        ("snake", "prior post", (PRIOR, np.where(COUNTS > 1, LOG_P, -np.inf)), np.exp(LOG_P) * (COUNTS > 1)),
        ("apriori", "prior post", (PRIOR, LOG_P), np.exp(LOG_P - PRIOR)),
        ("abc", "weight distance", (COUNTS, PRIOR), COUNTS * (np.arange(200) >= 150)),
        (
            "importance",
            "prior old_weight old_post log_weight prior post",
            (PRIOR, COUNTS, LOG_P, PRIOR, PRIOR, LOG_P),
            COUNTS * np.exp(PRIOR),
        ),
    ],
)
def test_cosmosis_weighs_as_each_sampler_needs(cosmosis, sampler, names, columns, weights):
    read = cosmosis(sampler, names, X, *columns, settings="#npart=50\n", final="#nsample=200\n")
    assert_allclose(read.means, np.average(X, axis=0, weights=weights))
    assert (read.vouched is None) == (sampler == "abc")


def test_reweighted_walkers_are_still_walkers(cosmosis, tmp_path):
    steps = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(300, 8, 2)), axis=0)
    x = steps.reshape(-1, 2)
    failed = np.arange(len(x)) % 97 == 5
    columns = (x, np.where(failed, np.nan, x[:, 0]), 0 * x[:, 0], np.where(failed, -np.inf, 0), 0 * x[:, 0])
    cosmosis("importance", "P--D old_post log_weight post", *columns)
    result = plain(tmp_path / "chain.txt")
    assert (result.attrs["design"], result.attrs["n_chains"]) == ("mcmc", 8)
    assert result["P--D"].sel(summary="mcse") == pytest.approx(5 / np.sqrt(len(x)), rel=0.4)


def test_cosmosis_output_without_draws_is_refused_or_doubted(cosmosis):
    with pytest.raises(smc.InputError, match="'maxlike', which draws no samples"):
        cosmosis("maxlike", "prior post", X, PRIOR, LOG_P)
    read = cosmosis("list", "prior post", X, PRIOR, LOG_P)
    assert "not known to be draws" in read.warnings and read.vouched is None


def test_cosmosis_in_getdists_layout_has_plus_the_log_posterior(write):
    write("p--a\np--b\nP--D\nprior\n", "run.paramnames")
    read = Read(write(text(COUNTS, LOG_P, X, X[:, 0] ** 2, PRIOR), "run.txt"))
    assert_allclose(read.log_p[0], LOG_P)
    assert (read.names, read.vouched.sampled) == ([*VARIED, "P--D"], VARIED)


def test_bilbys_json(write, tmp_path):
    columns = {
        "a": X[:, 0],
        "b": X[:, 1],
        "noise": 0 * PRIOR,
        "ab": X.prod(axis=1),
        "log_likelihood": LOG_P,
        "log_prior": PRIOR,
    }
    content = {name: values.tolist() for name, values in columns.items()} | {
        "snr": [{"__complex__": True}] * 200
    }
    result = {
        "sampler": "dynesty",
        "log_evidence": -3.9,
        "log_evidence_err": 0.2,
        "log_bayes_factor": np.nan,
        "priors": {"a": {"kwargs": {"minimum": 0, "maximum": np.inf}}, "__prior_dict__": True},
        "posterior": {"__dataframe__": True, "content": content},
        "search_parameter_keys": ["a", "b"],
        "fixed_parameter_keys": ["noise"],
    }
    write(gzip.compress(json.dumps(result).encode()), "fit_result.json.gz")
    read = Read(tmp_path)
    assert (read.names, read.vouched.sampled) == (["a", "b", "ab"], ("a", "b"))
    assert read.vouched.bounds == {"a": (0, np.inf)}
    assert_allclose(read.log_p[0], LOG_P + PRIOR)
    assert plain(tmp_path).attrs["log_evidence_error"] == 0.2
    with pytest.raises(smc.InputError, match="has no posterior"):
        smc.load(write(json.dumps(result | {"posterior": None}), "early.json"))


def test_bilbys_walkers_get_their_own_densities(data):
    """bilby flattens emcee's draws by walker, but their likelihoods by step."""
    read = Read(data / "bilby_emcee_result.hdf5")
    a, b = read.posterior["a"].values, read.posterior["b"].values
    assert (read.names, a.shape, read.attrs["ensemble"]) == (["a", "b"], (8, 240), 1)
    assert_allclose(
        read.log_p + np.log(100),
        -((a - 1) ** 2 / 0.25 + (b + 0.5 - 0.3 * (a - 1)) ** 2 / 0.09) / 2,
        atol=1e-9,
    )
    assert read.vouched.bounds == {"a": (-5, 5), "b": (-5, 5)}
