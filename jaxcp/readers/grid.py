"""The one gridding step: from a recording's samples to bin means."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np
from jaxtyping import Float

from jaxcp.errors import InputError
from jaxcp.readers import clock
from jaxcp.readers.channels import impossible
from jaxcp.readers.recording import Recording, Samples
from jaxcp.readers.request import Request
from jaxcp.readers.speed import INGREDIENTS, best_speed
from jaxcp.text import counted

Bins = Float[np.ndarray, " time"]


@dataclass
class Gridded:
    """One activity on the grid. It has only channels with a value, and no positions."""

    start: datetime | None
    series: dict[str, Bins]
    notes: list[str] = field(default_factory=list)
    impossible: Counter[str] = field(default_factory=Counter)
    has_recorded_speed: bool = False


def grid(recording: Recording, request: Request) -> Gridded:
    """Average the first `duration` seconds into bins, leaving out impossible values."""
    if recording.is_gridded:
        return Gridded(None, {c: x for c, x in recording.series.items() if request.wants(c)})
    if not recording.time.size:
        raise InputError("; ".join(["it has no samples", *recording.notes]))

    rows = np.flatnonzero(clock.trusted(recording.time))
    rows = rows[np.argsort(recording.time[rows], kind="stable")]
    origin = recording.time[rows[0]]
    result = Gridded(_start(recording.epoch, origin), {}, list(recording.notes))
    result.has_recorded_speed = "speed" in recording.series
    if wild := len(recording.time) - len(rows):
        result.notes.append(f"left out {counted(wild, 'sample')} timed far from the others")

    # Rounding keeps 0.3 s out of the bin that ends at 0.1 * 3 s.
    elapsed = np.round(recording.time[rows] - origin, 6)
    rows, elapsed = rows[elapsed < request.duration], elapsed[elapsed < request.duration]
    bins = np.minimum(np.round(elapsed / request.step, 6).astype(int), request.bins - 1)

    for channel, values in _channels(recording, rows).items():
        if not request.wants(channel):
            continue
        refused = impossible(channel, values, recording.sport or request.sport)
        result.impossible[channel] += int(refused.sum())
        if (kept := ~refused & ~np.isnan(values)).any():
            result.series[channel] = _bin_means(bins[kept], values[kept], request.bins)
    return result


def _channels(recording: Recording, rows: np.ndarray) -> dict[str, Samples]:
    series = {name: values[rows] for name, values in recording.series.items()}
    with np.errstate(over="ignore"):
        speed = best_speed(recording.time[rows], series, recording.pauses)
    if speed is not None:
        series["speed"] = speed
    return {name: values for name, values in series.items() if name not in INGREDIENTS}


def _bin_means(bins: np.ndarray, values: Samples, length: int) -> Bins:
    counts = np.bincount(bins, minlength=length)
    totals = np.bincount(bins, values, minlength=length)
    if np.isinf(totals).any():
        raise InputError("its values are too large to average")
    return np.divide(totals, counts, out=np.full(length, np.nan), where=counts > 0)


def _start(epoch: datetime | None, seconds: float) -> datetime | None:
    try:
        return epoch and epoch + timedelta(seconds=seconds)
    except OverflowError:
        raise InputError("its start time is not a date") from None
