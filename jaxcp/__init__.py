"""Doubly online changepoint detection in sequences of multivariate time series."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from jaxcp import presets
    from jaxcp.errors import InputError
    from jaxcp.io.read import read
    from jaxcp.model.base import Model
    from jaxcp.model.hazard import Hazard
    from jaxcp.model.heavy_tailed import HeavyTailed
    from jaxcp.model.parameters import Bounded, Covariance, Fixed, Positive
    from jaxcp.model.simulate import Simulated, simulate
    from jaxcp.model.system import Process, System
    from jaxcp.model.tails import Tails

# Names load on first use, so that `jaxcp --help` and `jaxcp read` never import JAX.
_HOMES = {
    "Bounded": "model.parameters",
    "Covariance": "model.parameters",
    "Fixed": "model.parameters",
    "Hazard": "model.hazard",
    "HeavyTailed": "model.heavy_tailed",
    "InputError": "errors",
    "Model": "model.base",
    "Positive": "model.parameters",
    "Process": "model.system",
    "Simulated": "model.simulate",
    "System": "model.system",
    "Tails": "model.tails",
    "read": "io.read",
    "simulate": "model.simulate",
}
_MODULES = ("presets",)

__all__ = [
    "Bounded",
    "Covariance",
    "Fixed",
    "Hazard",
    "HeavyTailed",
    "InputError",
    "Model",
    "Positive",
    "Process",
    "Simulated",
    "System",
    "Tails",
    "presets",
    "read",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"jaxcp.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxcp.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'jaxcp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
