"""Conditions such as ``flow>120`` or ``80<flow<=120``. They are parsed, and never evaluated."""

import math
import re
from typing import NamedTuple

from smc_post.draws.targets.events import Event
from smc_post.errors import InputError

# An operator inside brackets is part of an element's label, as in rate[age<5] or r(A<->C).
_OPERATOR = re.compile(r"(<=|>=|<|>)(?![^\[]*\]|[^(]*\))")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


class Condition(NamedTuple):
    """An event of the variable or element `name`."""

    name: str
    event: Event

    @property
    def label(self) -> str:
        above, below, holds_above, holds_below = self.event
        upper = f"{self.name}<{'=' * holds_below}{below:.15g}"
        if above == -math.inf:
            return f"P({upper})"
        if below == math.inf:
            return f"P({self.name}>{'=' * holds_above}{above:.15g})"
        return f"P({above:.15g}<{'=' * holds_above}{upper})"


def parse_condition(text: str) -> Condition:
    parts = [part.strip() for part in _OPERATOR.split(text.replace("≤", "<=").replace("≥", ">="))]
    if {part[0] for part in parts[1::2]} == {">"}:
        parts = [part.replace(">", "<") if place % 2 else part for place, part in enumerate(parts)][::-1]
    terms, operators = parts[::2], parts[1::2]
    numbers = [float(term) if _NUMBER.fullmatch(term) else None for term in terms]
    if all(terms) and all(operator[0] == "<" for operator in operators):
        closed = [operator == "<=" for operator in operators]
        match numbers:
            case [None, float(below)] if math.isfinite(below):
                return Condition(terms[0], Event(below=below, holds_below=closed[0]))
            case [float(above), None] if math.isfinite(above):
                return Condition(terms[1], Event(above=above, holds_above=closed[0]))
            case [float(above), None, float(below)] if above < below:
                return Condition(terms[1], Event(above, below, *closed))
    unquoted = "" if operators else " Put it in quotes, or the shell takes > for a file to write."
    raise InputError(
        f"--prob '{text}' must compare one variable with a number, as in \"flow>120\", or put it between "
        "two, as in "
        f'"80<flow<=120".{unquoted}'
    )
