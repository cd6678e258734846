"""Crossing a config's cases with its grid, to give one table of settings for each cell."""

import itertools
import json
import math
from collections.abc import Iterator
from typing import Any, TypeAlias

from jaxcp.config.schema import quote
from jaxcp.errors import InputError
from jaxcp.study.keys import Settings, StudyKeys

MAX_CELLS = 10_000
_MAX_DEPTH = 4

Label: TypeAlias = dict[str, Any]
"""What sets a cell apart: the name of its case, and its value on each axis of the grid."""


def dotted(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every value under its dotted path."""
    for key, value in table.items():
        if isinstance(value, dict) and value and prefix.count(".") < _MAX_DEPTH:
            yield from dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def spell_label(label: Label) -> str:
    return ", ".join(str(v) if key == "case" else f"{key} = {v}" for key, v in label.items())


def expand(keys: StudyKeys) -> list[tuple[Label, dict[str, Any]]]:
    """The label and the settings of every cell. The last axis varies fastest."""
    axes = _axes(keys)
    sizes = [len(keys.cases)] * bool(keys.cases) + [len(values) for values in axes.values()]
    if (size := math.prod(sizes)) > MAX_CELLS:
        count = f"{size:,}" if size < 10**30 else f"about 1e{math.log10(size):.0f}"
        raise InputError(
            f"grid: it has {count} cells ({' x '.join(map(str, sizes)):.200}), "
            f"but the limit is {MAX_CELLS:,}"
        )
    base = {key: value for key, value in keys if key in Settings.model_fields and value is not None}
    cells = []
    for name, case in (keys.cases or {"": {}}).items():
        for values in itertools.product(*axes.values()):
            point = dict(zip(axes, values, strict=True))
            label = {"case": name} | point if keys.cases else point
            cells.append((label, _override(_override(base, dict(dotted(case))), point)))
    return cells


def _axes(keys: StudyKeys) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for path, values in dotted(keys.grid):
        where = f"grid.{path:.80}"
        if not isinstance(values, list) or not values:
            raise InputError(f"{where}: expected a list of values, not {quote(values)}")
        if not _is_plain(values):
            raise InputError(f"{where}: expected finite numbers, text, booleans or lists of them")
        if len(set(map(repr, values))) < len(values):
            raise InputError(f"{where}: a value is listed twice")
        if any(_overlap(path, other) for other in axes):
            raise InputError(f"{where}: the grid sets this twice")
        for name, case in keys.cases.items():
            if any(_overlap(path, other) for other, _ in dotted(case)):
                raise InputError(f"{where}: the case {quote(name)} sets this too")
        axes[path] = values
    return axes


def _is_plain(values: list[Any]) -> bool:
    """Whether the values can label rows and be stored."""
    try:
        return json.loads(json.dumps(values, allow_nan=False)) == values
    except (TypeError, ValueError):
        return False


def _overlap(first: str, second: str) -> bool:
    return f"{first}.".startswith(f"{second}.") or f"{second}.".startswith(f"{first}.")


def _override(table: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Naming a model's preset or file starts that model afresh. Other changes leave the rest."""
    for role in ("truth", "model"):
        if changes.keys() & {f"{role}.preset", f"{role}.file"}:
            table = table | {role: {}}
    for path, value in changes.items():
        table = _with(table, path.split(".", _MAX_DEPTH), value)
    return table


def _with(table: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    known = table if isinstance(table, dict) else {}
    return known | {path[0]: _with(known.get(path[0]), path[1:], value)}
