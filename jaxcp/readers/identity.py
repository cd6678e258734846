"""The rule for "the same run", and unique ids in natural order."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from datetime import UTC, datetime, time
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

SAME_START = 30.0  # seconds
_LARGEST_ZONE = 14 * 3600.0
_ZONE_STEP = 900.0
_EXTENSION = re.compile(r"\.[a-z]{3,7}(\.gz)?$", re.IGNORECASE)


class Run(NamedTuple):
    """What `same_run` looks at. A naive `start` is a local time in an unknown zone."""

    id: str
    start: datetime | None
    series: Mapping[str, Float[np.ndarray, " time"]]
    is_sport: bool = True


def same_run(a: Run, b: Run, *, step: float) -> bool:
    """Whether two activities of one athlete, both in bins of `step` seconds, are one run.

    They are if they start together or mostly overlap in time. A local time may be off by a time
    zone, and then the samples must agree. With no time of day, the names (less any file
    extension) and the samples must agree. Outside sport, activities may follow within seconds or
    run side by side, so only a copy is the same.
    """
    if not (a.is_sport and b.is_sport) and a.start and b.start:
        return as_utc(a.start) == as_utc(b.start) and _samples_agree(a, b, within=1e-3)
    if a.start is None or b.start is None or time.min in (a.start.time(), b.start.time()):
        same_start = a.start is not None and a.start == b.start
        return (same_start or _stem(a.id) == _stem(b.id)) and _samples_agree(a, b, within=1e-3)
    lag = (as_utc(b.start) - as_utc(a.start)).total_seconds()
    span_a, span_b = _last_bin(a) * step, _last_bin(b) * step
    overlap = min(span_a, lag + span_b) - max(0.0, lag)
    if abs(lag) <= SAME_START or overlap > min(span_a, span_b) / 2:
        return True
    one_is_local = (a.start.tzinfo is None) != (b.start.tzinfo is None)
    off_zone = abs(lag - _ZONE_STEP * round(lag / _ZONE_STEP))
    a_zone_apart = abs(lag) <= _LARGEST_ZONE + SAME_START and off_zone <= SAME_START
    return one_is_local and a_zone_apart and _samples_agree(a, b, within=0.25)


def shelves(run: Run) -> list[Hashable]:
    """A key to file a run under, then others under which an earlier twin may be filed."""
    if run.start:
        return [(day := as_utc(run.start).toordinal()), day - 1]
    values = run.series[min(run.series)]
    return [(_stem(run.id), *(f"{x:.3g}" for x in values[~np.isnan(values)][:3]))]


def as_utc(start: datetime) -> datetime:
    return start if start.tzinfo else start.replace(tzinfo=UTC)


def _stem(name: str) -> str:
    return _EXTENSION.sub("", name)


def natural_key(name: str) -> tuple[list[tuple[int, str]], str]:
    """Sorts "run 2" before "run 10"."""
    parts = enumerate(re.split(r"([0-9]+)", name.casefold()))
    return [(len(p.lstrip("0")), p.lstrip("0")) if i % 2 else (0, p) for i, p in parts], name


def unique_ids(short: Sequence[str], long: Sequence[str]) -> tuple[str, ...]:
    """Each short id if no other is like it, else its long form, numbered if need be."""
    uses = Counter(short)
    ids: dict[str, None] = {}
    repeats: Counter[str] = Counter()
    for brief, full in zip(short, long, strict=True):
        name = base = brief if uses[brief] == 1 else full
        while name in ids:
            repeats[base] += 1
            name = f"{base} ({repeats[base] + 1})"
        ids[name] = None
    return tuple(ids)


def _observed(run: Run) -> set[str]:
    return {channel for channel, values in run.series.items() if not np.isnan(values).all()}


def _last_bin(run: Run) -> int:
    return max(
        (np.flatnonzero(~np.isnan(x)).max(initial=0) for x in run.series.values()), default=0
    )


def _samples_agree(a: Run, b: Run, within: float) -> bool:
    """Compare heart rate if it varies, or else all shared channels, in standard deviations."""
    shared = _observed(a) & _observed(b)
    heart_rates = a.series["heart_rate"] if "heart_rate" in shared else np.empty(0)
    varies = len(np.unique(heart_rates[~np.isnan(heart_rates)])) > 1
    for channel in ["heart_rate"] if varies else shared:
        x, y = a.series[channel], b.series[channel]
        both = ~np.isnan(x) & ~np.isnan(y)
        with np.errstate(over="ignore", invalid="ignore"):
            if not both.any() or np.abs(x - y)[both].mean() > within * x[both].std():
                return False
    return bool(shared)
