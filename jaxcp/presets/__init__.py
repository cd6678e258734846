"""Ready-made models."""

from jaxcp.presets.simulation import Simulation
from jaxcp.presets.warmup import Warmup

__all__ = ["Simulation", "Warmup"]
