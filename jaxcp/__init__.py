"""Doubly online changepoint detection in sequences of multivariate time series."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxcp import source  # noqa: F401  # it must see the files before any other is loaded
from jaxcp.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxcp import components, presets, report, study
    from jaxcp.alarms.blame import Blame
    from jaxcp.api.analysis import Analysis, analyse
    from jaxcp.api.profile import Addition, Profile
    from jaxcp.compiling.cache import use_cache
    from jaxcp.components.regimes import Regimes
    from jaxcp.components.wandering import Wandering
    from jaxcp.em.online import OnlineEM
    from jaxcp.errors import InputError
    from jaxcp.inference.detect import detect
    from jaxcp.inference.detector import Detector
    from jaxcp.inference.fitting.estimate import Estimate, estimate
    from jaxcp.inference.fitting.fit import fit
    from jaxcp.inference.forecast import Forecast
    from jaxcp.inference.likelihood import log_likelihood, probability_paths, segment_log_likelihood
    from jaxcp.inference.monitor import Monitor
    from jaxcp.inference.posterior import Posterior, posterior
    from jaxcp.inference.results.detection import Detection
    from jaxcp.inference.results.fitted import Fit
    from jaxcp.inference.results.segments import Segment
    from jaxcp.inference.results.trend import Trend
    from jaxcp.model.hazard import Hazard
    from jaxcp.model.heavy_tailed import HeavyTailed
    from jaxcp.model.observation import Binomial, NegativeBinomial, Observation, Poisson
    from jaxcp.model.parameters import Bounded, Covariance, Fixed, Positive
    from jaxcp.model.process import Process
    from jaxcp.model.simulate import Simulated
    from jaxcp.model.system import Model, System
    from jaxcp.model.tails import Tails
    from jaxcp.model.wander import Wander
    from jaxcp.readers.activities import Activities
    from jaxcp.readers.read import read
    from jaxcp.segments.interface import SegmentModel
    from jaxcp.segments.simulate import simulate
    from jaxcp.smc.reading import Reading
    from jaxcp.storage.saving import load, save
    from jaxcp.study.bootstrap import Bootstrap, bootstrap

# Names load on first use, so that `jaxcp --help` and `jaxcp read` never import JAX.
_HOMES = {
    "Activities": "readers.activities",
    "Addition": "api.profile",
    "Analysis": "api.analysis",
    "Binomial": "model.observation",
    "Blame": "alarms.blame",
    "Bootstrap": "study.bootstrap",
    "Bounded": "model.parameters",
    "Covariance": "model.parameters",
    "Detection": "inference.results.detection",
    "Detector": "inference.detector",
    "Estimate": "inference.fitting.estimate",
    "Fit": "inference.results.fitted",
    "Fixed": "model.parameters",
    "Forecast": "inference.forecast",
    "Hazard": "model.hazard",
    "HeavyTailed": "model.heavy_tailed",
    "InputError": "errors",
    "Model": "model.system",
    "Monitor": "inference.monitor",
    "NegativeBinomial": "model.observation",
    "Observation": "model.observation",
    "OnlineEM": "em.online",
    "Poisson": "model.observation",
    "Positive": "model.parameters",
    "Posterior": "inference.posterior",
    "Process": "model.process",
    "Profile": "api.profile",
    "Reading": "smc.reading",
    "Regimes": "components.regimes",
    "Segment": "inference.results.segments",
    "SegmentModel": "segments.interface",
    "Simulated": "model.simulate",
    "System": "model.system",
    "Tails": "model.tails",
    "Trend": "inference.results.trend",
    "Wander": "model.wander",
    "Wandering": "components.wandering",
    "analyse": "api.analysis",
    "bootstrap": "study.bootstrap",
    "detect": "inference.detect",
    "estimate": "inference.fitting.estimate",
    "fit": "inference.fitting.fit",
    "load": "storage.saving",
    "log_likelihood": "inference.likelihood",
    "posterior": "inference.posterior",
    "probability_paths": "inference.likelihood",
    "read": "readers.read",
    "save": "storage.saving",
    "segment_log_likelihood": "inference.likelihood",
    "simulate": "segments.simulate",
    "use_cache": "compiling.cache",
}
_MODULES = ("components", "presets", "report", "study")

__all__ = [
    "Activities",
    "Addition",
    "Analysis",
    "Binomial",
    "Blame",
    "Bootstrap",
    "Bounded",
    "Covariance",
    "Detection",
    "Detector",
    "Estimate",
    "Fit",
    "Fixed",
    "Forecast",
    "Hazard",
    "HeavyTailed",
    "InputError",
    "Model",
    "Monitor",
    "NegativeBinomial",
    "Observation",
    "OnlineEM",
    "Poisson",
    "Positive",
    "Posterior",
    "Process",
    "Profile",
    "Reading",
    "Regimes",
    "Segment",
    "SegmentModel",
    "Simulated",
    "System",
    "Tails",
    "Trend",
    "Wander",
    "Wandering",
    "analyse",
    "bootstrap",
    "components",
    "detect",
    "estimate",
    "fit",
    "load",
    "log_likelihood",
    "posterior",
    "presets",
    "probability_paths",
    "read",
    "report",
    "save",
    "segment_log_likelihood",
    "simulate",
    "study",
    "use_cache",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"jaxcp.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxcp.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'jaxcp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
