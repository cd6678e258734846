"""What reading returns."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class Skipped(NamedTuple):
    """A file or an activity that was left out, and why."""

    id: str
    reason: str


@dataclass(frozen=True, eq=False)
class Activities:
    """N activities in order, on one time grid of T bins, as `read` gives them.

    Attributes:
        values: The bins' means (N, T, P), with NaN where missing. Bin t begins `t * step` seconds
            in.
        ids: Each activity's label in its table, or else the name of its file. No two are equal.
        channels: The names along the last axis of `values`.
        starts: The time of each activity's first sample in UTC, or None if it has no date. A period
            starts when it does on the clock, and keeps that clock's offset from UTC.
        step: Seconds per bin.
        duration: Seconds read from the start of each activity.
        skipped: Everything that was left out whole, each with its `id` and `reason`.
        warnings: What was dropped from, or assumed about, the activities that were kept.
        indoor: Whether each activity was indoors, or None where its file does not say. It is empty
            if no file says.
        explanation: Lines that say what each column of each table was taken for, and why.
    """

    values: Float[np.ndarray, "activities time channels"]
    ids: tuple[str, ...]
    channels: tuple[str, ...]
    starts: tuple[datetime | None, ...]
    step: float
    duration: float
    skipped: tuple[Skipped, ...] = ()
    warnings: tuple[str, ...] = ()
    indoor: tuple[bool | None, ...] = ()
    explanation: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        is_stale = len(self.indoor) != len(self.ids)  # a copy with other activities left it behind
        if is_stale or set(self.indoor) == {None}:
            object.__setattr__(self, "indoor", ())

    def __len__(self) -> int:
        return len(self.ids)
