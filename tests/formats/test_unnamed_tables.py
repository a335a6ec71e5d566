"""Tables that no format explains: their bookkeeping, separators and comments."""

import numpy as np
import pandas as pd
import pytest
from formats.runs import Nested, Read, chain, log_density, plain, text
from numpy.testing import assert_allclose, assert_array_equal

import smc_post as smc
from smc_post.formats.text import delimited

RUN, (COUNTS, X) = Nested(), chain()
ROWS, SHARES = np.arange(len(X)), COUNTS / COUNTS.sum()


def table(**columns):
    return pd.DataFrame({"a": X[:, 0], "b": X[:, 1], **columns})


@pytest.mark.parametrize(
    ("name", "values", "option"),
    [
        ("p", SHARES, "weights"),
        ("p", np.exp(-ROWS[np.argsort(X[:, 0])]), "weights"),
        ("lnp", np.log(SHARES), "log_weights"),
        ("importance_weight", COUNTS + 0.5, "weights"),
        ("Weight", COUNTS + 0.5, "weights"),
        ("ln_wt", X[::-1, 0], "log_weights"),
    ],
)
def test_what_looks_like_weights_is_named_with_its_option(name, values, option):
    draws = table(**{name: values})
    assert f'{option}="{name}"' in plain(draws).attrs["warnings"]
    for settled in ({option: name}, {"weights": False}):
        assert "looks like" not in plain(draws, **settled).attrs["warnings"]


