"""What a FIT definition says about its messages, and unpacking a few of their fields by it.

The names, types, scales and marks of a missing value all come from fitdecode.
"""

import struct
from collections.abc import Callable, Collection
from functools import cached_property
from typing import Any, NamedTuple

from fitdecode import FitDataMessage, FitDefinitionMessage
from fitdecode.types import BaseType, ComponentField, FieldDefinition


class Message(NamedTuple):
    """The fields that have a value, by name: the device's own, and those that apps added."""

    name: str
    values: dict[str, Any]
    app_values: dict[str, Any]


class UnusualError(Exception):
    """Only fitdecode, having read all that comes before, can tell what a message holds."""


class _Reading(NamedTuple):
    """How to get one named value from the unpacked fields."""

    name: str
    is_of_app: bool
    place: int
    parse: Callable[[Any], Any]
    component: ComponentField | None
    scale: float | None
    offset: float | None


class Layout:
    """The messages of one definition. Their `size` counts the byte that heads each."""

    def __init__(self, definition: FitDefinitionMessage) -> None:
        self.name: str = definition.name
        self.endian: str = definition.endian
        self.fields: list[FieldDefinition] = list(definition.all_field_defs)
        self.size = 1 + sum(field.size for field in self.fields)

    @cached_property
    def is_regular(self) -> bool:
        """Whether fitdecode would read exactly `size` bytes, and could find no fault in them."""
        return all(map(_is_regular, self.fields))

    def stored_at(self, data: bytes, position: int) -> dict[str, Any]:
        """The fields of a regular message, neither scaled nor expanded: fitdecode's raw values."""
        stored = {}
        for name, kind, start, packing in self._packings:
            raw = packing.unpack_from(data, position + start)
            if kind.name == "byte":
                stored[name] = kind.parse(raw)
            else:
                stored[name] = tuple(map(kind.parse, raw)) if len(raw) > 1 else kind.parse(*raw)
        return stored

    @cached_property
    def _packings(self) -> list[tuple[str, BaseType, int, struct.Struct]]:
        packings, start = [], 1
        for field in self.fields:
            kind = field.base_type
            packing = struct.Struct(f"{self.endian}{field.size // kind.size}{kind.fmt}")
            packings.append((field.name, kind, start, packing))
            start += field.size
        return packings


class Unpacker:
    """Reads the fields called `names` from messages of a regular layout, and no others."""

    def __init__(self, layout: Layout, names: Collection[str]) -> None:
        self._name = layout.name
        self._readings: list[_Reading] = []
        formats, place = [layout.endian, "x"], 0
        for field in layout.fields:
            if readings := [each for each in _readings(field, place) if each.name in names]:
                formats.append(_format(field))
                self._readings += readings
                place += 1
            else:
                formats.append(f"{field.size}x")
        self._struct = struct.Struct("".join(formats))

    def message_at(self, data: bytes, position: int) -> Message:
        stored = self._struct.unpack_from(data, position)
        layers: tuple[dict[str, Any], dict[str, Any]] = {}, {}
        for name, is_of_app, place, parse, component, scale, offset in self._readings:
            if (value := parse(stored[place])) is None:
                continue
            if type(value) is bytes:
                raise UnusualError
            if component:
                value = component.render(value)
            if scale:
                value = float(value) / scale
            layers[is_of_app][name] = value - offset if offset else value
        return Message(self._name, *layers)


def message_of(decoded: FitDataMessage) -> Message:
    """A field of the wrong size has a tuple for its value."""
    layers: tuple[dict[str, Any], dict[str, Any]] = {}, {}
    for item in decoded.fields:
        value = item.value
        if isinstance(value, tuple) and all(extra is None for extra in value[1:]):
            value = value[0]
        if value is not None:
            layers[bool(item.field_def and item.field_def.is_dev)][item.name] = value
    return Message(decoded.name, *layers)


def _readings(field: FieldDefinition, place: int) -> list[_Reading]:
    """A field's components and then the field itself, which is fitdecode's order."""
    if (known := field.field) is None:
        return []
    parse = field.base_type.parse
    own = _Reading(known.name, field.is_dev, place, parse, None, known.scale, known.offset)
    parts = [
        own._replace(name=part.name, component=part, scale=part.scale, offset=part.offset)
        for part in known.components or ()
    ]
    return [*parts, own]


def _format(field: FieldDefinition) -> str:
    """Raw bytes can be unpacked too, but only to see that they are blank."""
    kind = field.base_type
    if kind.name == "byte":
        return f"{field.size}s"
    if kind.name == "string" or field.size != kind.size:
        raise UnusualError
    return str(kind.fmt)


def _is_regular(field: FieldDefinition) -> bool:
    kind, known = field.base_type, field.field
    if not field.size or field.size % kind.size:
        return False
    has_parts = known and any(each.components for each in (known, *(known.subfields or ())))
    is_integer = field.size == kind.size and kind.fmt not in "sfd"
    return not has_parts or is_integer or kind.name == "byte"
