import json
import zipfile

import numpy as np
import pytest
import xarray as xr
from formats.runs import Read, chain, log_density, plain, text
from numpy.testing import assert_allclose, assert_array_equal

import smc_post as smc

COUNTS, X = chain()
LOG_P, WEIGHTED = log_density(X), np.average(X, axis=0, weights=COUNTS)


@pytest.mark.parametrize(
    ("names", "third", "sampled"),
    [
        ("a\nb\nc*\n", np.sin(50 * X[:, 0]), ("a", "b")),
        ("a\nb\nc\n", X[:, 0] * X[:, 1], ("a", "b")),
        ("a\nb\nc\n", chain(1)[1][:, 0], ("a", "b", "c")),
        ("a\nb\nc\n", np.ones(len(X)), ("a", "b")),
        ("a\nb\nc\n", X[:, 0] + 0.01 * chain(1)[1][:, 0], None),  # Derived, or only well determined?
        ("a\nb\nc\n", COUNTS[::-1], None),
        ("v[1]\nv[2]\nc*\n", X[:, 0] ** 2, ("v",)),
        ("a\nv[1]\nv[2]*\n", X[:, 0] ** 2, None),
    ],
)
def test_getdist_vouches_for_the_sampled_parameters_alone(write, names, third, sampled):
    write(names, "run.paramnames")
    vouched = Read(write(text(COUNTS, -LOG_P, X, third), "run.txt")).vouched
    assert (vouched and vouched.sampled) == sampled


def test_getdist_undoes_the_temperature_and_reads_the_ranges(write):
    write("a\nb\n", "run.paramnames"), write("a 0 N\nb N N\n", "run.ranges")
    write("temperature = 2\n", "run.properties.ini")
    read = Read(write(text(COUNTS, -LOG_P / 2, X, separator=" \t "), "run.txt"))
    assert_allclose(read.log_p[0], LOG_P)
    assert read.vouched.bounds == {"a": (0, np.inf)}


def test_cobayas_settings_say_what_was_sampled(write):
    write(
        "params:\n  a:\n    prior:\n      min: 0\n      max: 3\n    ref:\n      min: 1\n  b:\n    prior:\n"
        "      dist: norm\n  c:\n    derived: 'lambda a: a'\nsampler:\n  mcmc:\n    burn_in: 0\n",
        "run.updated.yaml",
    )
    path = write("# weight minuslogpost a b c\n" + text(COUNTS, -LOG_P, X, np.sin(50 * X[:, 0])), "run.1.txt")
    read = Read(path.with_name("run.updated.yaml"))
    assert (read.vouched.sampled, read.vouched.bounds) == (("a", "b"), {"a": (0, 3)})
    assert_allclose(read.log_p[0], LOG_P)
    assert plain(path, var_names="weight")["weight"].sel(summary="mean") == pytest.approx(
        np.average(COUNTS, weights=COUNTS)
    )


def test_montepython_scans_its_parameters_without_running_them(write, tmp_path):
    write(
        "raise SystemExit\n"
        "data.parameters['c'] = [1, None, None, 0, 1, 'derived']\n"
        "data.parameters['a'] = [1, 0, -1, 0.1, 0.01, 'cosmo']\n"
        "data.parameters['fixed'] = [1, None, None, 0., 1, 'cosmo']\n"
        "#data.parameters['off'] = [1, None, None, 1, 1, 'cosmo']\n"
        "data.parameters['b']   = [1, None, None, 1e-1,1,'nuisance']\n",
        "log.param",
    )
    rows = [
        f"{n}  {-lp:.6g}\t{a:.6e}\t{b:.6e}\t{a * b:.6e}\t\n"
        for n, lp, (a, b) in zip(COUNTS, LOG_P, X, strict=True)
    ]
    write(
        "".join([*rows[:30], "# After 30 accepted steps: update proposal \n", *rows[30:120]]),
        "2026-01-01_9__1.txt",
    )
    write("".join(rows[120:]), "2026-01-01_9__2.txt"), write("", "2026-01-01_9__3.txt")
    read = Read(tmp_path)
    assert (read.names, read.vouched.sampled) == (["a", "b", "c"], ("a", "b"))
    assert read.vouched.bounds == {"a": (0, np.inf)}
    assert_allclose(read.means[:2], WEIGHTED, rtol=1e-6)
    assert "'a * 0.01'" in read.notes and "after 30 rows" in read.notes
    (tmp_path / "log.param").unlink()
    assert_allclose(Read(tmp_path / "*__[12].txt").means[:2], WEIGHTED, rtol=1e-6)


