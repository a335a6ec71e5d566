"""PyMC and Bambi, which return ArviZ's groups and store no gradients."""

import re

from smc_post.formats.records import Format, StoredGradients

PASS_MODEL = "Pass the PyMC model, as in smc.expect(idata, model=model), and its gradients are computed"
_TRANSFORMED_COPY = re.compile(r".+_[A-Za-z][\w-]*__(\[.*\])?")  # Such as sigma_log__.

FORMAT = Format(
    "pymc",
    gradients=StoredGradients(lambda name, group: _TRANSFORMED_COPY.fullmatch(name) is not None),
    libraries=("pymc", "bambi"),
    telltales=("perf_counter_diff", "log_marginal_likelihood"),
    advice=f"{PASS_MODEL}; there is no need to sample again.",
)
