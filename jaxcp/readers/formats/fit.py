"""FIT activity files: single, chained and multisport."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxcp.errors import InputError
from jaxcp.readers import clock
from jaxcp.readers.formats.fit_frames import Part, parts
from jaxcp.readers.formats.fit_layout import Message
from jaxcp.readers.formats.track import Track, joined, unreadable_note
from jaxcp.readers.recording import Recording
from jaxcp.readers.request import Request
from jaxcp.readers.sports import Sport, sport_of

_EPOCH = datetime(1989, 12, 31, tzinfo=UTC)
_FIRST_DATE = 0x1000_0000  # smaller timestamps count from when the device was switched on
_SEMICIRCLE = 180 / 2**31  # degrees

# A later field replaces an earlier one. "Power" is a foot pod's developer field.
_FIELDS = {
    "heart_rate": ("heart_rate", 1.0),
    "speed": ("speed", 1.0),
    "enhanced_speed": ("speed", 1.0),
    "cadence": ("cadence", 1.0),
    "altitude": ("altitude", 1.0),
    "enhanced_altitude": ("altitude", 1.0),
    "Power": ("power", 1.0),
    "power": ("power", 1.0),
    "distance": ("distance", 1.0),
    "position_lat": ("latitude", _SEMICIRCLE),
    "position_long": ("longitude", _SEMICIRCLE),
}


@dataclass
class _Outline:
    """What a part says about itself, apart from its records."""

    part: Part
    kind: str = "activity"
    sport: Sport = field(default_factory=Sport)
    sessions: dict[float, Sport] = field(default_factory=dict)  # start: sport
    beats: list[tuple[float, float]] = field(default_factory=list)  # time, heart rate
    unreadable: int = 0


def read_fit(data: bytes, request: Request) -> Iterator[Recording | str]:
    outlines = [_outline(part) for part in parts(data)]
    if all(outline.kind != "activity" for outline in outlines):
        raise InputError(f"it is a FIT {outlines[0].kind} file, not a recorded activity")
    outlines = [outline for outline in outlines if outline.kind == "activity"]
    sports = {outline.sport.name: outline.sport for outline in outlines if outline.sport.name}
    tracks = []
    for outline in outlines:
        if len(sports) == 1:
            outline.sport = outline.sport.filled_from(*sports.values())
        # Where another part or session may continue this one, its end must be seen.
        is_last = outline is outlines[-1] and len(outline.sessions) <= 1
        tracks += _tracks(outline, request.horizon if is_last else np.inf)

    faults = dict.fromkeys(outline.part.damage for outline in outlines if outline.part.damage)
    if not tracks:
        raise InputError("; ".join([*faults, "it has no recorded samples"]))
    beats = np.array([beat for outline in outlines for beat in outline.beats]).reshape(-1, 2)
    yield from (_recording(track, beats) for track in joined(tracks))
    yield from (f"{fault}; kept what was readable" for fault in faults)
    if unreadable := sum(outline.unreadable for outline in outlines):
        yield unreadable_note(unreadable)


def _outline(part: Part) -> _Outline:
    outline = _Outline(part)
    beat_clock = _BeatClock()
    for name, values, _ in part.summaries_and_beats():
        if name == "file_id":
            if isinstance(kind := values.get("type"), str) and kind != "activity":
                outline.kind = kind
                break
        elif name == "hr":
            outline.beats += beat_clock.beats(values)
        else:
            outline.sport = _sport(values).filled_from(outline.sport)
            if name == "session" and isinstance(values.get("start_time"), int):
                outline.sessions[values["start_time"]] = _sport(values)
    return outline


def _tracks(outline: _Outline, duration: float) -> list[Track]:
    """The records of each session, up to `duration`."""
    starts = sorted(outline.sessions) if len(outline.sessions) > 1 else []
    tracks = [Track(outline.sessions[start]) for start in starts] or [Track(outline.sport)]
    for message in outline.part.records_and_events({"timestamp", *_FIELDS}):
        values = message.values
        if not isinstance(time := values.get("timestamp"), int):
            outline.unreadable += message.name == "record"
            continue
        track = tracks[max(0, bisect_right(starts, time) - 1)]
        if message.name == "record":
            sample, unreadable = _sample(message)
            outline.unreadable += unreadable
            track.add(time, sample)
            if track.covers(duration):
                break
        elif values.get("event") == "timer" and "stop" in str(values.get("event_type")):
            track.pauses.append(time)
    return [track for track in tracks if track.time]


def _sample(record: Message) -> tuple[dict[str, float], int]:
    """A record's channels, and how many of its values are not numbers."""
    sample, unreadable = {}, 0
    # An app's own field serves only where the watch has none for that channel.
    for values in filter(None, (record.app_values, record.values)):
        for name, (channel, scale) in _FIELDS.items():
            if isinstance(value := values.get(name), (int, float)):
                sample[channel] = value * scale
            elif value is not None:
                unreadable += 1
    return sample, unreadable


def _recording(track: Track, beats: Float[np.ndarray, "beats 2"]) -> Recording:
    time = np.array(track.time)
    track.epoch = _EPOCH if time[clock.trusted(time)].min() >= _FIRST_DATE else None
    track.add_heart_rates(beats)
    return track.recording()


def _sport(values: dict[str, Any]) -> Sport:
    """fitdecode names every number that it knows, running among them."""
    main, kind = values.get("sport"), values.get("sub_sport")
    sport = Sport(f"FIT sport {main}") if isinstance(main, int) else sport_of(main)
    if kind in ("treadmill", "indoor_running") and main != "walking":
        sport = Sport("running")
    return sport._replace(is_indoor=sport_of(kind).is_indoor)


class _BeatClock:
    """Times the beats in `hr` messages, which a chest strap stores and uploads afterwards.

    One message ties the strap's clock, which ticks 1024 times a second, to a timestamp. The rest
    hold that clock's low 12 bits.
    """

    def __init__(self) -> None:
        self._zero: float | None = None
        self._ticks = 0

    def beats(self, stored: dict[str, Any]) -> list[tuple[float, float]]:
        rates, ticks = _numbers(stored.get("filtered_bpm")), _numbers(stored.get("event_timestamp"))
        if isinstance(stored.get("timestamp"), int):
            fraction = sum(_numbers(stored.get("fractional_timestamp"))) / 32768
            ticks = ticks or [0]
            self._zero = stored["timestamp"] + fraction - ticks[0] / 1024
        self._ticks = ticks[-1] if ticks else self._ticks
        packed = _numbers(stored.get("event_timestamp_12"))
        bits = sum((byte & 0xFF) << 8 * index for index, byte in enumerate(packed))
        for index in range(min(len(rates), len(packed) * 8 // 12)):
            self._ticks += ((bits >> 12 * index) - self._ticks) & 0xFFF
            ticks.append(self._ticks)
        if (zero := self._zero) is None:
            return []
        return [(zero + tick / 1024, rate) for tick, rate in zip(ticks, rates, strict=False)]


def _numbers(raw: object) -> list[int]:
    return [x for x in (raw if isinstance(raw, tuple) else (raw,)) if isinstance(x, int)]
