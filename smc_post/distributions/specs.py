"""Read distributions from text such as ``norm(0, 2)``.

The text looks like Python but is never evaluated: its syntax tree is walked, and only numbers, lists,
arithmetic and SciPy's distributions are understood.
"""

import ast
import difflib
import math
import operator
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
from scipy import stats

from smc_post.distributions.edge_heavy import edge_heavy
from smc_post.distributions.joint import Joint
from smc_post.errors import InputError, list_names

_EXAMPLE = "such as norm(0, 2) or uniform(low=-3, high=3)"
_MOST_COMPONENTS = 100_000
_CONSTANTS = {"pi": math.pi, "inf": math.inf}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_OF_NUMBERS: dict[str, Callable[[float], float]] = {"exp": math.exp, "log": math.log, "sqrt": math.sqrt}
_OTHER_MAKERS = {
    *("Normal", "Uniform", "Logistic", "Binomial", "Mixture"),
    *("truncate", "order_statistic", "exp", "log", "abs"),
    *("multivariate_normal", "rv_discrete", "rv_histogram"),
}
_FAMILIAR_NAMES = {"normal": "norm", "gaussian": "norm", "student_t": "t", "exponential": "expon"}


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Turn texts ``NAME=SPEC`` into a mapping from names to distributions.

    Examples
    --------
    >>> parse_assignments(["x=uniform(low=-3, high=3)"])["x"].support()
    (np.float64(-3.0), np.float64(3.0))
    """
    parsed = {}
    for assignment in assignments:
        name, spec = _split(assignment)
        if name in parsed:
            raise InputError(f"'{name}' is given two distributions. Keep one.")
        parsed[name] = parse_spec(spec, name)
    return parsed


def _split(assignment: str) -> tuple[str, str]:
    """Split at the first '=' outside brackets: a column may be called ``load (kN)``."""
    depth = 0
    for position, character in enumerate(assignment):
        depth += (character in "([") - (character in ")]")
        if character == "=" and depth == 0 and assignment[:position].strip():
            return assignment[:position].strip(), assignment[position + 1 :]
    raise InputError(f"'{assignment}' does not name a variable. Write NAME=SPEC, such as x=norm(0,2).")


def parse_spec(spec: str, name: str = "x") -> Any:
    """Return the SciPy distribution, or the list of them, that `spec` describes for the variable `name`."""
    shown = spec if len(spec) <= 80 else spec[:77] + "..."
    try:
        value = _value(ast.parse(spec.strip(), mode="eval").body)
        if not all(map(_is_distribution, value if isinstance(value, list) else [value])):
            raise ValueError(f"it is not a distribution or a list of them, {_EXAMPLE}")
    except (SyntaxError, RecursionError, MemoryError) as error:
        raise InputError(
            f"The distribution of '{name}', {shown!r}, could not be read. Write a SciPy name and its "
            f"parameters, {_EXAMPLE}."
        ) from error
    except (TypeError, ValueError, ArithmeticError, AttributeError, IndexError, NotImplementedError) as error:
        cause = str(error).rstrip(".")
        raise InputError(f"The distribution of '{name}', {shown!r}, cannot be used: {cause}.") from error
    Joint.of(value, name)  # SciPy accepts invalid parameters, and only later answers NaN.
    return value


@cache
def classic_families() -> dict[str, Any]:
    """SciPy's univariate families by name, and the one that the paper adds."""
    kinds = stats.rv_continuous | stats.rv_discrete
    families = {name: value for name, value in vars(stats).items() if isinstance(value, kinds)}
    return families | {edge_heavy.name: edge_heavy}


