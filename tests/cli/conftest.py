import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from smc_post.cli import main

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capsys):
    """Run the command in this process, and check its exit status."""

    def run(*words, status=0):
        returned = main(list(words))
        out, err = capsys.readouterr()
        assert returned == status, err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def refusal(command):
    """Return the one message with which the command refuses, having left the folder as it was."""

    def run(*words):
        before = sorted(Path().rglob("*"))
        printed = command(*words, status=2)
        assert printed.out == ""
        assert printed.err.startswith("error: ")
        assert printed.err.count("\n") == 1
        assert sorted(Path().rglob("*")) == before
        return printed.err

    return run


@pytest.fixture
def start():
    """Start Python with the package on its path, and end it after the test."""
    started = []

    def run(*words, env=None, **options):
        environment = os.environ | {"PYTHONPATH": str(ROOT)} | (env or {})
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen([sys.executable, *words], env=environment, **streams | options))
        return started[-1]

    yield run
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def trace():
    return shutil.copy(ROOT / "examples/data/nutpie_regression.nc", "trace.nc")


@pytest.fixture
def runs():
    """A table with x ~ N(1, 2^2), E[y] = 5, and what a sampler might have stored beside them."""
    x = np.random.default_rng(0).normal(1, 2, 300)
    columns = {"x": x, "y": x**2, "slope": (1 - x) / 4, "energy": (x - 1) ** 2 / 8, "tilt": np.exp(x / 8)}
    table = pd.DataFrame(columns).assign(log_tilt=x / 8, height=-columns["energy"])
    table.to_csv("runs.csv", index=False)
    return table
