"""Whether a table holds sports data, to which the rules about ranges, units and speed apply."""

from dataclasses import replace

import numpy as np

from jaxcp.errors import InputError
from jaxcp.readers.channels import impossible
from jaxcp.readers.headers import Header, is_pace
from jaxcp.readers.movement import is_running_total
from jaxcp.readers.request import Request
from jaxcp.readers.speed import RUNNING_SPEEDS, typical
from jaxcp.readers.tables.column import Column, Values
from jaxcp.readers.tables.numbers import numbers_in
from jaxcp.readers.tables.roles import MEASUREMENTS, Meaning, Roles, meanings, preference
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
    if _is_stated(found, request):
        return True
    if request.period or any(header.is_stand_in for header, _ in best_last):
        return False
    channels = {name for name in found.keys() - _STRUCTURE if _is_numeric(found[name][1])}
    values = {
        name: _in_standard_units(*found[name], sheet, request)
        for name in channels & {"speed", "distance", "altitude", "power"}
    }
    is_watch = channels <= _FROM_A_WATCH and values.keys() - {"power"}
    is_possible = all(_is_possible(name, each) for name, each in values.items())
    speed = values.get("speed")
    looks_like_it = (
        {"latitude", "longitude"} <= channels
        or (speed is not None and RUNNING_SPEEDS[0] < typical(speed) < RUNNING_SPEEDS[1])
        or (is_possible and (is_watch or {"speed", "distance"} <= channels))
    )
    return bool(looks_like_it) and _interval(sheet, request) <= _LONGEST_INTERVAL


def _is_stated(found: dict[str, Meaning], request: Request) -> bool:
    """Whether the headers, or the options, say that it is sport."""
    return bool(
        {"heart_rate", "cadence", "sport"} & found.keys()
        or ("speed" in found and is_pace(found["speed"][1].header))
        or "heart_rate" in (request.channels or ())
        or (request.sport not in (None, "running") and found.keys() & set(MEASUREMENTS))
    )


def _is_numeric(column: Column) -> bool:
    return any(not isinstance(c, str) or any(map(str.isdigit, c)) for c in column.present[:20])


def _in_standard_units(
    header: Header, column: Column, sheet: Sheet, request: Request
) -> Values | None:
    """The finite values, or None if no watch has their unit. Faults are refused later on."""
    name, unit = header.name, request.units.get(header.name, header.unit)
    if unit is not None and not is_unit(name, unit):
        if name != "speed":
            return None
        unit = None  # knots may be sport and rpm are not, which the values will show
    try:
        values = numbers_in(column, sheet, request.decimal)
    except InputError:
        return np.empty(0)
    return find_unit(name, unit).convert(values[np.isfinite(values)])


def _is_possible(name: str, values: Values | None) -> bool:
    if values is None:
        return False
    if name == "distance":
        return is_running_total(values)
    return 2 * impossible(name, values, None).sum() <= len(values)


def _interval(sheet: Sheet, request: Request) -> float:
    roles = Roles(replace(sheet, notes=[]), request, is_sport=True)
    time = times(roles, "time") or times(roles, "date")
    waits = np.diff(np.unique(time.seconds)) if time else np.empty(0)
    return float(np.median(waits)) if waits.size else 0.0
