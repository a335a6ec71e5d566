"""What to tell a user whose draws come with nothing about their density."""

from collections.abc import Mapping

import xarray as xr

from smc_post.formats.layout import is_numeric

_OPENING = "Nothing is known about the density of these draws, so the plain estimate is returned."
_MOST_INPUTS_SHOWN = 6

# Statistics that give a sampler away when the attributes do not, most telling first.
_TELLTALE_NAMES = {
    "cobaya": {"minuslogpost"},
    "nested": {"logwt", "logl", "log_l", "logvol"},
    "approximation": {"log_p__", "lp_approx__", "log_p", "lp_approx"},
    "stan": {"lp__", "accept_stat__"},
    "nutpie": {"maxdepth_reached", "mean_tree_accept"},
    "pymc": {"perf_counter_diff", "log_marginal_likelihood"},
    "numpyro": {"potential_energy"},
    "blackjax": {"logdensity"},
    "emcee": {"log_prob"},
}
_LIBRARIES = {
    "pymc": "pymc",
    "bambi": "pymc",
    "nutpie": "nutpie",
    "numpyro": "numpyro",
    "blackjax": "blackjax",
    "stan": "stan",
    "emcee": "emcee",
    "cobaya": "cobaya",
    "getdist": "cobaya",
    "dynesty": "nested",
    "ultranest": "nested",
    "nautilus": "nested",
}
_PASS_PYMC_MODEL = "Pass the PyMC model, as in smc.expect(idata, model=model), and its gradients are computed"
_ADVICE = {
    "pymc": f"{_PASS_PYMC_MODEL}; there is no need to sample again.",
    "nutpie": (
        f"{_PASS_PYMC_MODEL}. Or sample again with nutpie's store_gradient=True and store_unconstrained=True "
        '(in pm.sample: nuts={"store_gradient": True}, idata_kwargs={"include_transformed": True}).'
    ),
    "numpyro": (
        "Pass model= (NumPyro's MCMC object, or the PyMC model if pm.sample drew them). Or store the "
        'gradients: mcmc.run(..., extra_fields=("z.<site>", "z_grad.<site>")), for every site.'
    ),
    "blackjax": (
        "Store state.position untransformed, and state.logdensity_grad in sample_stats as "
        "'logdensity_grad.<name>'; or pass score=, the gradient of the log density. If pm.sample drew "
        "them, pass model=."
    ),
    "stan": (
        "Sample again with CmdStan's 'output diagnostic_file=...' (in CmdStanPy, "
        "save_diagnostics=True, or save_latent_dynamics=True before version 2), which stores the gradients, "
        "and give the diagnostic files together with the output files."
    ),
    "approximation": (
        "Stan stores no gradients with an approximation. Run its 'sample' method with 'output "
        "diagnostic_file=...' and give those files too, or pass score=, the gradient of the log density."
    ),
    "emcee": (
        "If {statistic!r} is the log density of the parameters just as they are stored, pass "
        "log_density={statistic!r}, inputs={inputs}. If you can compute its gradient, score= gains more."
    ),
    "cobaya": (
        "Pass log_density= with minus the values of 'minuslogpost' (times the temperature, if the chain "
        "had one) and inputs= with the sampled parameters, not the derived ones. If you can compute the "
        "gradient of the log posterior, score= gains more."
    ),
    "nested": (
        "Pass log_density= with the log likelihood plus the log prior (the log likelihood alone if the "
        "prior is uniform) and inputs={inputs}. If you can compute the gradient of that sum, score= gains "
        "more."
    ),
    "unknown": (
        "If the inputs were drawn from known distributions, declare them with distribution=. For a "
        "posterior, pass score= (the gradient of log p), model= (PyMC or NumPyro), or log_density= (log p "
        "of the values just as they are stored) with inputs=."
    ),
}


def missing_density_advice(groups: Mapping[str, xr.Dataset]) -> str:
    """Say that the plain estimate is returned, and what the user of this sampler can do about it."""
    posterior = groups["posterior"]
    names = {str(name) for key in ("posterior", "sample_stats") for name in groups.get(key, ())}
    sampler = _recognise_sampler(groups, names)
    advice = _ADVICE[sampler]
    if sampler in ("emcee", "nested"):
        statistics = {"lp"}.union(*_TELLTALE_NAMES.values(), {"weight", "weights", "log_weight", "log_w"})
        inputs = [name for name, array in posterior.items() if is_numeric(array) and name not in statistics]
        advice = advice.format(
            statistic="log_prob" if "log_prob" in names else "lp",
            inputs=inputs if len(inputs) <= _MOST_INPUTS_SHOWN else "[every sampled parameter]",
        )
    return f"{_OPENING} {advice}"


def _recognise_sampler(groups: Mapping[str, xr.Dataset], names: set[str]) -> str:
    libraries = " ".join(
        str(group.attrs.get(key, "")).lower()
        for group in groups.values()
        for key in ("modeling_interface", "inference_library")
    )
    by_attrs = next((sampler for word, sampler in _LIBRARIES.items() if word in libraries), None)
    by_names = next((sampler for sampler, telltale in _TELLTALE_NAMES.items() if telltale & names), None)
    if by_attrs == "stan" and by_names == "approximation":
        return by_names
    return by_attrs or by_names or "unknown"
