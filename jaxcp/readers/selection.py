"""Which activities count: those of the wanted sport, each once."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from jaxcp.readers import identity
from jaxcp.readers.entry import Entry
from jaxcp.readers.speed import RUNNING_SPEEDS

Skip = Callable[[str, str], None]  # takes an id, and why it is left out

_MOST_IN_A_DAY = 50  # bounds the search for a twin
_USUAL_SPEEDS = {"running": RUNNING_SPEEDS, "cycling": (3.5, 15.0), "walking": (0.5, 2.2)}  # m/s
_UNITS = {"speed": "m/s", "heart_rate": "bpm"}


class Likeness:
    """What the athlete's activities of one sport are like, to judge those marked "Other"."""

    def __init__(self, entries: Sequence[Entry], sport: str) -> None:
        known = [entry.gridded.typical for entry in entries if entry.sport.name == sport]
        speeds, rates = ([each[c] for each in known if each.get(c, 0) > 0] for c in _UNITS)
        self._sport = sport
        self._needs_speed = 2 * len(speeds) > len(known)
        self._ranges = {"speed": _USUAL_SPEEDS[sport]} if sport in _USUAL_SPEEDS else {}
        if speeds:
            slow, fast = np.quantile(speeds, [0.1, 0.9])
            self._ranges["speed"] = 0.75 * slow, 1.35 * fast
        if rates:
            low, high = np.quantile(rates, [0.1, 0.9])
            self._ranges["heart_rate"] = low - 25, high + 25

    def objection(self, entry: Entry) -> str | None:
        """Why an activity is not of this sport, or None if it may be."""
        typical, unlike = entry.gridded.typical, f"is unlike {self._sport}"
        if self._needs_speed and not typical.get("speed", 0) > 0:
            return f"its sport is not stated, and its lack of speed {unlike}"
        for channel, (low, high) in self._ranges.items():
            if (value := typical.get(channel, np.nan)) < low or value > high:
                measured = f"{channel} of {value:.3g} {_UNITS[channel]}"
                return f"its sport is not stated, and its {measured} {unlike}"
        return None


def without_other_sports(
    entries: Sequence[Entry], others: Sequence[tuple[float, str]], skip: Skip
) -> list[Entry]:
    """Leave out a file that states no sport if it starts with one of `others`, which do."""
    others = sorted(other for other in others if np.isfinite(other[0]))
    moments = [moment for moment, _ in others]
    kept = []
    for entry in entries:
        first = bisect_left(moments, entry.moment - identity.SAME_START)
        has_twin = first < bisect_right(moments, entry.moment + identity.SAME_START)
        if entry.is_sport and entry.sport.name is None and has_twin:
            skip(entry.id, f"another file has the same activity as {others[first][1]}")
        else:
            kept.append(entry)
    return kept


def without_twins(entries: Sequence[Entry], step: float, skip: Skip) -> list[Entry]:
    """Of two files with one run, keep the one with more values."""

    def are_twins(a: Entry, b: Entry) -> bool:
        return a.file != b.file and identity.same_run(a.run, b.run, step=step)

    kept: list[Entry] = []
    shelves: defaultdict[object, list[int]] = defaultdict(list)
    for entry in entries:
        keys = identity.shelves(entry.run)
        nearby = (i for key in keys for i in shelves[key][-_MOST_IN_A_DAY:])
        twin = next((i for i in nearby if are_twins(kept[i], entry)), None)
        if twin is None:
            shelves[keys[0]].append(len(kept))
            kept.append(entry)
            continue
        winner, loser = sorted([kept[twin], entry], key=_richness, reverse=True)
        kept[twin], winner.sport = winner, winner.sport.filled_from(loser.sport)
        name = winner.long_id if winner.id == loser.id else winner.id
        is_run = winner.is_sport and winner.sport.name in (None, "running")
        skip(loser.id, f"it is the same {'run' if is_run else 'activity'} as {name}")
    return sorted(kept, key=lambda entry: entry.moment)


def _richness(entry: Entry) -> tuple[float, bool]:
    """The number of values, with a derived speed worth half, and then a known time zone."""
    gridded = entry.gridded
    values = {name: float((~np.isnan(x)).sum()) for name, x in gridded.series.items()}
    discount = 0 if gridded.has_recorded_speed else values.get("speed", 0) / 2
    return sum(values.values()) - discount, bool(gridded.start and gridded.start.tzinfo)
