"""One activity as its file has it: what every format's reader returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from jaxtyping import Float, Int

from jaxcp.readers.sports import Sport

Samples = Float[np.ndarray, " samples"]
Rows = Int[np.ndarray, " samples"]


@dataclass
class Recording:
    """Samples in file order, in standard units, unchecked.

    Attributes:
        time: Seconds since `epoch`.
        series: Channels. Those of sports data may include "distance", "latitude" and "longitude",
            from which speed may be derived. NaN is missing.
        epoch: The moment at which `time` is zero: naive if the file has local times with no
            zone, and None if it has no date.
        label: The activity's label in a long table.
        pauses: Times at which the recording was stopped.
        notes: Warnings for the user.
        utc_offsets: How far each sample's local clock was ahead of UTC, if the file says.
        is_sport: These are sports data, to which the rules about ranges, speed and twins apply.
        is_aligned: The activity starts at time zero, rather than at its first sample.
        is_gridded: The samples are bins already, to be kept as they are.
        lacks_speed_unit: Nothing says that its speed is in metres a second.
    """

    time: Samples
    series: dict[str, Samples]
    epoch: datetime | None = None
    sport: Sport = field(default_factory=Sport)
    label: str | None = None
    pauses: Sequence[float] = ()
    notes: list[str] = field(default_factory=list)
    utc_offsets: Samples | None = None
    is_sport: bool = True
    is_aligned: bool = False
    is_gridded: bool = False
    lacks_speed_unit: bool = False


def interleaved(
    parts: Sequence[tuple[Samples, Mapping[str, Samples]]],
) -> tuple[Samples, dict[str, Samples]]:
    """Put series that each have times of their own on one list of sorted times."""
    time = np.concatenate([np.empty(0), *(times for times, _ in parts)])
    order = np.argsort(time, kind="stable")
    series = {}
    for name in dict.fromkeys(name for _, given in parts for name in given):
        pieces = [given.get(name, np.full(len(times), np.nan)) for times, given in parts]
        series[name] = np.concatenate(pieces)[order]
    return time[order], series
