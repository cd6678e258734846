"""Ready-made models."""

from jaxcp.presets.runner import Runner
from jaxcp.presets.simulation import Simulation
from jaxcp.presets.warmup import Warmup

__all__ = ["Runner", "Simulation", "Warmup"]
