"""Histories with a known answer, made from a real one: shuffled, or with rises planted in it.

Nothing here depends on the detector, so a peer can be put through the same trials.
"""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxcp.errors import InputError
from jaxcp.model.arrays import as_count
from jaxcp.readers.activities import Activities
from jaxcp.study.draws import Keys
from jaxcp.text import printable

__all__ = ["placements", "planted", "share_found", "shuffled"]


def shuffled(activities: Activities, *, seed: int = 0, replicate: int = 0) -> Activities:
    """The order that a study gives this replicate. Dates stay in order; all else moves along."""
    key = Keys.of(jax.random.PRNGKey(seed), replicate).data
    order = np.asarray(jax.random.permutation(key, len(activities)))
    return dataclasses.replace(
        activities,
        values=activities.values[order],
        ids=tuple(activities.ids[n] for n in order),
        indoor=activities.indoor and tuple(activities.indoor[n] for n in order),
    )


def placements(
    count: int, *, start: int = 40, length: int = 5, every: int = 40, offsets: int = 10
) -> list[Int[np.ndarray, " rises"]]:
    """For each offset that has room in `count` activities, the indices at which rises begin."""
    start, every = as_count("start", start, least=0), as_count("every", every, least=1)
    if as_count("length", length, least=1) >= every:
        raise InputError(f"length must be below every, {every}, or the rises would join up")
    if as_count("offsets", offsets, least=1) > every:
        raise InputError(f"offsets must be at most every, {every}, or some would be equal")
    if count < start + length:
        raise InputError(
            f"a rise of {length} activities from index {start} on does not fit in {count}"
        )
    firsts = start + np.arange(offsets) * every // offsets
    return [np.arange(n, count - length + 1, every) for n in firsts if n + length <= count]


def planted(
    activities: Activities,
    starts: Int[np.ndarray, " rises"],
    *,
    channel: str | int,
    rise: float,
    length: int = 5,
) -> Activities:
    """A copy with `rise` added to one channel, in `length` activities from each of `starts`."""
    values, column = activities.values.astype(float), channel_index(activities, channel)
    for first in starts:
        if not 0 <= first <= len(values) - length:
            raise InputError(f"a rise of {length} at index {first} does not fit in {len(values)}")
        values[first : first + length, :, column] += rise
    return dataclasses.replace(activities, values=values)


def share_found(
    statistic: Callable[[Activities], Float[np.ndarray, " N"]],
    activities: Activities,
    *,
    level: float,
    channel: str | int,
    rise: float,
    start: int = 40,
    length: int = 5,
    every: int = 40,
    offsets: int = 10,
) -> float:
    """The share of all planted rises at whose last activity `statistic` is above `level`."""
    last = []
    for at in placements(len(activities), start=start, length=length, every=every, offsets=offsets):
        history = planted(activities, at, channel=channel, rise=rise, length=length)
        last.extend(np.asarray(statistic(history))[at + length - 1])
    if np.isnan([level, *last]).any():
        raise InputError("the level, or the statistic at the end of a rise, is NaN")
    return float(np.mean(np.array(last) > level))


def channel_index(activities: Activities, channel: str | int) -> int:
    names = list(activities.channels)
    if channel not in (*names, *range(len(names))):
        raise InputError(printable(f"channel: {channel!r:.60} is not in {', '.join(names):.200}"))
    index = names.index(channel) if isinstance(channel, str) else channel
    if np.isnan(activities.values[..., index]).all():
        raise InputError(printable(f"channel: no activity has {names[index]}"))
    return index
