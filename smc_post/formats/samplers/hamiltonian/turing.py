"""Turing.jl: chains that were saved as a table, with AdvancedHMC's statistics among the columns."""

from smc_post.formats.records import Format
from smc_post.formats.table import Table

_STATISTICS = (
    *(
        "n_steps",
        "is_accept",
        "acceptance_rate",
        "tree_depth",
        "numerical_error",
        "step_size",
        "nom_step_size",
    ),
    *("hamiltonian_energy", "hamiltonian_energy_error", "max_hamiltonian_energy_error"),
)
_LOG_DENSITIES = ("logprior", "loglikelihood", "logjoint")
# A model may have one or two variables with such names.
_FEWEST_STATISTICS = 3


def _take_columns(table: Table) -> None:
    found = [name for name in _STATISTICS if name in table.columns]
    if len(found) >= _FEWEST_STATISTICS and {"numerical_error", "hamiltonian_energy"} & set(found):
        table.set_aside([*found, *_LOG_DENSITIES])
        if "numerical_error" in found:
            table.derive("diverging", table.stats["numerical_error"], "numerical_error")


FORMAT = Format("turing", take_columns=_take_columns)
