"""Running the same replicates on two kinds of device, to compare their results and speed."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from jaxcp.errors import InputError
from jaxcp.study import memory, step
from jaxcp.study.cell import Cell
from jaxcp.study.config import Config, load_study
from jaxcp.study.grid import spell_label
from jaxcp.study.scores import assess

# Devices may round the float32 draws of noise differently, so even float64 is not held to less.
TOLERANCE = {"float64": 1e-4, "float32": 1e-3}

STANDARD = {
    "replicates": 256,
    "data": {"activities": 64, "length": 30, "changepoints": 4},
    "truth": {"preset": "simulation"},
    "detector": {"particles": "all"},  # so that rounding cannot decide which particle goes
    "cases": {"complete": {}, "with gaps": {"replicates": 32, "data": {"missing": 0.2}}},
    "grid": {"dtype": ["float64", "float32"]},
    "compute": {"chunk": 256},
}


class Comparison(NamedTuple):
    name: str
    difference: float  # the largest in any probability; infinite if a replicate failed
    tolerance: float
    cpu_seconds: float
    seconds: float

    @property
    def agrees(self) -> bool:
        return self.difference <= self.tolerance


def compare(config: Config = STANDARD, backend: str = "gpu") -> Iterator[Comparison]:
    """One batch of each cell, on all the local devices of the CPU and then of `backend`."""
    for name in (backend, "cpu"):
        try:
            jax.local_devices(backend=name)
        except RuntimeError:
            raise InputError(
                f"JAX finds no {name.upper()}; install a JAX that supports it, "
                "and leave JAX_PLATFORMS unset"
            ) from None
    cells, compute = load_study(config)
    if not all(cell.settings.is_batched for cell in cells):
        raise InputError("a cell of this study is led by the host, so it has no batch to compare")
    for cell in cells:
        size = min(memory.chunk_size(cell, compute), memory.batch_size(cell, compute))
        (expected, cpu_seconds), (found, seconds) = (_run(cell, size, b) for b in ("cpu", backend))
        difference = float(np.nan_to_num(np.abs(found - expected).max(), nan=math.inf))
        tolerance = TOLERANCE[cell.settings.dtype]
        yield Comparison(
            spell_label(cell.label) or "all", difference, tolerance, cpu_seconds, seconds
        )


def _run(cell: Cell, size: int, backend: str) -> tuple[np.ndarray, float]:
    """The probabilities, and the time of a second run, which compiles nothing."""
    local = jax.local_devices(backend=backend)
    devices, share = step.layout(size, size, len(local))
    with jax.default_device(local[0]):
        for _ in range(2):
            start = time.perf_counter()
            outcomes = list(
                step.outcomes(cell, range(size), step.mesh_of(devices, backend), devices * share)
            )
            seconds = time.perf_counter() - start
    found = (assess(outcome, cell.settings).arrays for outcome in outcomes)
    return np.array([[a["filtered"], a["smoothed"], *a["within"]] for a in found]), seconds
