"""Histories with a known answer, made from a real one: shuffled, or with rises planted in it.

Nothing here depends on the detector, so a peer can be put through the same trials.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxcp.errors import InputError
from jaxcp.model.arrays import as_count
from jaxcp.readers.activities import Activities
from jaxcp.study.draws import Keys
from jaxcp.text import printable

__all__ = ["placements", "planted", "share_found", "shuffled"]


class Placement(NamedTuple):
    """One planted copy of a history: the size of its rises, and where they begin."""

    rise: float
    starts: Int[np.ndarray, " rises"]


def shuffled(activities: Activities, *, seed: int = 0, replicate: int = 0) -> Activities:
    """Put activities in the random order that a study with `data.shuffle` gives a replicate.

    Args:
        activities: a history of N activities.
        seed: the study's `seed`.
        replicate: the replicate's number, from 0.

    Returns:
        A copy in that order. Dates stay in order, and all else moves with its activity.

    Example:
        >>> from jaxcp.study import planting
        >>> values, ids = np.arange(6.0).reshape(6, 1, 1), tuple("abcdef")
        >>> runs = jaxcp.Activities(values, ids, ("pace",), (None,) * 6, 1.0, 1.0)
        >>> mixed = planting.shuffled(runs, replicate=1)
        >>> mixed.ids != ids, sorted(mixed.ids) == list(ids)
        (True, True)
    """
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
    """Where a study plants its rises.

    Args:
        count: the number of activities in the history.
        start: the index at which the earliest rise begins.
        length: the consecutive activities in a rise. It must be below `every`.
        every: the activities from the start of one rise to the next.
        offsets: how many copies of the history to make. Their first rises are spread evenly over
            the `every` activities from `start` on.

    Returns:
        For each copy that has room for a rise, the indices at which its rises begin.

    Example:
        >>> jaxcp.study.planting.placements(100, offsets=2)
        [array([40, 80]), array([60])]
    """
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
    """Add rises to one channel of a history.

    Args:
        activities: a history of N activities.
        starts: (rises,), the index at which each rise begins.
        channel: the channel's name or index.
        rise: what is added to each of its values, in its units.
        length: the consecutive activities in a rise.

    Returns:
        A copy with those rises.

    Example:
        >>> from jaxcp.study import planting
        >>> values, ids = np.arange(6.0).reshape(6, 1, 1), tuple("abcdef")
        >>> runs = jaxcp.Activities(values, ids, ("pace",), (None,) * 6, 1.0, 1.0)
        >>> planting.planted(runs, [2], channel="pace", rise=10, length=2).values.ravel().tolist()
        [0.0, 1.0, 12.0, 13.0, 4.0, 5.0]
    """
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
    """The power of any detector: how many planted rises it has noticed by their last activity.

    Args:
        statistic: the detector, as a function from `Activities` to N numbers.
        activities: the untouched history of N activities.
        level: a rise is found if the statistic at its last activity is above this.
        channel: the name or index of the channel that rises.
        rise: what is added to each of its values, in its units.
        start: the index at which the earliest rise begins.
        length: the consecutive activities in a rise. It must be below `every`.
        every: the activities from the start of one rise to the next.
        offsets: how many copies of the history to make. Their first rises are spread evenly over
            the `every` activities from `start` on.

    Returns:
        The share of all the rises, in all the copies, that were found.

    Example:
        >>> from jaxcp.study import planting
        >>> values, ids = np.arange(6.0).reshape(6, 1, 1), tuple("abcdef")
        >>> runs = jaxcp.Activities(values, ids, ("pace",), (None,) * 6, 1.0, 1.0)
        >>> where = {"channel": 0, "start": 1, "length": 1, "every": 2, "offsets": 1}
        >>> planting.share_found(lambda x: x.values.ravel(), runs, level=12, rise=10, **where) * 3
        2.0
    """
    each = placements(len(activities), start=start, length=length, every=every, offsets=offsets)
    copies = (planted(activities, at, channel=channel, rise=rise, length=length) for at in each)
    return share_above(level, zip(each, map(statistic, copies), strict=True), length)


def share_above(
    level: float, trials: Iterable[tuple[np.ndarray, np.ndarray]], length: int
) -> float:
    """The same from trials, each of which is where its rises begin and the statistic."""
    last = [x for at, statistic in trials for x in np.asarray(statistic)[at + length - 1]]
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
