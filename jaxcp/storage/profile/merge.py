"""Adding runs to a history: which of them are new, and where they go."""

import dataclasses
import itertools
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcp.errors import InputError
from jaxcp.readers import identity
from jaxcp.readers.activities import Activities, Skipped
from jaxcp.readers.channels import are_of_sport

_DISTINCTIVE = 10  # different values: no two runs share so many by chance
_QUALIFIER = re.compile(r"^.*[:/\\]| \(\d+\)$")  # what `unique_ids` adds to a name


class Merged(NamedTuple):
    """The new history, and the ids in it of the runs that were given."""

    activities: Activities
    added: list[str]
    improved: list[str]  # known already, but now with more values or a date
    known: list[str]


class _Row(NamedTuple):
    id: str
    start: datetime | None
    values: Float[np.ndarray, "T P"]
    indoor: bool | None = None


def merge(history: Activities, new: Activities) -> Merged:
    """Both must have the same step and channels. No run of the history changes its id."""
    rows = _rows(history)
    added: list[tuple[int, _Row]] = []
    improved, known = [], []
    arrivals = _rows(_padded(new, history.values.shape[1]))
    twins = [_twin_of(row, history) for row in arrivals]
    for n, (row, twin) in enumerate(zip(arrivals, twins, strict=True)):
        if twin is None:
            following = next((later for later in twins[n:] if later is not None), len(history))
            added.append((following, row))
        elif better := _better(rows[twin], row):
            rows[twin] = better
            improved.append(better.id)
        else:
            known.append(rows[twin].id)

    names = [*history.ids, *(row.id for _, row in added)]
    ids = identity.unique_ids(names, names)[len(history) :]
    is_one_sequence = _is_sequence(history.ids) and _is_sequence(
        sorted(names, key=identity.natural_key)
    )
    rows = _in_order_of_start(rows)
    for id, (following, row) in zip(ids, added, strict=True):
        if row.start:
            later = (other.start is not None and other.start > row.start for other in rows)
        elif is_one_sequence:
            later = (identity.natural_key(other.id) > identity.natural_key(id) for other in rows)
        else:
            later = (other.id in history.ids[following : following + 1] for other in rows)
        place = next((n for n, is_later in enumerate(later) if is_later), len(rows))
        rows.insert(place, row._replace(id=id))

    reasons = {id: why for id, why in history.skipped if id not in new.ids} | dict(new.skipped)
    activities = dataclasses.replace(
        history,
        values=np.stack([row.values for row in rows]),
        ids=tuple(row.id for row in rows),
        starts=tuple(row.start for row in rows),
        indoor=tuple(row.indoor for row in rows),
        skipped=tuple(Skipped(*item) for item in reasons.items()),
    )
    return Merged(activities, list(ids), improved, known)


def find_twin(history: Activities, new: Activities, index: int) -> int | None:
    """Where the run `index` of `new` is in the history, if it is there."""
    return _twin_of(_rows(_padded(new, history.values.shape[1]))[index], history)


def _rows(activities: Activities) -> list[_Row]:
    indoor = activities.indoor or (None,) * len(activities)
    return list(map(_Row, activities.ids, activities.starts, activities.values, indoor))


def _padded(new: Activities, length: int) -> Activities:
    if (lacking := length - new.values.shape[1]) < 0:
        raise InputError(
            f"{new.ids[0]} has {new.values.shape[1]} time bins, but the profile's have {length}"
        )
    values = np.pad(new.values, [(0, 0), (0, lacking), (0, 0)], constant_values=np.nan)
    return dataclasses.replace(new, values=values)


def _twin_of(row: _Row, history: Activities) -> int | None:
    """`same_run` is slow, so it sees only runs from about that day or with similar values."""
    shared = ~np.isnan(history.values) & ~np.isnan(row.values)
    close = np.isclose(history.values, row.values, rtol=1e-3)
    similar = (2 * close.sum(axis=1) > shared.sum(axis=1)).any(axis=1)
    for n, start in enumerate(history.starts):
        near = start and row.start and abs(start - row.start) <= timedelta(days=1)
        if (near or similar[n]) and _is_same(
            _Row(history.ids[n], start, history.values[n]), row, history
        ):
            return n
    return None


def _is_same(old: _Row, new: _Row, history: Activities) -> bool:
    """`same_run`, allowing for what reading forgets.

    An id depends on what else was read with it, so distinctive samples need no name to match.
    Either start may be a local time that was taken for UTC.
    """
    is_nameless = None in (old.start, new.start) and all(
        len(np.unique(row.values)) > _DISTINCTIVE for row in (old, new)
    )

    def run(row: _Row, start: datetime | None) -> identity.Run:
        name = "" if is_nameless else _QUALIFIER.sub("", row.id)
        series = dict(zip(history.channels, row.values.T, strict=True))
        return identity.Run(name, start, series, is_sport)

    is_sport = are_of_sport(history.channels)
    local = new.start
    if is_sport and local and not local.utcoffset():
        local = local.replace(tzinfo=None)
    return identity.same_run(run(old, old.start), run(new, local), step=history.step)


def _better(old: _Row, new: _Row) -> _Row | None:
    """The known run with the fuller values and a date, if the new copy brings either."""
    is_fuller = np.isnan(new.values).sum() < np.isnan(old.values).sum()
    if not is_fuller and (old.start or not new.start):
        return None
    indoor = new.indoor if old.indoor is None else old.indoor
    return _Row(old.id, old.start or new.start, new.values if is_fuller else old.values, indoor)


def _in_order_of_start(rows: list[_Row]) -> list[_Row]:
    """Sort the dated runs among their own places, since some may have only just got a date."""
    dated = iter(sorted((row for row in rows if row.start), key=lambda row: row.start or 0))
    return [next(dated) if row.start else row for row in rows]


def _is_sequence(ids: Sequence[str]) -> bool:
    """Whether the ids differ in their numbers alone, and those rise."""
    keys = [identity.natural_key(id)[0] for id in ids]
    is_alike = len({tuple(key[::2]) for key in keys}) == 1
    return is_alike and all(a < b for a, b in itertools.pairwise(keys))
