"""Running the same replicates on two kinds of device, to compare their results and speed."""

import dataclasses
import math
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxcp.errors import InputError
from jaxcp.study import memory
from jaxcp.study.batched import Batched
from jaxcp.study.batches import Devices, Layout
from jaxcp.study.cell import Cell
from jaxcp.study.config import Config, Study, load_study
from jaxcp.study.grid import spell_label
from jaxcp.study.keys import ComputeKeys, FitKeys

# Devices may round the float32 draws of noise differently, so even float64 is not held to less.
TOLERANCE = {"float64": 1e-4, "float32": 1e-3}
TOLERANCE_OF_A_SEARCH = 0.02  # where a fit or a warm start ends depends on rounding

STANDARD = {
    "replicates": 256,
    "data": {"activities": 64, "length": 30, "changepoints": 4},
    "truth": {"preset": "simulation"},
    "detector": {"particles": "all"},  # so that rounding cannot decide which particle goes
    "cases": {"complete": {}, "with gaps": {"replicates": 32, "data": {"missing": 0.2}}},
    "grid": {"dtype": ["float64", "float32"]},
}
TIMED = {
    "replicates": 1,
    "data": {"activities": 64, "length": 20, "changepoints": 3},
    "truth": {"preset": "simulation"},
    "detector": {"particles": 8},
    "fit": {"restarts": False},
}

_MOST_COMPARED = 256  # replicates
_LEAST_SECONDS = 1.0  # of a timing


class Comparison(NamedTuple):
    name: str
    difference: float  # the largest in any probability; infinite if a replicate failed
    tolerance: float
    cpu_seconds: float
    seconds: float

    @property
    def agrees(self) -> bool:
        return self.difference <= self.tolerance


class Rate(NamedTuple):
    """Replicates per second on each backend; None where such a batch would not fit in memory."""

    fits: bool
    batch: int
    per_second: tuple[float | None, ...]


def batched_study(config: Config, backends: Sequence[str]) -> Study:
    """Refuse a backend that is not there, and a study that has no batches to run on it."""
    for name in backends:
        try:
            jax.local_devices(backend=name)
        except RuntimeError:
            raise InputError(
                f"JAX finds no {name.upper()}; install a JAX that supports it and leave "
                "JAX_PLATFORMS unset, or give --cpu to time the CPU alone"
            ) from None
    study = load_study(config)
    for cell in study.cells:
        if reason := cell.why_not_batched:
            raise InputError(f"cell {cell.index} of this study does not run in batches: {reason}")
    return study


def compare(study: Study, backend: str = "gpu") -> Iterator[Comparison]:
    """The first replicates of each cell, on all local devices of the CPU and then of `backend`."""
    for cell in study.cells:
        (expected, cpu_seconds), (found, seconds) = (
            _run(cell, study.compute, name) for name in ("cpu", backend)
        )
        difference = float(np.nan_to_num(np.abs(found - expected).max(), nan=math.inf))
        searches = cell.settings.fits or cell.settings.detector.learn
        tolerance = TOLERANCE_OF_A_SEARCH if searches else TOLERANCE[cell.settings.dtype]
        name = spell_label(cell.label) or "all"
        yield Comparison(name, difference, tolerance, cpu_seconds, seconds)


def _run(cell: Cell, compute: ComputeKeys, backend: str) -> tuple[np.ndarray, float]:
    """The probabilities, and the time that they took without compilation."""
    count = min(cell.settings.replicates, _MOST_COMPARED)
    layout = Layout.of(count, memory.batch_size(cell, compute, Devices.local(backend)), backend)
    with jax.default_device(layout.mesh.devices.flat[0]):
        batched, batches = Batched.of(cell, layout), layout.split(range(count))
        jax.block_until_ready(batched.outcomes(batches[0]))
        start = time.perf_counter()
        found = [one.arrays for numbers in batches for one in batched.replicates(numbers)]
        seconds = time.perf_counter() - start
    return np.array([[a["filtered"], a["smoothed"], *a["within"]] for a in found]), seconds


def rates(study: Study, sizes: Sequence[int], backends: Sequence[str]) -> Iterator[Rate]:
    """Of the first cell, without a fit and with one: its own, or else one with the defaults."""
    cell = study.cells[0]
    for fit in (None, cell.settings.fit if cell.settings.fits else FitKeys()):
        timed = dataclasses.replace(cell, settings=cell.settings.model_copy(update={"fit": fit}))
        for size in sizes if timed.is_batched else ():
            each = (_per_second(timed, study.compute, size, name) for name in backends)
            yield Rate(fit is not None, size, tuple(each))


def _per_second(cell: Cell, compute: ComputeKeys, size: int, backend: str) -> float | None:
    """As a study would run them, with their scoring on the host but without compilation."""
    layout = Layout.of(size, size, backend)
    if layout.size > memory.most_at_once(cell, compute, Devices.local(backend)):
        return None
    with jax.default_device(layout.mesh.devices.flat[0]):
        batched = Batched.of(cell, layout)
        list(batched.replicates(range(1)))
        start, done = time.perf_counter(), 0
        while (seconds := time.perf_counter() - start) < _LEAST_SECONDS:
            done += len(list(batched.replicates(range(done, done + layout.size))))
    return done / seconds
