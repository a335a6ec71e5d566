from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def data():
    return ROOT / "tests" / "data"


@pytest.fixture
def stan():
    return ROOT / "examples" / "data" / "cmdstan"


@pytest.fixture
def write(tmp_path):
    def write(content, name="draws.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
