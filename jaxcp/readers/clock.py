"""Finding an activity's real start among wild and backward timestamps."""

import numpy as np
from jaxtyping import Bool

from jaxcp.readers.recording import Samples

DAY = 86_400.0
_LONG_WAIT = 600.0


def trusted(time: Samples) -> Bool[np.ndarray, " samples"]:
    """Which timestamps to believe. The earliest of them is the activity's start."""
    first, last = _main_stretch(np.unique(time))
    inside = (time >= first) & (time <= last)
    early = inside & (time < _first_in_line(time[inside]))
    # A few samples from before the first are faults. Many mean that the file is not sorted.
    return inside & ~early if early.sum() <= inside.sum() / 4 else inside


def _main_stretch(ticks: Samples) -> tuple[float, float]:
    """The first and last of the sorted, distinct times that belong to the activity."""
    if len(ticks) < 3:
        return ticks[0], ticks[-1]
    gaps = np.diff(ticks)
    wide = 100 * np.quantile(gaps, 0.5, method="lower")
    stretches = np.split(ticks, np.flatnonzero(gaps > max(DAY / 2, wide)) + 1)
    longest = max(map(len, stretches))
    main = next(stretch for stretch in stretches if len(stretch) > longest / 2)
    # A lone sample long before the rest was stamped before the watch had set its clock.
    is_stray = len(main) > 2 and main[1] - main[0] > max(_LONG_WAIT, wide)
    return main[int(is_stray)], main[-1]


def _first_in_line(time: Samples) -> float:
    """The first time in the file that does not run ahead of those that follow it."""
    for index, moment in enumerate(time[:5]):
        following = time[index + 1 : index + 6]
        if not following.size or moment <= np.median(following):
            return moment
    return time.min()
