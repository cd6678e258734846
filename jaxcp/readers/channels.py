"""The standard channels, and the values that each can really take."""

import math
from collections.abc import Collection, Iterable

import numpy as np
from jaxtyping import Bool, Float

PLAUSIBLE = {
    "heart_rate": (25.0, 250.0),  # beats a minute
    "speed": (0.0, 50.0),  # metres a second
    "cadence": (0.0, 300.0),  # strides, steps or turns a minute, as recorded
    "altitude": (-450.0, 9_000.0),  # metres
    "power": (0.0, 3_000.0),  # watts
}
STANDARD = tuple(PLAUSIBLE)
ON_FOOT = ("running", "walking", "hiking")

_TOP_SPEED_ON_FOOT = 12.5  # the fastest sprinter's peak


def plausible_range(channel: str, sport: str | None = "running") -> tuple[float, float]:
    """The lowest and highest real value of a channel. Other than standard channels have none."""
    if channel == "speed" and sport in ON_FOOT:
        return 0.0, _TOP_SPEED_ON_FOOT
    return PLAUSIBLE.get(channel, (-math.inf, math.inf))


def impossible(
    channel: str, values: Float[np.ndarray, "*shape"] | float, sport: str | None = "running"
) -> Bool[np.ndarray, "*shape"]:
    """Which values are infinite or out of range. NaN is missing, not impossible."""
    low, high = plausible_range(channel, sport)
    return np.isinf(values) | np.less(values, low) | np.greater(values, high)


def are_of_sport(channels: Collection[str]) -> bool:
    """Whether channels are those of sports data, where their names are all there is to go by."""
    names = set(channels)
    return bool(names & {"heart_rate", "cadence"}) or ("speed" in names and names <= set(STANDARD))


def in_standard_order(channels: Iterable[str]) -> tuple[str, ...]:
    """The standard channels first, then the others as they came, each once."""
    given = dict.fromkeys(channels)
    return (*(c for c in STANDARD if c in given), *(c for c in given if c not in STANDARD))
