"""Whether a table holds sports data, to which the rules about ranges, units and speed apply."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from jaxcp.readers.channels import impossible
from jaxcp.readers.headers import Header, is_pace
from jaxcp.readers.movement import is_running_total
from jaxcp.readers.request import Request
from jaxcp.readers.tables.column import Column
from jaxcp.readers.tables.numbers import numbers_in
from jaxcp.readers.tables.roles import MEASUREMENTS, Roles, meanings, preference
from jaxcp.readers.tables.sheet import Sheet
from jaxcp.readers.tables.timing import times
from jaxcp.readers.units import find_unit, is_unit

_STRUCTURE = {"activity", "time", "date", "start", "bookkeeping", "position", ""}
_FROM_A_WATCH = {*MEASUREMENTS, "temperature", "temp", "grade", "calories", "moving"}
_LONGEST_INTERVAL = 60.0  # seconds between a watch's samples


def is_sports_table(sheet: Sheet, request: Request) -> bool:
    """Heart rate, cadence, pace or a sport settle it. Speed and the like may be a machine's."""
    best_last = sorted(meanings(sheet, request), key=preference, reverse=True)
    found = {header.name: (header, column) for header, column in best_last}
    if {"heart_rate", "cadence", "sport"} & found.keys() or "heart_rate" in (
        request.channels or ()
    ):
        return True
    if "speed" in found and is_pace(found["speed"][1].header):
        return True
    if request.sport not in (None, "running") and found.keys() & set(MEASUREMENTS):
        return True
    channels = {name for name in found.keys() - _STRUCTURE if _is_numeric(found[name][1])}
    if {"latitude", "longitude"} <= channels:
        return _interval(sheet, request) <= _LONGEST_INTERVAL
    is_watch = channels <= _FROM_A_WATCH and channels & {"speed", "distance", "altitude"}
    if not (is_watch or {"speed", "distance"} <= channels):
        return False
    measured = (found[name] for name in channels & {"speed", "distance", "altitude", "power"})
    is_plausible = all(_is_plausible(header, column, sheet, request) for header, column in measured)
    return is_plausible and _interval(sheet, request) <= _LONGEST_INTERVAL


def _is_numeric(column: Column) -> bool:
    return any(not isinstance(c, str) or any(map(str.isdigit, c)) for c in column.present()[:20])


def _is_plausible(header: Header, column: Column, sheet: Sheet, request: Request) -> bool:
    name, unit = header.name, request.units.get(header.name, header.unit)
    is_known = unit is None or is_unit(name, unit)
    with suppress(ValueError):  # a bad cell is refused later, whatever the table is
        values = numbers_in(column, sheet, request.decimal)
        values = find_unit(name, unit if is_known else None).convert(values[np.isfinite(values)])
        if name == "distance":
            return is_known and is_running_total(values)
        return (is_known or name == "speed") and 2 * impossible(name, values, None).sum() <= len(
            values
        )
    return True


def _interval(sheet: Sheet, request: Request) -> float:
    roles = Roles(replace(sheet, notes=[]), request, is_sport=True)
    time = times(roles, "time") or times(roles, "date")
    waits = np.diff(np.unique(time.seconds)) if time else np.empty(0)
    return float(np.median(waits)) if waits.size else 0.0
