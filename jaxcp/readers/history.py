"""Putting activities together: which count, in what order, under which ids."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from jaxcp import limits
from jaxcp.errors import InputError
from jaxcp.readers import identity
from jaxcp.readers.activities import Activities, Skipped
from jaxcp.readers.channels import in_standard_order
from jaxcp.readers.grid import Gridded, grid
from jaxcp.readers.recording import Recording
from jaxcp.readers.request import Request
from jaxcp.readers.sources import Source
from jaxcp.text import counted, printable

_REASONS_SHOWN = 5
_MOST_IN_A_DAY = 50  # bounds the search for a twin


class OtherSportError(InputError):
    """There is nothing to return, and some activity was left out for its sport."""


@dataclass
class _Entry:
    id: str
    long_id: str
    file: int
    sport: str | None
    gridded: Gridded

    @property
    def run(self) -> identity.Run:
        return identity.Run(self.id, self.gridded.start, self.gridded.series)


class History:
    """Takes recordings one at a time, keeping only their bins, and then builds `Activities`."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self._entries: list[_Entry] = []
        self._skipped: list[Skipped] = []
        self._warnings: list[str] = []
        self._other_sports: list[tuple[datetime | None, str]] = []
        self._files = self._values = 0

    def skip(self, name: str, reason: str) -> None:
        self._skipped.append(Skipped(name, reason))

    def add_file(self, source: Source, items: list[Recording | str]) -> None:
        """Take what a format's reader yielded: activities, and warnings about the file."""
        recordings = [item for item in items if isinstance(item, Recording)]
        self._warnings += [f"{source.name}: {item}" for item in items if isinstance(item, str)]
        self._files += 1
        if not recordings:
            self.skip(source.name, "it has no samples")
        for number, recording in enumerate(recordings, start=1):
            if len(recordings) == 1:
                recording.sport = source.sport or recording.sport
            if recording.label is not None:
                self._add(recording, recording.label, f"{source.path}:{recording.label}")
            else:
                part = f"#{number}" if len(recordings) > 1 else ""
                self._add(recording, source.name + part, source.path + part)

    def _add(self, recording: Recording, name: str, long_name: str) -> None:
        """Grid a recording or list it as left out. `long_name` serves if `name` is not unique."""
        try:
            gridded = grid(recording, self.request)
        except InputError as error:
            self.skip(name, str(error))
            return
        sport, wanted = recording.sport, self.request.sport
        if sport and wanted and sport != wanted:
            self._other_sports.append((gridded.start, sport))
            self.skip(name, f"its sport is {sport}, not {wanted}")
        elif not gridded.series:
            self.skip(name, self._why_empty(gridded))
        else:
            self._values += sum(map(len, gridded.series.values()))
            self._entries.append(_Entry(name, long_name, self._files, sport, gridded))

    def check_size(self) -> None:
        _check_values(self._values)

    def finish(self) -> Activities:
        entries = self._without_twins(self._without_other_sports(self._ordered()))
        if not entries:
            raise self._nothing_left()
        ids = identity.unique_ids([e.id for e in entries], [e.long_id for e in entries])
        starts = tuple(e.gridded.start and identity.as_utc(e.gridded.start) for e in entries)
        present = in_standard_order(c for entry in entries for c in entry.gridded.series)
        channels = tuple(self.request.channels or present)
        self._warn(entries, absent=[c for c in channels if c not in present])
        values = _stack(entries, channels)
        step, bins = self.request.step, values.shape[1]
        duration = self.request.duration if bins == self.request.bins else bins * step
        return Activities(
            values, ids, channels, starts, step, duration, (*self._skipped,), (*self._warnings,)
        )

    def _ordered(self) -> list[_Entry]:
        """By start time; those with no date follow, file by file, in natural order."""

        def key(entry: _Entry) -> tuple[object, ...]:
            return _seconds(entry.gridded.start), identity.natural_key(entry.long_id)

        return sorted(self._entries, key=key)

    def _without_other_sports(self, entries: list[_Entry]) -> list[_Entry]:
        """Leave out a file that states no sport if its twin states another."""
        others = sorted((_seconds(start), sport) for start, sport in self._other_sports if start)
        moments = [moment for moment, _ in others]
        kept = []
        for entry in entries:
            start = _seconds(entry.gridded.start)
            first = bisect_left(moments, start - identity.SAME_START)
            if entry.sport is None and first < bisect_right(moments, start + identity.SAME_START):
                self.skip(entry.id, f"another file has the same activity as {others[first][1]}")
            else:
                kept.append(entry)
        return kept

    def _without_twins(self, entries: list[_Entry]) -> list[_Entry]:
        """Of two files with one run, keep the one with more values."""
        kept: list[_Entry] = []
        shelves: defaultdict[object, list[int]] = defaultdict(list)
        for entry in entries:
            keys = identity.shelves(entry.run)
            nearby = (i for key in keys for i in shelves[key][-_MOST_IN_A_DAY:])
            twin = next((i for i in nearby if self._are_twins(kept[i], entry)), None)
            if twin is None:
                shelves[keys[0]].append(len(kept))
                kept.append(entry)
                continue
            kept[twin], loser = sorted([kept[twin], entry], key=_richness, reverse=True)
            winner = kept[twin].long_id if kept[twin].id == loser.id else kept[twin].id
            self.skip(loser.id, f"it is the same run as {winner}")
        return sorted(kept, key=lambda entry: _seconds(entry.gridded.start))

    def _are_twins(self, a: _Entry, b: _Entry) -> bool:
        return a.file != b.file and identity.same_run(a.run, b.run, step=self.request.step)

    def _warn(self, entries: list[_Entry], absent: list[str]) -> None:
        for entry in entries:
            self._warnings += [f"{entry.id}: {note}" for note in entry.gridded.notes]
        refused = sum((entry.gridded.impossible for entry in entries), Counter[str]())
        for channel, count in refused.items():
            self._warnings.append(f"left out {_impossible_values(channel, count)} as missing")
        self._warnings += [f"no activity has {channel}: it is all missing" for channel in absent]
        undated = sum(entry.gridded.start is None for entry in entries)
        if 0 < undated < len(entries):
            self._warnings.append(f"activities with no date are placed last: {undated:,}")

    def _why_empty(self, gridded: Gridded) -> str:
        what = " or ".join(self.request.channels or ["values"])
        causes = [_impossible_values(c, n) for c, n in (+gridded.impossible).items()]
        reason = f"it has no {what} in its first {self.request.duration:g} s"
        return f"{reason}, other than {' and '.join(causes)}" if causes else reason

    def _nothing_left(self) -> InputError:
        reasons = [f"{name}: {reason}" for name, reason in self._skipped[:_REASONS_SHOWN]]
        if more := len(self._skipped[_REASONS_SHOWN:]):
            reasons.append(f"and {more:,} more")
        message = "; ".join(reasons)
        if len(reasons) != 1:
            message = f"no activity could be read: {message or 'there are no files'}"
        if self._other_sports:
            return OtherSportError(printable(f"{message} (--sport chooses)"))
        return InputError(printable(message))