def _is_distribution(value: Any) -> bool:
    return hasattr(value, "cdf")


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return number
        case ast.Name(id=name) if name in _CONSTANTS:
            return _CONSTANTS[name]
        case ast.Name(id=name):
            _maker(name)
            raise ValueError(f"'{name}' needs brackets with its parameters, {_EXAMPLE}")
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_value(item) for item in items]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(operand))
        case ast.BinOp(left=left, op=operation, right=right) if type(operation) in _OPERATORS:
            return _arithmetic(_value(left), operation, _value(right))
        case ast.Call(func=function, args=positional, keywords=named) if all(item.arg for item in named):
            make = _callee(function)
            return make(*map(_value, positional), **{str(item.arg): _value(item.value) for item in named})
    raise ValueError(
        f"only numbers, lists and SciPy's distributions may appear, not {ast.unparse(node)[:40]}"
    )


def _arithmetic(left: Any, operation: ast.operator, right: Any) -> Any:
    if isinstance(left, list) and isinstance(operation, ast.Mult) and isinstance(right, int):
        if len(left) * right > _MOST_COMPONENTS or any(isinstance(item, list) for item in left):
            raise ValueError(f"only a flat list can be repeated, to at most {_MOST_COMPONENTS} entries")
        return left * right
    if any(hasattr(side, "ppf") for side in (left, right)):
        raise ValueError("shift and scale it with loc= and scale=, or repeat it as in [norm(0, 1)] * 3")
    if isinstance(left, list) != isinstance(right, list):
        raise ValueError("a list can only be joined to another or repeated, as in [norm(0, 1)] * 3")
    # Floats overflow at once, where integers would grow without end.
    result = _OPERATORS[type(operation)](*(float(x) if isinstance(x, int) else x for x in (left, right)))
    if isinstance(result, complex):
        raise ValueError("a negative number has no real power of that kind")
    return result


def _callee(node: ast.expr) -> Callable[..., Any]:
    match node:
        case ast.Name(id=name):
            return _maker(name)
        case ast.Attribute(value=module, attr=name) if ast.unparse(module) in ("stats", "scipy.stats"):
            return _maker(name)
        case ast.Call(func=ast.Name(id="make_distribution"), args=[ast.Name(id=name)], keywords=[]):
            if name in classic_families():
                return stats.make_distribution(classic_families()[name])
        case ast.Call(func=ast.Name(id="rv_discrete" | "rv_histogram")):
            return _value(node)  # A second pair of brackets holds loc and scale.
    raise ValueError(f"{ast.unparse(node)[:40]} is not the name of a SciPy distribution")


def _maker(name: str) -> Callable[..., Any]:
    families = classic_families()
    if name in families:
        return lambda *positional, **named: _freeze(families[name], name, positional, named)
    if name in _OF_NUMBERS:
        return lambda x: getattr(stats, name)(x) if _is_distribution(x) else _OF_NUMBERS[name](x)
    if name in _OTHER_MAKERS and hasattr(stats, name):
        return getattr(stats, name)
    close = difflib.get_close_matches(_FAMILIAR_NAMES.get(name.lower(), name.lower()), families, 3)
    hint = f"; the nearest names are {list_names(close)}" if close else f"; use its names, {_EXAMPLE}"
    raise ValueError(f"SciPy has no distribution called '{name}'{hint}")


def _freeze(family: Any, name: str, positional: tuple[Any, ...], named: dict[str, Any]) -> Any:
    if name == "uniform" and not positional and set(named) == {"low", "high"}:
        width = np.subtract(named["high"], named["low"], dtype=float)
        if not (width > 0).all():
            raise ValueError("high must be above low")
        return family(named["low"], width.tolist())
    for parameter in (*positional, *named.values()):
        np.asarray(parameter, dtype=float)
    try:
        return family(*positional, **named)
    except TypeError as error:
        shapes = f"{family.shapes}, " if family.shapes else ""
        scale = ", scale=1" if isinstance(family, stats.rv_continuous) else ""
        other = " or uniform(low=..., high=...)" if name == "uniform" else ""
        raise ValueError(f"its parameters are {name}({shapes}loc=0{scale}){other}") from error
