"""The log density of a Stan program, through BridgeStan's interface."""

import io
from collections.abc import Mapping
from contextlib import redirect_stdout
from typing import Any

import numpy as np
import xarray as xr

from smc_post.core.gradients import UnusableGradients
from smc_post.errors import InputError
from smc_post.formats.layout import Layout
from smc_post.models.backend import Backend, Draw, ModelDensity, is_instance
from smc_post.models.stan.constraints import UNIT_VECTOR, Constraint, find_constraint
from smc_post.models.stan.fits import FoundProgram, program_of_fit
from smc_post.models.stan.parameters import Parameter, declared_parameters, find_draws
from smc_post.models.stan.program import StanModel, one_line

# Stan's transforms have changed (a simplex's in 2.37), but their Jacobians only by constant factors. So the
# lp__ of any version can be compared.
_SAMPLERS = ("stan", "cmdstan", "cmdstanpy", "cmdstanr", "pystan", "rstan", "stanli", "bridgestan", "nutpie")


def stan_density(
    model: Any, groups: Mapping[str, xr.Dataset], layout: Layout
) -> ModelDensity | UnusableGradients:
    """Match the draws to the program's parameters."""
    if isinstance(model, FoundProgram):
        try:
            return stan_density(model.load(), groups, layout)
        except InputError as error:  # Nobody asked for this program, so it must not stop the call.
            return UnusableGradients(model.describe_failure(error))
    bridge = model.bridge if isinstance(model, StanModel) else model
    parameters = declared_parameters(bridge)
    free = [each for each in parameters if each.components.size]
    if not free:
        return UnusableGradients("The Stan program has no parameters, so it has no gradient.")
    draws, labels = find_draws(parameters, groups["posterior"], layout)
    constraints = {each.name: find_constraint(draws[each.name], each.components.size) for each in parameters}
    program = _Program(bridge, parameters, constraints)
    # Stan samples a unit vector as a normal one, whose length it does not store. That length is independent
    # of all else, so the other gradients hold, but lp__ includes minus half its square.
    directions = [each for each in free if constraints[each.name] is UNIT_VECTOR]
    return ModelDensity(
        "Stan",
        draws,
        {each.name: labels[each.name] for each in free},
        program.unconstrain,
        program.log_density,
        {each.name: "is a unit vector, whose length before scaling is not stored" for each in directions},
        _SAMPLERS,
        unrecorded=(sum(each.components.size for each in directions) / 2) ** 0.5,
        objection=program.objection,
    )


class _Program:
    """A BridgeStan model, with each parameter's components side by side. An array of tuples mixes them."""

    def __init__(self, bridge: Any, parameters: list[Parameter], constraints: dict[str, Constraint]) -> None:
        self._bridge, self._parameters, self._constraints = bridge, parameters, constraints
        self._size = sum(each.columns.size for each in parameters)
        self._order = np.concatenate([each.components for each in parameters])
        self._stan_order = np.argsort(self._order)

    def unconstrain(self, draw: Draw) -> np.ndarray:
        try:
            return self._unconstrain(draw)
        except RuntimeError:
            return np.full(len(self._order), np.nan)

    def log_density(self, point: np.ndarray, draw: Draw) -> tuple[float, np.ndarray]:
        try:
            return self._log_density(point)
        except RuntimeError:  # Stan's samplers, too, take any error as a density of zero.
            return -np.inf, np.full(len(point), np.nan)

    def objection(self, draw: Draw) -> str | None:
        if unknown := [name for name, values in draw.items() if np.isnan(values).any()]:
            return f"'{unknown[0]}' is NaN"
        try:
            self._log_density(self._unconstrain(draw))
        except RuntimeError as error:
            return one_line(error)
        return None

    def _unconstrain(self, draw: Draw) -> np.ndarray:
        values = np.empty(self._size)
        for each in self._parameters:
            values[each.columns] = self._constraints[each.name].restore(draw[each.name])
        return self._bridge.param_unconstrain(values)[self._order]

    def _log_density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        with redirect_stdout(io.StringIO()):  # A print statement would run at every draw.
            value, slope = self._bridge.log_density_gradient(point[self._stan_order])
        return value, slope[self._order]


def _is_stan(model: object) -> bool:
    return isinstance(model, StanModel | FoundProgram) or is_instance(model, "bridgestan", "StanModel")


STAN = Backend("a StanModel", _is_stan, stan_density, program_of_fit)
