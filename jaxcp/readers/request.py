"""The arguments of `read`, checked once and handed to every stage."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real

from jaxcp import limits
from jaxcp.errors import InputError
from jaxcp.readers.headers import ROLES, plain_name, recognise
from jaxcp.readers.sports import sport_name
from jaxcp.readers.units import MEASURED, find_unit
from jaxcp.text import is_encoding


@dataclass
class Request:
    """See `read` for the meaning of each field. Names are brought to their usual spelling."""

    duration: float = 600
    step: float = 10
    channels: Sequence[str] | None = None
    sport: str | None = "running"
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        self._check_grid()
        _check_choice("date_order", self.date_order, ("dmy", "mdy", "ymd"))
        _check_choice("decimal", self.decimal, (".", ","))
        if self.encoding is not None and not is_encoding(self.encoding):
            raise InputError(f"encoding {self.encoding!r} is unknown; try utf-8 or cp1252")
        self.sport = None if self.sport == "any" else sport_name(self.sport)
        self.columns = {column_name(name): header for name, header in self.columns.items()}
        self.units = {column_name(name): unit for name, unit in self.units.items()}
        for name, unit in self.units.items():
            _check_choice("a column given a unit", name, MEASURED)
            find_unit(name, unit)
        if self.channels is not None:
            given = [self.channels] if isinstance(self.channels, str) else self.channels
            self.channels = tuple(column_name(name) for name in given)
            if not self.channels or len(set(self.channels)) < len(self.channels):
                raise InputError(f"channels must be one or more different names, not {given!r}")

    @property
    def bins(self) -> int:
        return max(1, math.ceil(round(self.duration / self.step, 9)))

    def wants(self, channel: str) -> bool:
        return self.channels is None or channel in self.channels

    def _check_grid(self) -> None:
        for name, value in (("duration", self.duration), ("step", self.step)):
            if not isinstance(value, Real) or not 0 < float(value) < math.inf:
                raise InputError(f"{name} must be a positive number of seconds, not {value!r}")
        if self.duration / self.step > limits.BINS:
            raise InputError(f"duration / step is more than the limit of {limits.BINS:,} bins")


def column_name(name: str) -> str:
    known = recognise(str(name)).name
    return known if known in ROLES else plain_name(str(name))


def _check_choice(name: str, value: str | None, choices: Sequence[str]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
