"""Is a boolean target only a threshold on a stored variable, whose probability can be had more precisely?"""

import numpy as np

from smc_post.draws.assemble import Problem
from smc_post.draws.columns import Columns
from smc_post.errors import either
from smc_post.findings import Findings
from smc_post.formats.layout import is_numeric

# Looking costs a pass over the draws for each pair, so only this many of each are tried.
_MOST_BOOLEANS, _MOST_CANDIDATES = 8, 32
# With fewer draws on either side, some variable would separate them by chance.
_FEWEST_ON_A_SIDE = 2
_FEWEST_DRAWS = 20


def note_thresholds(problem: Problem, findings: Findings) -> None:
    columns, variables, layout = problem.columns, problem.variables, problem.columns.layout
    group = variables.groups[variables.group]
    booleans = [
        span.start
        for name, span in columns.spans()
        if columns.targets[name].dtype == bool and name not in group and span.stop > span.start
    ]
    if not booleans or layout.size < _FEWEST_DRAWS:
        return
    arrays = {name: layout.trim(a) for name, a in group.items() if layout.covers(a) and is_numeric(a)}
    stored = Columns(
        {name: a for name, a in arrays.items() if a.dtype != bool and a.size}, layout, columns.rows
    )
    if not stored.count:
        return
    chosen = np.flatnonzero(stored.foremost(_MOST_CANDIDATES))
    candidates = dict(zip(chosen.tolist(), stored.read(chosen), strict=True))
    for column in booleans[:_MOST_BOOLEANS]:
        event = columns.read(np.array([column]))[0] > 0
        if min(event.sum(), (~event).sum()) < _FEWEST_ON_A_SIDE:
            continue
        for candidate, values in candidates.items():
            inside, outside = values[event], values[~event]
            if inside.min() > outside.max() or inside.max() < outside.min():
                side, label = "above" if inside[0] > outside[0] else "below", stored.label(candidate)
                call = either(f"smc.probability(data, {side}={{{label!r}: ...}})", "--prob")
                findings.note(
                    "threshold",
                    f"'{columns.label(column)}' is a threshold on '{label}'. {call} fits '{label}' itself, "
                    "which is usually far more precise.",
                )
                break
