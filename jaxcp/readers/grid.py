"""The one gridding step: from a recording's samples to bin means."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np
from jaxtyping import Float

from jaxcp.errors import InputError
from jaxcp.readers import clock, speed
from jaxcp.readers.channels import ON_FOOT, impossible
from jaxcp.readers.movement import Movement
from jaxcp.readers.recording import Recording, Rows, Samples
from jaxcp.readers.request import Request
from jaxcp.text import counted

Bins = Float[np.ndarray, " time"]

_LOOKAHEAD = 30.0  # seconds past the grid, in which a distance that was held may catch up
_JITTER = 0.2  # of a step


@dataclass
class Gridded:
    """One activity on the grid. It has only channels with a value, and no positions.

    Attributes:
        typical: The usual speed and heart rate of sports data, whichever channels are wanted.
        impossible: For each channel, how many values were out of range.
        spikes: How many speeds were left out of the first seconds.
        rows, unused: How many samples there were, and how many of those lay past the grid. A
            workout is meant to outlast the grid, so none of its samples count as unused.
    """

    start: datetime | None
    series: dict[str, Bins]
    notes: list[str] = field(default_factory=list)
    typical: dict[str, float] = field(default_factory=dict)
    impossible: Counter[str] = field(default_factory=Counter)
    spikes: int = 0
    rows: int = 0
    unused: int = 0
    has_recorded_speed: bool = False


def grid(recording: Recording, request: Request) -> Gridded:
    """Average the first `duration` seconds into bins, leaving out impossible values."""
    if recording.is_gridded:
        return Gridded(None, {c: x for c, x in recording.series.items() if request.wants(c)})
    _check_times(recording)
    rows, origin, elapsed = clock.timeline(recording)
    result = Gridded(_start(recording.epoch, origin), {}, list(recording.notes), rows=len(rows))
    if wild := len(recording.time) - len(rows):
        result.notes.append(f"left out {counted(wild, 'sample')} timed far from the others")
    if not recording.is_sport:
        elapsed = _without_jitter(elapsed, request.step)
    inside = np.count_nonzero(elapsed < request.duration)
    if not recording.is_sport or recording.is_aligned or elapsed[-1] > clock.DAY / 2:
        result.unused = len(rows) - int(inside)

    rows = rows[elapsed < request.duration + _LOOKAHEAD]
    series = {name: values[rows] for name, values in recording.series.items()}
    weights = None
    if recording.is_sport:
        with np.errstate(all="ignore"):
            weights = _settle_speed(series, elapsed[: len(rows)], rows, recording, request, result)
        result.typical = {
            c: speed.typical(series[c]) for c in ("speed", "heart_rate") if c in series
        }

    bins = np.minimum(np.round(elapsed[:inside] / request.step, 6).astype(int), request.bins - 1)
    sport = recording.sport.name or request.sport
    for channel in filter(request.wants, series):
        values = series[channel][:inside]
        refused = impossible(channel, values, sport) if recording.is_sport else np.isinf(values)
        result.impossible[channel] += int(refused.sum())
        if (kept := np.flatnonzero(~refused & ~np.isnan(values))).size:
            shares = weights[kept] if channel == "speed" and weights is not None else 1.0
            result.series[channel] = _bin_means(bins[kept], values[kept], shares, request.bins)
    return result


def _check_times(recording: Recording) -> None:
    time = recording.time
    if not time.size:
        raise InputError("; ".join(["it has no samples", *recording.notes]))
    if time.min() == time.max() and not recording.is_aligned:
        distinct = (np.unique(x[~np.isnan(x)]) for x in recording.series.values())
        if any(len(values) > 1 for values in distinct):
            raise InputError(f"all {len(time):,} of its samples have one time")


def _without_jitter(elapsed: Samples, step: float) -> Samples:
    """Put samples that come once a step, give or take, each in a bin of its own."""
    with np.errstate(over="ignore", invalid="ignore"):
        ticks = np.unique(elapsed) / step
        nearest = np.round(ticks)
        is_regular = np.abs(ticks - nearest).max() < _JITTER and np.diff(nearest).all()
    return np.round(np.round(elapsed / step) * step, 12) if is_regular else elapsed


def _settle_speed(
    series: dict[str, Samples],
    elapsed: Samples,
    rows: Rows,
    recording: Recording,
    request: Request,
    result: Gridded,
) -> Samples | None:
    """Replace the sources of speed in `series` by the best, and return its weights."""
    sources = {name: series.pop(name) for name in speed.INGREDIENTS if name in series}
    movement = Movement(recording.time[rows], sources, recording.pauses)
    notes = result.notes if request.wants("speed") else []
    result.has_recorded_speed = "speed" in series
    check_unit = "speed" not in request.units
    best = speed.best_speed(series.get("speed"), movement, notes, check_unit=check_unit)
    if best is None or not rows.size:
        return None
    series["speed"] = best.values
    if (recording.sport.name or request.sport) in ON_FOOT and request.wants("speed"):
        if recording.lacks_speed_unit and speed.is_too_fast_for_a_run(best.values):
            notes.append("its speed is fast for m/s; if it is km/h, say --unit speed=km/h")
        spikes = speed.opening_spikes(elapsed, best.values)
        series["speed"], result.spikes = np.where(spikes, np.nan, best.values), int(spikes.sum())
    return best.weights


def _bin_means(bins: Rows, values: Samples, weights: Samples | float, length: int) -> Bins:
    counts = np.bincount(bins, np.broadcast_to(weights, bins.shape), minlength=length)
    totals = np.bincount(bins, values * weights, minlength=length)
    if np.isinf(totals).any():
        raise InputError("its values are too large to average")
    return np.divide(totals, counts, out=np.full(length, np.nan), where=counts > 0)


def _start(epoch: datetime | None, seconds: float) -> datetime | None:
    try:
        return epoch and epoch + timedelta(seconds=seconds)
    except OverflowError:
        raise InputError("its start time is not a date") from None
