"""One activity as its file has it: what every format's reader returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from jaxtyping import Float

Samples = Float[np.ndarray, " samples"]


@dataclass
class Recording:
    """Samples in file order, in standard units, unchecked.

    Attributes:
        time: Seconds since `epoch`.
        series: Channels, and also "distance", "latitude" and "longitude", from which speed may be
            derived. NaN is missing.
        epoch: The moment at which `time` is zero: naive if the file has local times with no
            zone, and None if it has no date.
        sport: As `sport_name` gives it.
        label: The activity's label in a long table.
        pauses: Times at which the recording was stopped.
        notes: Warnings for the user.
        is_gridded: The samples are bins already, to be kept as they are.
    """

    time: Samples
    series: dict[str, Samples]
    epoch: datetime | None = None
    sport: str | None = None
    label: str | None = None
    pauses: Sequence[float] = ()
    notes: list[str] = field(default_factory=list)
    is_gridded: bool = False
