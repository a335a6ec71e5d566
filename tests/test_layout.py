"""The shape that CONTRIBUTING.md promises. `lint-imports` holds the layers."""

import ast
import dataclasses
import inspect
from pathlib import Path

import smc_post as smc
from smc_post.options import Keywords, Options

PACKAGE = Path(smc.__file__).parent


def test_no_folder_is_crowded():
    counts = {path.parent: len(list(path.parent.glob("*.py"))) for path in PACKAGE.rglob("__init__.py")}
    assert {folder.name: count for folder, count in counts.items() if count > 18} == {}


def test_no_function_is_long():
    long = []
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef):
                body = node.body[bool(ast.get_docstring(node)) :]
                if body and node.end_lineno - body[0].lineno >= 60:
                    long.append(f"{path.name}: {node.name}")
    assert long == []


def test_every_list_of_the_options_agrees():
    defaults = {field.name: field.default for field in dataclasses.fields(Options)}
    del defaults["narrowing"]
    _, *parameters = inspect.signature(smc.expect).parameters.values()
    assert {parameter.name: parameter.default for parameter in parameters} == defaults
    assert ["f", *Keywords.__annotations__] == list(defaults)
