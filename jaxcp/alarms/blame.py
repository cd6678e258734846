"""The channel and the steps that make an activity unusual."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcp.alarms.calibration import Scale
from jaxcp.alarms.noise import Noise
from jaxcp.alarms.statistics import Judged

_LENGTHS = 64  # of the stretches that are tried


class Blame(NamedTuple):
    """Where an activity differs most from the recent ones.

    Attributes:
        channel: The channel's index.
        start: The first step of the unusual stretch.
        stop: One past its last step, as for a slice.
        kind: "higher", "lower", or "erratic" if it is off in both directions.
        size: The mean difference there in the channel's unit; if erratic, its root mean square.
    """

    channel: int
    start: int
    stop: int
    kind: str
    size: float


def blame_for(
    noise: Noise, scale: Scale, residuals: Float[np.ndarray, "n T P refs"], found: Judged, n: int
) -> Blame | None:
    """Of the activity in row n; None if nothing in it could be judged.

    The channel must be off both as it stands and beside the values that came before it.
    """
    reference = found.reference[n, np.argmax(scale.score(np, found.statistics[n]))]
    own = residuals[n, ..., reference]
    seen = ~np.isnan(own) & np.isfinite(noise.sd)
    if not seen.any():
        return None
    raw, starts, stops, is_level = _scan(np.where(seen, own / noise.total_sd, 0.0), seen)
    white, *_ = _scan(found.innovations[n, ..., reference], seen)
    p = int(np.argmax(np.where(seen.any(axis=0), np.minimum(raw, white), -np.inf)))
    steps = starts[p] + np.flatnonzero(seen[starts[p] : stops[p], p])
    mean, spread = own[steps, p].mean(), np.sqrt(np.mean(own[steps, p] ** 2))
    kind = "erratic" if not is_level[p] else "higher" if mean > 0 else "lower"
    return Blame(p, int(steps[0]), int(steps[-1]) + 1, kind, float(mean if is_level[p] else spread))


def _scan(z: Float[np.ndarray, "T P"], seen: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each channel, the stretch with the largest likelihood ratio for a new mean or variance.

    The results are that ratio's logarithm, the start, the stop, and whether it is the mean.
    """
    lengths = np.unique(np.geomspace(1, len(z), _LENGTHS).round().astype(int))
    starts = np.concatenate([np.arange(len(z) - length + 1) for length in lengths])
    stops = starts + np.repeat(lengths, len(z) - lengths + 1)
    z = np.clip(z, -1e6, 1e6)
    sums = np.pad(np.cumsum([seen, z, z**2], axis=1), [(0, 0), (1, 0), (0, 0)])
    count, total, square = sums[:, stops] - sums[:, starts]
    level, variance = total**2 / np.maximum(count, 1), np.maximum(square / np.maximum(count, 1), 1)
    ratio = np.where(count > 0, np.maximum(level, count * (variance - 1 - np.log(variance))), -1.0)
    best, channels = ratio.argmax(axis=0), np.arange(z.shape[1])
    is_level = level[best, channels] >= square[best, channels] / 2
    place = np.where(is_level, np.where(count > 0, level, -1.0).argmax(axis=0), best)
    return ratio[best, channels] / 2, starts[place], stops[place], is_level
