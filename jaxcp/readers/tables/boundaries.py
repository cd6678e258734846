"""Where one activity ends and the next begins, going by the times alone."""

import numpy as np
from jaxtyping import Bool

from jaxcp.readers.clock import DAY, HOUR
from jaxcp.readers.recording import Rows
from jaxcp.readers.tables.column import Values
from jaxcp.readers.tables.times import Times

# A wait for the next sample ends the activity if it reaches both of these.
_BREAK_SECONDS = 2 * HOUR
_BREAK_INTERVALS = 10


def by_moments(moments: Values, days: Values | None) -> list[Rows]:
    """Split at long waits. `days` tells dates apart, and splits what lasts a day or more."""
    order = np.argsort(moments, kind="stable")
    waits = np.diff(moments[order])
    if not (waits > 0).any():
        return [order]
    usual = np.quantile(waits[waits > 0], 0.5, method="lower")
    breaks = waits >= max(_BREAK_SECONDS, _BREAK_INTERVALS * usual)
    groups = []
    for rows in _with_strays(_split(order, breaks), moments):
        is_long = days is not None and np.ptp(moments[rows]) >= DAY and usual < DAY
        groups += _split(rows, np.diff(days[rows]) != 0) if days is not None and is_long else [rows]
    return groups


def by_restarts(elapsed: Values, dates: Times) -> list[Rows]:
    """Split where the date moves on, unless the elapsed time carries on with it."""
    order = np.lexsort((elapsed, dates.seconds))
    later, longer = np.diff(dates.seconds[order]), np.diff(elapsed[order])
    allowed = _BREAK_SECONDS if dates.has_times_of_day else DAY
    breaks = (later > 0) & ((longer < 0) | (later - longer >= allowed))
    is_stamped = 2 * (later > 0).sum() >= len(later)  # each row has a timestamp of its own
    return _with_strays(_split(order, breaks), elapsed) if is_stamped else _split(order, breaks)


def is_diary(time: Times, dates: Times) -> bool:
    """Whether each row is a whole activity, with its date and how long it took."""
    if len(time.seconds) < 2 or 2 * len(np.unique(dates.seconds)) <= len(time.seconds):
        return False
    order = np.lexsort((time.seconds, dates.seconds))
    later, longer = np.diff(dates.seconds[order]), np.diff(time.seconds[order])
    is_time_of_day = time.kind == "clock" and not dates.has_times_of_day
    apart = later + longer if is_time_of_day else np.abs(later - longer)
    return bool(
        np.quantile(apart, 0.5, method="lower") >= _BREAK_SECONDS and np.ptp(time.seconds) > 0
    )


def _split(rows: Rows, breaks: Bool[np.ndarray, " waits"]) -> list[Rows]:
    return np.split(rows, np.flatnonzero(breaks) + 1)


def _with_strays(groups: list[Rows], time: Values) -> list[Rows]:
    """A lone time is no activity. With a neighbour, it is used or counted as a wild one."""
    kept: list[list[Rows]] = []
    strays: list[Rows] = []
    for rows in groups:
        if np.ptp(time[rows]) > 0:
            kept.append([rows])
        else:
            (kept[-1] if kept else strays).append(rows)
    if not kept:
        return groups
    kept[0] += strays
    return [np.concatenate(parts) for parts in kept]
