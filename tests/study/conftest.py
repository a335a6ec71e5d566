import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

EXAMPLE = Path(__file__).parents[2] / "examples/study"


@pytest.fixture
def study(tmp_path):
    """The example's inputs, its output, and that output's mean by Gauss-Hermite quadrature."""
    z, weights = np.polynomial.hermite_e.hermegauss(80)
    gumbel, shift = stats.gumbel_r(100, 15), np.sqrt(np.log(1.01)) * 2 * np.sin(np.pi / 12)
    load = gumbel.ppf(gumbel.cdf(60) + stats.norm.cdf(z) * (gumbel.cdf(220) - gumbel.cdf(60)))
    strength_given_load = 300 * np.exp(shift * z - shift**2 / 2)
    return SimpleNamespace(
        path=Path(shutil.copy(EXAMPLE / "inputs.toml", tmp_path)),
        margin=lambda x: x[:, 0] * x[:, 2] / x[:, 1],
        mean=np.average(strength_given_load / load, weights=weights) * 3.1 / 3,
    )
