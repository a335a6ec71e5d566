import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from smc_post.cli.messages import with_flags
from smc_post.cli.tables import layout
from smc_post.report import text as presentation


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Pass weights='my w' or weights=False.", "Pass --weights 'my w' or --no-weights."),
        ("discard=50 leaves none; lower discard=.", "--discard 50 leaves none; lower --discard."),
        ("Drop them with discard, or discard the file.", "Drop them with --discard, or discard the file."),
        ("Pass distribution={'x': ...}.", "Pass --dist x=SPEC."),
        (
            "Try score= (the gradient) or score=False",
            "Try --score NAME=GRADIENT (the gradient) or --no-score",
        ),
        (
            "var_names has 'ci_prob'; the user's weights differ",
            "--var has 'ci_prob'; the user's weights differ",
        ),
        ("Use inputs=['a[0]', 'b'], decimal=','.", "Use --inputs 'a[0],b', --decimal ,."),
        ("Pass model=.", "Pass --model."),
        ("score= names 'x'.", "--score names 'x'."),
        ('Pass discard="auto" or log_density=False.', "Pass --discard auto or --no-log-density."),
        (
            "Pass quantiles=(0.05, 0.5), distribution='in.toml'.",
            "Pass --quantiles 0.05,0.5, --dist-file in.toml.",
        ),
    ],
)
def test_arguments_become_flags(python, shell):
    assert with_flags(python) == shell


@pytest.mark.parametrize(
    "message",
    [
        "'runs/design=3.csv' has no 'weights=2'.",
        "Sample again with store_gradient=True, or save with df.to_csv(path, encoding='utf-8').",
        "Look in rng.csv. Run: smc-post expect weights=2.csv --model m.stan",
        "sample_stats.log_weights is empty.",
    ],
)
def test_other_text_is_left_alone(message):
    assert with_flags(message) == message


@pytest.mark.parametrize(
    ("value", "mcse", "text"),
    [
        (0.503172, 0.0012, "0.5032"),
        (0.503172, 0.00999, "0.503"),
        (-0.00001, 0.02, "0.000"),
        (1e9 + 0.123456, 0.01, "1000000000.123"),
        (46845.3, 520, "46850"),
        (6.02214e23, 3e20, "6.0221e+23"),
        (9.99999e-9, 1e-11, "1.0000e-08"),
        (1 / 3, 1e-30, "0.3333333333333333"),
        (7.0, 0.0, "7"),
        (np.nan, np.nan, "nan"),
    ],
)
def test_digits(value, mcse, text):
    assert presentation.format_estimate(value, mcse) == text


@settings(derandomize=True, database=None, deadline=None)
@given(st.floats(-1e300, 1e300), st.floats(1e-300, 1e300))
def test_rounding_is_small_beside_the_mcse(value, mcse):
    text = presentation.format_estimate(value, mcse)
    assert abs(float(text) - value) <= 0.051 * mcse + 1e-15 * abs(value)
    assert len(text) <= 24


@pytest.mark.parametrize(
    ("reductions", "warnings", "text"),
    [
        ([2, 30, 1234], "", "Variance reduced 2.0 to 1230 times (median 30). No check raised a warning."),
        ([5], "a\nb", "Before using these numbers, read the 2 warnings. Variance reduced 5.0 times."),
        ([1, 1.05], "", "The correction gains little or nothing"),
        ([np.nan], "", "The gain cannot be measured"),
    ],
)
def test_verdict(reductions, warnings, text):
    values = (("summary", "i"), [np.ones(len(reductions)), reductions])
    coords = {"summary": ["plain_mcse", "variance_reduction"]}
    result = xr.Dataset({"y": values}, coords, {"controls": "score", "warnings": warnings})
    assert presentation.verdict(result).startswith(text)


def test_rows_of_a_matrix_keep_their_labels():
    values = (("row", "summary", "column"), [[[1, 2]], [[3, 4]]])
    table = presentation.number_table(xr.Dataset({"m": values}, {"summary": ["mean"], "row": ["a", "b"]}))
    assert table["mean"].to_dict() == {"m[a, 0]": 1, "m[a, 1]": 2, "m[b, 0]": 3, "m[b, 1]": 4}


def test_columns_line_up():
    cells = pd.DataFrame({"name": ["重さ", "x"], "mean": ["12.5", "0.125"]})
    assert layout(cells).splitlines() == ["name    mean", "重さ  12.5", "x      0.125"]
