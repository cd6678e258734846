"""The values of a sheet's channels, in standard units."""

from jaxcp.errors import InputError
from jaxcp.readers.channels import STANDARD
from jaxcp.readers.headers import ROLES
from jaxcp.readers.speed import INGREDIENTS, typical
from jaxcp.readers.tables.cell import Cell, as_text
from jaxcp.readers.tables.column import Column, Values
from jaxcp.readers.tables.numbers import is_mostly_numbers, numbers_in, parse_number
from jaxcp.readers.tables.roles import MEASUREMENTS, Roles
from jaxcp.readers.tables.times import is_clock, parse_clock
from jaxcp.readers.units import MEASURED, Unit, find_unit


def series_of(roles: Roles) -> dict[str, Values]:
    """The wanted channels, and what speed may be derived from."""
    series = {}
    for name, column in roles.columns.items():
        is_ingredient = roles.is_sport and name in INGREDIENTS
        is_series = name not in ROLES or name in MEASUREMENTS
        if not is_series or not roles.request.wants("speed" if is_ingredient else name):
            continue
        if name not in STANDARD and not is_mostly_numbers(column):
            roles.note(f"left out column {column.header!r}: it is not numbers")
        elif is_ingredient and name != "distance":
            series[name] = _positions(column)
        else:
            series[name] = _measurements(roles, name)
    return series


def unit_of_column(column: Column, quantity: str, spelling: str | None) -> Unit:
    if spelling == "pace":
        raise InputError(f"column {column.header!r} has no unit; try --unit speed=min/km")
    try:
        return find_unit(quantity, spelling)
    except InputError as error:
        raise InputError(f"column {column.header!r}: {error}") from None


def _measurements(roles: Roles, name: str) -> Values:
    column = roles.columns[name]
    unit = unit_of_column(column, name, roles.unit_of(name)) if name in MEASURED else Unit(1.0)
    if unit.is_pace and any(map(is_clock, column.cells)):
        return unit.convert(column.parse(_pace_minutes))
    return unit.convert(numbers_in(column, roles.sheet, roles.request.decimal))


def _positions(column: Column) -> Values:
    """Degrees. No message may quote a cell, because positions are never printed."""
    try:
        degrees = column.parse(lambda cell: parse_number(as_text(cell).replace(",", "."), "."))
    except InputError:
        raise InputError(f"column {column.header!r} has a cell that is not a number") from None
    is_semicircles = typical(abs(degrees)) > 360  # FIT's unit, kept by converters
    return degrees * (180 / 2**31) if is_semicircles else degrees


def _pace_minutes(cell: Cell) -> float:
    seconds = parse_clock(cell)
    # A spreadsheet takes a typed 5:30 for half past five.
    if seconds >= 3600 and as_text(cell).count(":") == 2 and seconds % 60 == 0:
        seconds /= 60
    return seconds / 60
