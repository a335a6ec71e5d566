"""The keywords that every public function shares with `expect`."""

import inspect
from dataclasses import fields
from typing import Any

from smc_post.options import Functions, Keywords, Options


def options_of(function: str, f: Functions, keywords: Keywords) -> Options:
    if unknown := [name for name in keywords if name not in Keywords.__annotations__]:
        hint = ". For a credible interval, ask for its quantiles" * (unknown[0] == "hdi_prob")
        raise TypeError(f"{function}() got an unexpected keyword argument {unknown[0]!r}{hint}")
    return Options(f=f, **keywords)


def list_keywords(function: Any) -> None:
    """Spell ``**options`` out for `help` and notebooks, which do not read `Keywords` as editors do."""
    signature, kind = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
    own = [parameter for parameter in signature.parameters.values() if parameter.name != "options"]
    shared = [
        inspect.Parameter(field.name, kind, default=field.default, annotation=field.type)
        for field in fields(Options)
        if field.name in Keywords.__annotations__
    ]
    function.__signature__ = signature.replace(parameters=[*own, *shared])
