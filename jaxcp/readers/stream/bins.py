"""Averaging samples into bins as they arrive, as `grid` does for a whole recording."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from jaxtyping import Float

from jaxcp.readers.clock import DAY
from jaxcp.readers.request import Request
from jaxcp.readers.stream.samples import Sample

_LEAP = 60.0  # seconds


def in_bins(
    samples: Iterable[Sample], request: Request, warn: Callable[[str], None]
) -> Iterator[Float[np.ndarray, " P"]]:
    """Each bin's means, once a later sample or the end of the stream shows that it is complete.

    Time starts at the first sample, or with its period. This stops at the first sample that is
    past `request.duration`.
    """
    current = 0
    members: list[Float[np.ndarray, " P"]] = []
    elapsed = _elapsed(samples, request.period_seconds)
    for sample in _without_leaps(elapsed, max(_LEAP, 2 * request.step), warn):
        if sample.time >= request.duration:
            index = request.bins
        else:
            index = min(math.floor(round(sample.time / request.step, 6)), request.bins - 1)
        if index < current:
            warn(f"skipped line {sample.line}: its time is in a bin that has passed")
            continue
        if index > current:
            yield from [_mean(members)] if members else []
            yield from np.full((index - current - bool(members), len(sample.values)), np.nan)
            current, members = index, []
        if index == request.bins:
            return
        members.append(sample.values)
    if members:
        yield _mean(members)


def _elapsed(samples: Iterable[Sample], period: float | None) -> Iterator[Sample]:
    origin = None
    for sample in samples:
        if origin is None:
            origin = sample.time - (sample.time % period if period else 0)
        passed_midnight = origin < DAY and sample.time >= 0 and origin - sample.time > DAY / 2
        yield sample._replace(time=round(sample.time - origin + DAY * passed_midnight, 6))


def _without_leaps(
    samples: Iterable[Sample], leap: float, warn: Callable[[str], None]
) -> Iterator[Sample]:
    """Hold back a sample that leaps ahead until the next shows whether it was a pause.

    One garbled time would otherwise end the run.
    """
    latest, held = 0.0, None
    for sample in samples:
        if held is not None and sample.time < held.time:
            warn(f"skipped line {held.line}: its time is far ahead of the lines around it")
        elif held is not None:
            latest = held.time
            yield held
        held = sample if sample.time > latest + leap else None
        if held is None:
            latest = max(latest, sample.time)
            yield sample
    if held is not None:
        yield held


def _mean(members: list[Float[np.ndarray, " P"]]) -> Float[np.ndarray, " P"]:
    counts = np.sum(~np.isnan(members), axis=0)
    shares = np.nansum(members / np.maximum(counts, 1)[None], axis=0)  # which cannot overflow
    return np.where(counts > 0, shares, np.nan)
