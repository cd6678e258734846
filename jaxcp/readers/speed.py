"""Speed: the recorded one, else from distance, else from GPS."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from jaxcp.readers.recording import Samples

INGREDIENTS = ("distance", "latitude", "longitude")

_EARTH_RADIUS = 6_371_008.8
# A wait for the next sample is a pause if it exceeds both of these.
_PAUSE_SECONDS = 10.0
_PAUSE_INTERVALS = 4.0


def best_speed(
    time: Samples, series: Mapping[str, Samples], pauses: Sequence[float]
) -> Samples | None:
    """The speed at each of the sorted times, from the best source that shows movement.

    A source stuck at zero is used only if no other moves. None means that there is no source.
    """
    stuck = None
    for source in (_recorded, _from_distance, _from_gps):
        speed = source(time, series, pauses)
        if speed is not None and (speed > 0).any():
            return speed
        if stuck is None and speed is not None and not np.isnan(speed).all():
            stuck = speed
    return stuck


def _recorded(
    time: Samples, series: Mapping[str, Samples], pauses: Sequence[float]
) -> Samples | None:
    return series.get("speed")


def _from_distance(
    time: Samples, series: Mapping[str, Samples], pauses: Sequence[float]
) -> Samples | None:
    if "distance" not in series:
        return None
    rows = _one_per_moment(time, np.isfinite(series["distance"]))
    metres = np.diff(series["distance"][rows])
    is_cumulative = 4 * (metres < 0).sum() <= (metres > 0).sum()
    return _rate(time, rows, metres, pauses) if is_cumulative else None


def _from_gps(
    time: Samples, series: Mapping[str, Samples], pauses: Sequence[float]
) -> Samples | None:
    if "latitude" not in series or "longitude" not in series:
        return None
    latitude, longitude = series["latitude"], series["longitude"]
    on_earth = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 180)
    rows = _one_per_moment(time, on_earth & ((latitude != 0) | (longitude != 0)))  # 0, 0: no fix
    north, east = np.radians(latitude[rows]), np.radians(longitude[rows])
    haversine = (
        np.sin(np.diff(north) / 2) ** 2
        + np.cos(north[:-1]) * np.cos(north[1:]) * np.sin(np.diff(east) / 2) ** 2
    )
    metres = 2 * _EARTH_RADIUS * np.arcsin(np.sqrt(np.clip(haversine, 0, 1)))
    return _rate(time, rows, metres, pauses)


def _one_per_moment(time: Samples, usable: np.ndarray) -> np.ndarray:
    """The index of the first usable sample at each distinct time."""
    rows = np.flatnonzero(usable)
    return rows[np.unique(time[rows], return_index=True)[1]]


def _rate(
    time: Samples, rows: np.ndarray, metres: Float[np.ndarray, " steps"], pauses: Sequence[float]
) -> Samples | None:
    """Metres a second between consecutive `rows`, placed at the later one; NaN across a pause."""
    if len(rows) < 2:
        return None
    seconds = np.diff(time[rows])
    usual = np.quantile(seconds, 0.5, method="lower")
    paused = seconds > max(_PAUSE_SECONDS, _PAUSE_INTERVALS * usual)
    paused |= np.diff(np.searchsorted(np.sort(pauses), time[rows])) > 0
    speed = np.full(len(time), np.nan)
    speed[rows[1:]] = np.where(paused, np.nan, metres / seconds)
    return speed