def _seconds(start: datetime | None) -> float:
    return identity.as_utc(start).timestamp() if start else np.inf


def _richness(entry: _Entry) -> tuple[float, bool]:
    """The number of values, with a derived speed worth half, and then a known time zone."""
    gridded = entry.gridded
    values = {name: float((~np.isnan(x)).sum()) for name, x in gridded.series.items()}
    discount = 0 if gridded.has_recorded_speed else values.get("speed", 0) / 2
    return sum(values.values()) - discount, bool(gridded.start and gridded.start.tzinfo)


def _impossible_values(channel: str, count: int) -> str:
    return counted(count, f"impossible {channel} value")


def _check_values(count: int) -> None:
    if count > limits.RESULT_VALUES:
        raise InputError(
            f"the result would exceed the limit of {limits.RESULT_VALUES:,} values; "
            "use a longer step or a shorter duration"
        )


def _stack(entries: list[_Entry], channels: tuple[str, ...]) -> np.ndarray:
    bins = max(len(x) for entry in entries for x in entry.gridded.series.values())
    _check_values(len(entries) * bins * len(channels))
    values = np.full((len(entries), bins, len(channels)), np.nan)
    for activity, entry in zip(values, entries, strict=True):
        for channel, series in entry.gridded.series.items():
            activity[: len(series), channels.index(channel)] = series
    return values
