"""Looking back over a whole history, from the filtered distributions of the delay.

Given that a segment ends at activity n, later data say nothing more about its length: that has
the filtered distribution of the delay at n. A segmentation's posterior probability is therefore
the product of one filtered probability per segment, and everything here follows from that.
"""

import numpy as np
from jaxtyping import Bool, Float, Int


def smooth(delay: Int[np.ndarray, "N B"], weight: Float[np.ndarray, "N B"]) -> np.ndarray:
    """The probability of each slot's delay given all N activities, with shape (N, B).

    A particle keeps its slot for life, so it descends from the same slot one activity earlier.
    """
    smoothed = weight.copy()
    for n in range(len(delay) - 2, -1, -1):
        opens = delay[n + 1] == 1
        later = smoothed[n + 1]
        smoothed[n] = np.where(opens, 0.0, later) + later[opens].sum() * weight[n]
    return smoothed


def best_changepoints(
    delay: Int[np.ndarray, "N B"], log_weight: Float[np.ndarray, "N B"]
) -> Int[np.ndarray, " changes"]:
    """The starts of the segments, the first left out, in the most probable segmentation."""
    count = len(delay)
    best = np.zeros(count + 1)  # best[n]: of the first n activities, given a change after them
    start = np.zeros(count + 1, int)
    for n in range(1, count + 1):
        starts = n - delay[n - 1]
        candidates = best[starts] + log_weight[n - 1]
        best[n], start[n] = candidates.max(), starts[candidates.argmax()]
    found = [start[count]]
    while found[-1] > 0:
        found.append(start[found[-1]])
    return np.array(found[-2::-1] if len(found) > 1 else [], int)


def draw_segmentations(
    delay: Int[np.ndarray, "N B"],
    weight: Float[np.ndarray, "N B"],
    draws: int,
    generator: np.random.Generator,
) -> Bool[np.ndarray, "draws N"]:
    """Independent posterior draws of which activities open a segment."""
    opens = np.zeros((draws, len(delay)), bool)
    ending = np.arange(draws)
    for n in range(len(delay) - 1, -1, -1):
        lengths = generator.choice(delay[n], len(ending), p=weight[n] / weight[n].sum())
        opens[ending, n + 1 - lengths] = True
        ending = np.flatnonzero(opens[:, n])
    return opens
