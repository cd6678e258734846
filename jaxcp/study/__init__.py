"""Studies: a grid of settings times replicates, on local devices or a cluster."""

from jaxcp.study import metrics, planting
from jaxcp.study.results import Results, load
from jaxcp.study.runner import run

__all__ = ["Results", "load", "metrics", "planting", "run"]