@pytest.mark.parametrize("values", [500 * ROWS, ROWS % 8, ROWS // 50, np.tile(ROWS[:100], 2)])
def test_a_counter_is_not_averaged_in_silence(values):
    assert 'var_names="~k"' in plain(table(k=values)).attrs["warnings"]
    assert "'k'" not in plain(table(k=values), var_names="~k").attrs["warnings"]


@pytest.mark.parametrize(("name", "sign"), [("logl", 1), ("column_3", 1), ("chi2", -2)])
def test_dead_points_without_weights_warn(name, sign):
    dead = pd.DataFrame({"a": RUN.x[:, 0], "b": RUN.x[:, 1], name: sign * RUN.logl})
    assert f"'{name}' moves only one way" in plain(dead).attrs["warnings"]


def test_a_first_column_of_counts_is_suspect_only_beside_a_chain(write):
    assert 'weights="column_1"' in plain(write(text(COUNTS, X + np.roll(X, 1, axis=0)))).attrs["warnings"]
    assert "looks like" not in plain(write(text(COUNTS, X, ROWS == 7))).attrs["warnings"]


@pytest.mark.parametrize("name", ["count", "n_repeats"])
def test_named_counts_are_suspect_beside_a_chain(name):
    rows = pd.DataFrame(X + np.roll(X, 1, axis=0), columns=["a", "b"]).assign(**{name: COUNTS})
    assert f'weights="{name}"' in plain(rows).attrs["warnings"]


def test_a_nested_run_is_known_by_its_weights_alone():
    steps = np.arange(1500)
    radius = 8 * np.exp(-steps / 200)
    rows = pd.DataFrame({"a": radius * np.cos(steps), "log_weight": -(radius**2) / 2 - steps / 100})
    assert plain(rows).attrs["design"] == "nested"
    assert plain(rows.sample(frac=1, random_state=0, ignore_index=True)).attrs["design"] == "iid"
    a = np.sort(np.random.default_rng(0).uniform(-6, 6, 1500))
    assert plain(pd.DataFrame({"a": a, "log_weight": -(a**2) / 2})).attrs["design"] != "nested"


def test_turings_statistics_are_set_aside_and_its_divergences_reported(write):
    rows = table(
        n_steps=COUNTS, acceptance_rate=SHARES, logjoint=-X[:, 0], numerical_error=1.0 * (ROWS % 9 == 0)
    )
    result = plain(write(rows.to_csv(index=False)))
    assert list(result) == ["a", "b"] and "diverged" in result.attrs["warnings"]


def test_a_simulators_table_raises_no_alarm():
    rng = np.random.default_rng(0)
    runs = table(
        failed=rng.random(200) < 0.3, cracks=COUNTS, level=rng.integers(1, 4, 200), share=rng.random(200)
    )
    runs["stress"] = X[:, 0] - X[:, 1]
    for each in (runs, runs.sort_values("stress"), runs.sort_values("level"), runs.sort_values("failed")):
        assert plain(each).attrs["warnings"] == ""


def test_what_leaves_the_default_targets_can_be_named():
    draws = table(lp__=log_density(X), lnprob=log_density(X), log_weight=X[:, 0] / 10)
    assert list(plain(draws)) == ["a", "b"]
    assert list(plain(draws, var_names="~lp")) == ["a", "b"]
    result = plain(draws, var_names=["a", "lp__", "lp", "lnprob", "log_weight"])
    for name in result:
        expected = np.average(draws["lp__" if name == "lp" else name], weights=np.exp(draws["log_weight"]))
        assert_allclose(result[name].sel(summary="mean"), expected)
    assert list(plain(pd.DataFrame({"log_likelihood": X[:, 0]}))) == ["log_likelihood"]


def test_a_resaved_trace_keeps_its_posterior_out():
    assert Read(table(Prior=X[:, 0], Likelihood=X[:, 1], Posterior=X.sum(axis=1))).names == ["a", "b"]
    assert len(Read(table(prior=X[:, 0], likelihood=X[:, 1], posterior=X.prod(axis=1))).names) == 5


def test_labelled_walkers_are_an_ensemble():
    read = Read(table(step=ROWS // 8, walker=ROWS % 8))
    assert (read.names, read.attrs["ensemble"]) == (["a", "b"], 1)
    assert_allclose(read.means, X.mean(axis=0))


def test_weights_in_the_index_are_not_lost():
    assert_allclose(Read(table(weights=SHARES).set_index("weights", append=True)).means, SHARES @ X)


@pytest.mark.parametrize("header", ["", "n a b\n", "n\ta\tb\n", "n \t a  b\n"])
@pytest.mark.parametrize("row", ["{}  {}\t{}\t\n", " {} \t {}\t\t{}\n", "{} {}\t{}\n", "{}\t{}\t{}\n"])
def test_runs_of_spaces_and_tabs_are_one_separator(write, header, row):
    read = Read(write(header + "".join(row.format(n, *x) for n, x in zip(COUNTS, X, strict=True))))
    assert read.names == (header.split() or ["column_1", "column_2", "column_3"])
    assert_allclose(read.means, [COUNTS.mean(), *X.mean(axis=0)])


@pytest.mark.parametrize(
    ("comments", "names"),
    [
        ("# a b\n", ["a", "b"]),
        ("# Made on Monday\n# a b\n# ---\n", ["a", "b"]),
        ("# a b\n## seed=1 thin=2\n# runs: 200\n", ["a", "b"]),
        ("# a, b\n", ["a", "b"]),
        ("# seed=1 thin=2\n", None),
        ("# Model: linear\n", None),
        ("# Posterior samples\n", None),
        ("# Made on Monday\n# two words\n# and a remark\n", None),
    ],
)
def test_a_comment_is_the_header_only_on_good_evidence(write, comments, names):
    assert Read(write(comments + text(X))).names == (names or ["column_1", "column_2"])


LONG = text(np.random.default_rng(0).normal(size=(4000, 3)), separator=",").splitlines(keepends=True)


@pytest.mark.parametrize(
    "middle",
    [
        "",
        "\n",
        "# A remark\n",
        "a,b,c\n",
        "1,nan,3\n",
        "nan,2,3\n",
        '"1",2,3\n',
        "1,2,3,4\n",
        "1,2\n",
        "1,x,3\n",
    ],
)
def test_the_fast_path_gives_what_the_careful_one_does(write, monkeypatch, middle):
    path = write("Title\n\na,b,c\n" + "".join([*LONG[:2000], middle, *LONG[2000:]]))

    def outcome():
        try:
            read = Read(path)
        except smc.InputError as error:
            return str(error), np.empty(0)
        return (read.names, read.attrs), read.posterior.to_dataarray().values

    assert path.stat().st_size > delimited._LONG_BYTES
    fast = outcome()
    monkeypatch.setattr(delimited, "_LONG_BYTES", np.inf)
    assert fast[0] == outcome()[0]
    assert_array_equal(fast[1], outcome()[1])
