"""What each activity gave, and looking back over a whole history of those.

Given that a segment ends at activity n, later data say nothing more about its length: that has
the filtered distribution of the delay at n. A particle keeps its slot for life, so it descends from
the same slot one activity earlier, or in part from the slot of a particle that was merged into it.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcp.model.arrays import AnyArray, is_traced
from jaxcp.smc.sample import Reading


class Record(NamedTuple):
    delay: Int[AnyArray, "*N B"]
    log_weight: Float[AnyArray, "*N B"]
    member: Float[AnyArray, "*N B"]  # the probability, given each delay, that it is not a one-off
    inherited: Float[
        AnyArray, "*N B"
    ]  # the share of each weight that came from the slot of delay 1
    leader: Int[AnyArray, "*N"]  # the delay in the best segmentation so far
    log_evidence: Float[AnyArray, "*N"]
    dropped: Float[AnyArray, "*N"]
    path: Reading | None

    def recent_change(self, within: int) -> Float[AnyArray, "*N"]:
        """P(delay <= within), in NumPy unless the record is traced."""
        xp: Any = jnp if is_traced(self) else np
        return xp.minimum(xp.sum(xp.exp(self.log_weight) * (self.delay <= within), axis=-1), 1.0)


class Hindsight(NamedTuple):
    """Probabilities given all N activities."""

    opens: Float[np.ndarray, " N"]
    one_off: Float[np.ndarray, " N"]
    moved: Float[np.ndarray, " N"]  # that the true delay was the one merged away


def look_back(record: Record) -> Hindsight:
    smoothed, opens = np.exp(record.log_weight), record.delay == 1
    for n in range(len(smoothed) - 1, 0, -1):
        returned = smoothed[n] * record.inherited[n]
        carried = np.where(opens[n], returned.sum(), smoothed[n] - returned)
        smoothed[n - 1] = carried + smoothed[n, opens[n]].sum() * smoothed[n - 1]
    parts = (opens, 1 - record.member, record.inherited)
    return Hindsight(*(np.minimum(np.sum(smoothed * part, axis=1), 1.0) for part in parts))


def best_changepoints(record: Record) -> Int[np.ndarray, " changes"]:
    """The starts of the segments, the first left out, in the most probable segmentation."""
    starts = [len(record.leader)]
    while starts[-1] > 0:
        starts.append(starts[-1] - int(record.leader[starts[-1] - 1]))
    return np.array(starts[-2:0:-1], int)


def draw_segmentations(
    record: Record, draws: int, generator: np.random.Generator
) -> Bool[np.ndarray, "draws N"]:
    """Independent posterior draws of which activities open a segment."""
    opens = np.zeros((draws, len(record.delay)), bool)
    slots, ending = np.zeros(draws, int), np.ones(draws, bool)
    for n in range(len(record.delay) - 1, -1, -1):
        weight, fresh = np.exp(record.log_weight[n].astype(float)), record.delay[n] == 1
        slots[ending] = generator.choice(len(weight), ending.sum(), p=weight / weight.sum())
        opens[:, n] = ending = fresh[slots]
        slots[generator.random(draws) < record.inherited[n, slots]] = fresh.argmax()
    return opens