def test_ptmcmcs_last_columns_are_statistics(data):
    read, rows = Read(data / "ptmcmc"), np.loadtxt(data / "ptmcmc" / "chain_1.txt")
    assert_allclose(read.means, rows[:, :2].mean(axis=0))
    assert_allclose(read.log_p[0], rows[:, 2])


def test_ptmcmcs_hot_chains_are_left_out_or_cooled(write, tmp_path):
    prior, rates = -(X[:, 0] ** 2), np.ones((len(X), 2))
    write("AM 1\n", "jumps.txt"), write("a\nb\n", "pars.txt")
    write(text(X, LOG_P + prior, LOG_P, rates), "chain_1.0.txt")
    hot = Read(write(text(X, LOG_P / 4 + prior, LOG_P, rates), "chain_4.0.txt"))
    assert_allclose(hot.log_p[0], LOG_P + prior)
    assert_allclose(hot.stats["log_weight"][0], 0.75 * LOG_P)
    assert Read(tmp_path / "chain_*.txt").posterior["a"].shape == (1, len(X))


@pytest.mark.parametrize(
    ("index", "chains"),
    [
        ("CODAindex.txt", "CODAchain{}.txt"),
        ("codaIndex.txt", "coda{}.txt"),
        ("run.ind", "run{}.out"),
        ("names", "c{}"),
    ],
)
def test_coda(write, index, chains):
    steps = np.tile(np.arange(1001, 1101), 3)
    files = [
        write(text(steps, np.r_[*part.T, part[:, 0]]), chains.format(k))
        for k, part in enumerate(np.split(X, 2), 1)
    ]
    listed = write("beta[1,1] 1 100\nbeta[1,2]\t101\t200\ndeviance 201 300\n", index)
    for given in [[listed, *files]] + [files, listed, listed.parent] * (index != "names"):
        read = Read(given)
        assert read.names == ["beta"]
        assert_array_equal(read.posterior["beta"].values.reshape(-1, 2), X)
    listed.unlink()
    with pytest.raises(smc.InputError, match="its index is missing"):
        smc.load(files)


def test_codas_monitors_may_differ_in_their_iterations(write):
    write("a 1 3\nb 4 6\nearly 7 10\nlate 11 12\n", "CODAindex.txt")
    read = Read(write(text([2, 3, 4, 2, 3, 4, 1, 2, 3, 4, 3, 4], np.arange(12)), "CODAchain1.txt"))
    assert (read.names, read.means.tolist()) == (["a", "b", "early"], [1, 4, 8])
    assert "'late'" in read.warnings


@pytest.mark.parametrize(
    ("heading", "library"),
    [
        ("#\n#model:\n#\nSample\tposterior\tlikelihood\ta\tb\t\n", "beast"),
        ("# BEAST v1.10.4\n# Generated today\nstate\tjoint\tdefault.treeLikelihood\ta\tb\n", "beast"),
        ("[ID: 4071952386]\nGen\tLnL\tLnPr\ta\tb\n", "mrbayes"),
        ("[ID: 4071952386]\nGen\tlnLike\tlnPrior\ta\tb\n", "mrbayes"),
        ("#RevBayes version (1.2)\nIteration\tLikelihood\tPrior\ta\tb\n", "revbayes"),
    ],
)
def test_trace_logs_average_their_parameters_alone(write, heading, library):
    steps = np.tile(500 * np.arange(100), 2)  # Two runs, end to end.
    read = Read(write(heading + text(steps, LOG_P, LOG_P, X, separator="\t"), "run.log"))
    assert (read.names, read.attrs["inference_library"], read.vouched) == (["a", "b"], library, None)
    assert_array_equal(read.posterior["a"], X[:, 0].reshape(2, 100))


