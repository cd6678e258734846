"""Doubly online changepoint detection in sequences of multivariate time series."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from jaxcp.errors import InputError
    from jaxcp.io.read import read

# Names load on first use, so that `jaxcp --help` and `jaxcp read` never import JAX.
_HOMES = {
    "InputError": "errors",
    "read": "io.read",
}

__all__ = ["InputError", "read"]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxcp.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'jaxcp' has no attribute {name!r}")
