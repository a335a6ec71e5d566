import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from models.stan_runs import write_conjugate_run

PYMC_FILE = """
import pymc as pm
from settings import CENTRE

print("building")

def build():
    with pm.Model() as built:
        pm.Normal("x", CENTRE, 2)
    return built

model = build()
other = 3

if __name__ == "__main__":
    raise SystemExit("sampled again")
"""


@pytest.fixture
def stan():
    pytest.importorskip("stanli")
    return [path.name for path in write_conjugate_run(Path())]


@pytest.fixture
def pymc(runs):
    pytest.importorskip("pymc")
    Path("code").mkdir()
    Path("code/model.py").write_text(PYMC_FILE)
    Path("code/settings.py").write_text("CENTRE = 1")


def test_the_command_that_the_advice_prints_gains(command, stan):
    advice = command("expect", *stan, "-o", "rng.csv").err
    (line,) = re.findall(r"^ +smc-post (.*)$", advice, re.MULTILINE)
    assert line == "expect output_1.csv output_2.csv -o rng.csv --model votes.stan --data votes.json"
    printed = command(*shlex.split(line))
    assert "the Stan model" in printed.out
    assert printed.err == ""
    assert pd.read_csv("rng.csv")["variance_reduction"].min() > 10


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--model", "votes.stan"], "with --data FILE.json"),
        (["--data", "votes.json"], "Name the program with --model"),
        (["--model", "gone.py:model"], "'gone.py', which is not a file"),
        (["--model", "votes.stan", "--data", "votes.json", "-o", "votes.json"], "votes.json"),
    ],
)
def test_refusals(refusal, stan, flags, words):
    assert words in refusal("expect", *stan, *flags)


@pytest.mark.parametrize("name", [":model", ":build", ""])
def test_pymc_from_the_users_file(command, pymc, name):
    printed = command("expect", "runs.csv", "--var", "y", "--model", f"code/model.py{name}", "-o", "out.csv")
    assert "building" not in printed.out
    np.testing.assert_allclose(pd.read_csv("out.csv")["mean"], 5, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "addition", "words"),
    [
        ("absent", "", "There is no 'absent': the models at the top level of 'code/model.py' are 'model'"),
        ("other", "", "'other' is of type int"),
        ("model", "1 / 0", "line 17 raised ZeroDivisionError"),
        ("model", "raise SystemExit(0)", "raised SystemExit"),
    ],
)
def test_a_python_file_without_that_model(command, pymc, name, addition, words):
    Path("code/model.py").write_text(PYMC_FILE + addition)
    assert words in command("expect", "runs.csv", "--model", f"code/model.py:{name}", status=2).err
