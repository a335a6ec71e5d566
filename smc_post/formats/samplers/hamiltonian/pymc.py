"""PyMC and Bambi, which return ArviZ's groups and store no gradients."""

import re

from smc_post.errors import either
from smc_post.formats.records import Format, StoredGradients

_TRANSFORMED_COPY = re.compile(r".+_[A-Za-z][\w-]*__(\[.*\])?")  # Such as sigma_log__.


def pass_model() -> str:
    example = either("smc.expect(idata, model=model)", "--model model.py:NAME")
    return f"Pass the PyMC model, as in {example}, and its gradients are computed"


FORMAT = Format(
    "pymc",
    gradients=StoredGradients(lambda name, group: _TRANSFORMED_COPY.fullmatch(name) is not None),
    libraries=("pymc", "bambi"),
    telltales=("perf_counter_diff", "log_marginal_likelihood"),
    advice=lambda clues: f"{pass_model()}; there is no need to sample again.",
)
