"""The public names, and the modules that define them, as the two stubs beside this file list them.

Imports and pickles both find a name here, so a class can move without breaking either.
"""

import ast
import importlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T", bound=type)


def _imports(stub: str) -> dict[str, str]:
    tree = ast.parse(Path(__file__).with_name(stub).read_text(encoding="utf-8"))
    imports = (node for node in tree.body if isinstance(node, ast.ImportFrom))
    return {alias.name: str(node.module) for node in imports for alias in node.names}


EXPORTED, RETURNED = _imports("__init__.pyi"), _imports("typing.pyi")
_ONLY_IN_PICKLES = {
    "CellsModel": "kstats.models.normal_fit",
    "CumulantsResultsWrapper": "kstats.models.cumulants.results",
    "DaskView": "kstats.accessors.dask",
    "EdgeworthLaw": "kstats.models.cumulants.expansions",
    "EscapedSummary": "kstats.models.inference.escaping",
    "EscapedSummary2": "kstats.models.inference.escaping",
    "FitResultsWrapper": "kstats.models.inference.results",
    "ModelFormula": "kstats.models.data.formulas.formula",
    "NormalModel": "kstats.models.normal_fit",
    "Trace": "kstats.wishart.formula",
}


def find(name: str) -> Any:
    """The object that has this name, wherever it is defined, or None if there is none."""
    module = EXPORTED.get(name) or RETURNED.get(name) or _ONLY_IN_PICKLES.get(name)
    if module == "kstats":
        return importlib.import_module(f"kstats.{name}")
    return module and getattr(importlib.import_module(module), name)


def on_demand(module: dict[str, Any], names: dict[str, str]) -> tuple[Callable[..., Any], ...]:
    """The ``__getattr__`` and the ``__dir__`` of a module whose names load on first use."""

    def load(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {module['__name__']!r} has no attribute {name!r}")
        return module.setdefault(name, find(name))

    return load, lambda: sorted(names)


def unnamed(base: T) -> T:
    """Keep a base class's name out of Python's errors about the arguments of its methods."""
    for member in vars(base).values():
        if inspect.isfunction(function := getattr(member, "__func__", member)):
            function.__qualname__ = function.__name__
    return base
