import numpy as np
import pytest
from scipy import integrate, stats

from smc_post import InputError
from smc_post.distributions.edge_heavy import edge_heavy
from smc_post.distributions.specs import parse_assignments, parse_spec


@pytest.mark.parametrize(
    ("spec", "mean", "variance"),
    [
        ("norm(0,2)", 0, 4),
        (" norm( loc = -1, scale = 2e0 ) ", -1, 4),
        ("scipy.stats.norm(1, 1/2)", 1, 0.25),
        ("uniform(-3,3)", -1.5, 0.75),
        ("uniform(low=-3,high=3)", 0, 3),
        ("uniform(-pi, 2*pi)", 0, np.pi**2 / 3),
        ("gamma(a=2, scale=sqrt(9))", 6, 18),
        ("lognorm(s=1, scale=exp(2))", np.exp(2.5), (np.e - 1) * np.exp(5)),
        ("truncnorm(0, inf)", np.sqrt(2 / np.pi), 1 - 2 / np.pi),
        ("randint(low=1, high=7)", 3.5, 35 / 12),
        ("rv_discrete(values=([-1, 1], [0.5, 0.5]))", 0, 1),
    ],
)
def test_a_spec_has_the_moments_that_it_says(spec, mean, variance):
    assert parse_spec(spec).stats() == pytest.approx((mean, variance))


def test_vectors():
    assert [part.mean() for part in parse_spec("[norm(1,1)] * 2 + [expon(scale=3)]")] == [1, 1, 3]
    assert parse_spec("multivariate_normal([0, 1], [[1, 0.5], [0.5, 2]])").cov[0, 1] == 0.5
    assert parse_spec("uniform(low=[0, 1], high=3)").mean().tolist() == [1.5, 2]


def test_names_may_hold_spaces_and_brackets():
    assert list(parse_assignments(["load (kN) = norm(loc=1)", "x[0]=expon()"])) == ["load (kN)", "x[0]"]


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("norm(loc=0)", "NAME=SPEC"),
        ("x=", "could not be read"),
        ("x=norm(0,", "could not be read"),
        ("x=normal(0,1)", "nearest names are 'norm'"),
        ("x=norm", "needs brackets"),
        ("x=norm(mu=0)", r"norm\(loc=0, scale=1\)"),
        ("x=gamma()", r"gamma\(a, loc=0, scale=1\)"),
        ("x=uniform(low=0)", "low=..., high=..."),
        ("x=uniform(low=3,high=3)", "high must be above low"),
        ("x=norm(0,-1)", "invalid parameters"),
        ("x=norm('0')", "only numbers"),
        ("x=norm(1/0)", "division"),
        ("x=norm(9**9**9)", "cannot be used"),
        ("x=norm((-1)**0.5)", "real power"),
        ("x=norm(norm())", "cannot be used"),
        ("x=norm()*3", "repeat it"),
        ("x=[norm()]*1000000000", "at most"),
        ("x=3", "not a distribution"),
        ("x=[]", "empty"),
        ("x=multivariate_normal([0,0],[[1,2],[2,1]])", "positive semidefinite"),
        ("x=norm(0,1).rvs(3)", "not the name of a SciPy distribution"),
    ],
)
def test_mistakes_are_explained(assignment, message):
    with pytest.raises(InputError, match=message):
        parse_assignments([assignment])


def test_a_name_is_declared_once():
    with pytest.raises(InputError, match="two distributions"):
        parse_assignments(["x=norm()", "x=expon()"])


def test_python_is_not_run(tmp_path):
    marker = tmp_path / "marker"
    for spec in (f"open({str(marker)!r}, 'w')", f"norm(__import__('os').mkdir({str(marker)!r}))"):
        with pytest.raises(InputError):
            parse_spec(spec)
    assert not marker.exists()


def test_the_papers_proposal_is_a_density_with_the_right_quantiles():
    q = edge_heavy(-3, 6)
    for point in (-2.5, 0.3, 3):
        assert integrate.quad(q.pdf, -3, point)[0] == pytest.approx(q.cdf(point))
        assert q.ppf(q.cdf(point)) == pytest.approx(point)
    assert q.pdf(3) / stats.uniform(-3, 6).pdf(3) == pytest.approx(9 / 7)
