"""Timing one piece of work, with its first call apart."""

import time
from typing import Any, NamedTuple

import jax


class Timed(NamedTuple):
    result: Any
    seconds: float  # the best of the later calls
    compiling: float  # what the first call took beyond that


def timed(work, budget=2.0):
    """Call `work` at least twice, and then for as long as `budget` seconds last."""
    times = []
    while len(times) < 2 or (sum(times[1:]) < budget and len(times) < 200):
        start = time.perf_counter()
        result = jax.block_until_ready(work())
        times.append(time.perf_counter() - start)
    return Timed(result, min(times[1:]), max(times[0] - min(times[1:]), 0))


def duration(seconds):
    return f"{seconds:.1f} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"