def test_revbayess_combined_log_is_not_counted_beside_its_runs(write, tmp_path):
    rows = np.arange(len(X))
    write(
        "Iteration\tReplicate_ID\tPosterior\ta\n" + text(rows, rows % 2, LOG_P, X[:, 0], separator="\t"),
        "m.log",
    )
    for run in (0, 1):
        body = text(rows[:100], LOG_P[run::2], X[run::2, 0], separator="\t")
        write("Iteration\tPosterior\ta\n" + body, f"m_run_{run + 1}.log")
    for given in ("m.log", "m*.log", "m_run_*.log"):
        assert_array_equal(Read(tmp_path / given).posterior["a"], X[:, 0].reshape(100, 2).T)


@pytest.mark.parametrize(("vectors", "kept"), [("v[1]\tv[2]", ["a", "v", "b"]), ("u[1]\tv[1]", ["a", "b"])])
def test_a_vector_of_changing_length_shifts_no_scalar(write, vectors, kept):
    rows = [f"{k}\t-1.5\t{a}\t" + "7.5\t" * (1 + (k + 1) % 3) + f"{b}\n" for k, (a, b) in enumerate(X)]
    read = Read(write(f"Iteration\tPosterior\ta\t{vectors}\tb\n" + "".join(rows), "run.log"))
    assert read.names == kept and "vary in length" in read.warnings
    assert_allclose(read.means[[0, -1]], X.mean(axis=0))


def test_dakotas_response_called_weight_is_no_weight(write):
    rows = "".join(f"{k + 1:<8} NO_ID {a} {b} \n" for k, (a, b) in enumerate(np.abs(X)))
    result = plain(write("%eval_id interface   load   weight \n" + rows, "tabular.dat"))
    assert (list(result), result.attrs["design"], result.attrs["warnings"]) == (["load", "weight"], "iid", "")


def test_posteriordbs_chains(tmp_path, write):
    content = json.dumps(
        [{"b[1]": part[:, 0].tolist(), "b[2]": part[:, 1].tolist()} for part in np.split(X, 4)]
    )
    with zipfile.ZipFile(tmp_path / "draws.json.zip", "w") as archive:
        archive.writestr("draws.json", content)
    for path in (tmp_path / "draws.json.zip", write(content, "draws.json")):
        assert_array_equal(Read(path).posterior["b"], X.reshape(4, 50, 2))


@pytest.fixture(scope="module")
def ensemble():
    import emcee

    sampler = emcee.EnsembleSampler(8, 2, log_density, vectorize=True)
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(X[:8], 300)
    return sampler


def test_a_saved_array_of_walkers_is_told_from_a_matrix(ensemble, tmp_path):
    steps, path = ensemble.get_chain(), tmp_path / "chain.npy"
    for saved in (steps, steps.swapaxes(0, 1)):
        np.save(path, saved)
        assert_array_equal(Read(path).posterior["x"], steps.swapaxes(0, 1))
    np.save(path, steps[1:] + steps[:-1] + np.random.default_rng(0).normal(0, 0.01, steps[1:].shape))
    assert 'format="emcee"' in Read(path).warnings
    assert smc.load(path, format="emcee")["posterior"]["x"].shape == (8, 299, 2)
    np.save(path, np.random.default_rng(0).normal(size=steps.shape))
    assert (Read(path).posterior["x"].shape, Read(path).warnings) == (steps.shape, "")


def test_emcee_is_vouched_for_also_through_arviz(ensemble):
    import arviz as az

    converted = az.from_emcee(ensemble, var_names=["a", "b"])
    groups = {
        name: xr.Dataset(dict(converted[name].data_vars), attrs=converted[name].attrs)
        for name in ("posterior", "sample_stats")
    }
    groups["posterior"]["c"] = groups["posterior"]["a"] * groups["posterior"]["b"]
    tree = xr.DataTree.from_dict(groups)
    assert Read(converted).vouched.sampled == Read(tree).vouched.sampled == ("a", "b")
    assert "smc_post_sampled" not in tree["posterior"].attrs
    for read in map(Read, (ensemble, {"chain": ensemble.get_chain(), "log_prob": ensemble.get_log_prob()})):
        assert read.vouched.sampled == ("theta",)
        assert_allclose(read.log_p, log_density(read.posterior["theta"].values))


def test_zeus(data):
    read = Read(data / "zeus.h5")
    assert (read.posterior["theta"].shape, read.vouched.sampled) == ((8, 30, 2), ("theta",))
