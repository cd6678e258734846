"""Simulation studies: a grid of settings times replicates, on local devices or a cluster."""

from jaxcp.study import metrics
from jaxcp.study.results import Results, load
from jaxcp.study.runner import run

__all__ = ["Results", "load", "metrics", "run"]
