"""Inputs as engineers state them, and the file that lists them."""

import numpy as np
import pytest
from scipy import integrate, stats

import smc_post as smc
from smc_post.cli import main
from smc_post.distributions.specs import parse_spec
from smc_post.distributions.stored import describe, stored_options


@pytest.mark.parametrize(
    "family", ["normal", "lognormal", "gumbel", "gumbel_l", "weibull", "gamma", "lognorm"]
)
@pytest.mark.parametrize("sd", [0.3, 450])
def test_a_family_by_its_mean_and_sd(family, sd):
    assert parse_spec(f"{family}(mean=300, sd={sd})").stats() == pytest.approx((300, sd**2), rel=1e-8)


def test_shapes():
    assert parse_spec("gumbel(mean=0, sd=1)").stats("s") > 0 > parse_spec("gumbel_l(mean=0, sd=1)").stats("s")
    triangle = parse_spec("triangular(low=0.8, mode=1.0, high=1.3)")
    assert (*triangle.support(), triangle.pdf(1)) == pytest.approx((0.8, 1.3, 4))
    assert parse_spec("triang(0.8, 1, 1.3)").support() == pytest.approx((1, 2.3))


@pytest.mark.parametrize(
    ("spec", "parent", "low", "high"),
    [
        ("truncate(gumbel_r(100, 15), 60, 220)", stats.gumbel_r(100, 15), 60, 220),
        ("truncate(normal(mean=0, sd=1), low=6)", stats.norm(), 6, 12),
        ("truncate(expon(), -1, ub=2)", stats.expon(), 0, 2),
    ],
)
def test_a_truncation_against_its_parents_density(spec, parent, low, high):
    truncated, levels = parse_spec(spec), np.array([0.001, 0.4, 0.999])
    mass = integrate.quad(parent.pdf, low, high, epsabs=0)[0]
    for level, point in zip(levels, truncated.ppf(levels), strict=True):
        assert integrate.quad(parent.pdf, low, point, epsabs=0)[0] / mass == pytest.approx(level)
        assert (truncated.cdf(point), truncated.isf(1 - level)) == pytest.approx((level, point))
        assert truncated.pdf(point) == pytest.approx(parent.pdf(point) / mass)


def test_a_discrete_truncation():
    assert parse_spec("truncate(poisson(2), low=1)").mean() == pytest.approx(2 / -np.expm1(-2))


@pytest.mark.parametrize(
    ("spec", "version"),
    [
        ("lognormal(mean=3, sd=1)", 1),
        ("truncate(poisson(2), 1, 4)", 1),
        ("truncate(t(3), 0)", 2),
        ("vonmises(2)", 2),
    ],
)
def test_a_sample_has_the_lowest_format_that_reads_rightly(spec, version):
    attrs = describe("iid", {"x": parse_spec(spec)}, None)
    assert attrs["smc_post_format"] == version
    assert version == 2 or spec.partition("(")[0] not in attrs["distribution"]
    assert stored_options(attrs)["distribution"]["x"].cdf(2) == pytest.approx(parse_spec(spec).cdf(2))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_file_as_editors_save_it(study, encoding):
    study.path.write_bytes(
        study.path.read_text().replace("area", '"área"').replace("\n", "\r\n").encode(encoding)
    )
    inputs = smc.read_distributions(study.path)
    assert list(inputs) == ["strength", "load", "área"]
    assert inputs.correlations == {("strength", "load"): pytest.approx(0.517638)}


@pytest.mark.parametrize(
    ("right", "slip", "line", "message"),
    [
        ("lognormal(mean=300, sd=30)", "lognormal(300, 30)", 2, "lognormal(mean=300, sd=30)"),
        ("sd=30", "std=30", 2, "lognormal(mean=300, sd=30)"),
        ("sd=30", "cov=0.1", 2, "sd=0.1*300"),
        ("mean=300, sd=30", "mu=5.7, sigma=0.1", 2, "lognormal(mean=..., sd=...)"),
        ("lognormal", "Lognormel", 2, "as in lognormal(mean="),
        ("sd=30", "sd=-30", 2, "sd must be above 0"),
        ("sd=30", "sd=10%", 2, "plain numbers"),
        (
            '"lognormal(mean=300, sd=30)"',
            "lognormal(mean=300, sd=30)",
            2,
            'strength = "lognormal(mean=300, sd=30)"',
        ),
        ('"lognormal(mean=300, sd=30)"', "\u201cnorm(0, 1)\u201d", 2, 'meant: strength = "norm(0, 1)"'),
        ('"lognormal(mean=300, sd=30)"', '{type="gamma", mean=3, sd=1}', 2, '"gamma(mean=3, sd=1)"'),
        ('"lognormal(mean=300, sd=30)"', "\"__import__('os').getcwd()\"", 2, "not the name of"),
        ("60, 220", "220, 60", 3, "lower bound must come first"),
        ("60, 220", "6000, 22000", 3, "own units"),
        (
            "triangular(low=0.8, mode=1.0, high=1.3)",
            "triang(8, 10, 13)",
            4,
            "triang(low=8, mode=10, high=13)",
        ),
        ("mode=1.0", "mode=2", 4, "must rise"),
        ("area =", "load =", 4, "each name once"),
        ("area =", "web area =", 4, '"web area" = "triangular('),
        ("area =", "web.area =", 4, '"web.area" = "triangular('),
        ("[inputs]", "[input]", 1, "Probably [inputs]"),
        ("[inputs]", "", 2, "put the line [inputs] above"),
        ("[[correlation]]", "[[correlations]]", 6, "Probably [[correlation]]"),
        ('"load"]', '"laod"]', 7, "Was 'load' meant"),
        ('"load"]', '"load", "area"]', 7, "for each pair"),
        ("spearman = 0.5", "rho = 0.5", 8, "spearman = 0.5"),
        ("spearman = 0.5", "rho = .5", 8, "rho = 0.5"),
        ("spearman = 0.5", "spearman = 0,5", 8, "spearman = 0.5"),
        ("spearman = 0.5", "spearman = 50", 8, "below 1"),
        ("spearman = 0.5", "", 6, "one measure"),
        ("lognormal(mean=300, sd=30)", "poisson(3)", 7, "only continuous"),
    ],
)
def test_a_slip_gets_its_line_and_the_form_that_was_meant(study, right, slip, line, message):
    study.path.write_text(study.path.read_text().replace(right, slip), encoding="utf-8")
    with pytest.raises(smc.InputError, match=f"inputs.toml', line {line}: ") as raised:
        smc.read_distributions(study.path)
    assert message in str(raised.value)


def test_a_flag_takes_the_place_of_the_files_line(study, tmp_path):
    words = ["sample", "-n", "50", "--dist-file", str(study.path), "--dist", "load=uniform(low=1,high=2)"]
    assert main([*words, "--seed", "0", "-o", str(tmp_path / "runs.csv")]) == 0
    runs = smc.load(tmp_path / "runs.csv")["posterior"]
    assert runs["load"].max() < 2
    assert ("strength", "load") in stored_options(runs.attrs)["distribution"].correlations
