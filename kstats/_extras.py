"""Optional dependencies."""

import importlib
from typing import Any

_EXTRAS = {"matplotlib": "plot", "sympy": "symbolic", "dask": "dask"}


def require(module: str) -> Any:
    """Import an optional module, or say which extra provides it."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        extra = _EXTRAS[package]
        raise ImportError(
            f"This needs {package}, from the '{extra}' extra of kstats. Run "
            f"'pip install \".[{extra}]\"' in a clone of kstats, or 'pip install {package}'."
        ) from error
