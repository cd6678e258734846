"""Checking a parsed config against a pydantic model, with one plain message for a mistake."""

import difflib
import re
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import pydantic
from pydantic_core import ErrorDetails, PydanticCustomError

from jaxcp.errors import InputError
from jaxcp.text import printable

Key: TypeAlias = tuple[str | int, ...]

_EXPECTED = {
    "bool_type": "true or false",
    "dict_type": "a table",
    "finite_number": "a finite number",
    "float_type": "a number",
    "int_type": "a whole number",
    "list_type": "a list",
    "model_attributes_type": "a table",
    "model_type": "a table",
    "string_type": "text in quotes",
}
_PYDANTIC_PREFIX = re.compile(r"^(Input|String|List|Dictionary|Value) should (be|have) ")


class Table(pydantic.BaseModel):
    """The base of every table in a config: no unknown key, no coercion, no `nan` or `inf`."""

    model_config = pydantic.ConfigDict(strict=True, frozen=True, allow_inf_nan=False)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        valid = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, dict) else ():
            if key not in valid:
                context = {"key": printable(str(key)), "advice": suggest(str(key), valid)}
                raise PydanticCustomError("unknown_key", "unknown key; {advice}", context)
        return table


Schema = TypeVar("Schema", bound=Table)


def validate(schema: type[Schema], table: Any, source: str) -> Schema:
    """`table` as a `schema`, or an `InputError` that names `source`, the key and what it takes.

    The text of a `ValueError` from one of the schema's own validators is passed on as it is.
    """
    try:
        return schema.model_validate(table)
    except pydantic.ValidationError as failure:
        key, problem = _first_mistake(failure.errors(), table)
        where = f"{spell(key)}: " if key else ""
        raise InputError(printable(f"{source}: {where}{problem}")) from None


def suggest(word: str, valid: Iterable[str]) -> str:
    """Advice on a word that is not valid: the nearest that is, or else the choices."""
    choices = list(valid)
    if near := difflib.get_close_matches(word[:100].lower(), choices, n=1):
        return f"did you mean {near[0]!r}?"
    listed = ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")
    return f"expected one of {listed}" if choices else "there are none to choose from"


def quote(value: Any) -> str:
    """A value as it is shown in messages: cut short if it is long."""
    return f"{reprlib.repr(value):.80}"


def spell(key: Key) -> str:
    """A path as it is written in messages, such as `segment.components[0].kind`."""
    parts = (f"[{part}]" if isinstance(part, int) else f".{part:.60}" for part in key)
    return "".join(parts).removeprefix(".")


def _first_mistake(errors: Sequence[ErrorDetails], table: Any) -> tuple[Key, str]:
    """A union fails once for each of its members. The one that got furthest is reported."""
    keyed = [(_key_of(error, table), error) for error in errors]
    first = keyed[0][0]
    key = max((key for key, _ in keyed if key[: len(first)] == first), key=len)
    rivals = [error for other, error in keyed if other == key]
    if problem := next(filter(None, map(_explain, rivals)), None):
        return key, problem
    expected = " or ".join(dict.fromkeys(map(_expectation, rivals)))
    return key, f"expected {expected}, not {quote(rivals[0]['input'])}"


def _key_of(error: ErrorDetails, table: Any) -> Key:
    """The error's place in the file, without the labels that pydantic adds for unions."""
    key: list[str | int] = []
    for part in error["loc"]:
        is_key = isinstance(table, Mapping) and part in table
        if is_key or (isinstance(table, list) and isinstance(part, int)):
            key.append(part)
            table = table[part]
    context = error.get("ctx", {})
    match error["type"]:
        case "missing":
            key.append(error["loc"][-1])
        case "unknown_key":
            key.append(context["key"])
        case "union_tag_invalid" | "union_tag_not_found":
            key.append(context["discriminator"].strip("'"))
    return tuple(key)


def _explain(error: ErrorDetails) -> str | None:
    """The whole message, for the errors that are more than a value of the wrong sort."""
    context = error.get("ctx", {})
    match error["type"]:
        case "missing" | "union_tag_not_found":
            return "this key is required"
        case "unknown_key":
            return error["msg"]
        case "value_error" | "assertion_error":
            return str(context["error"])
        case "union_tag_invalid":
            return _not_a_choice(context["tag"], context["expected_tags"])
        case "literal_error" if isinstance(error["input"], str) and "'" in context["expected"]:
            return _not_a_choice(error["input"], context["expected"])
    return None


def _not_a_choice(word: str, quoted_choices: str) -> str:
    choices = re.findall(r"'([^']*)'", quoted_choices)
    return f"{quote(word)} is not a choice; {suggest(word, choices)}"


def _expectation(error: ErrorDetails) -> str:
    message = _PYDANTIC_PREFIX.sub("", error["msg"]).partition(" after validation")[0]
    if error["type"].startswith(("greater_than", "less_than")):
        return f"a number {message}"
    return _EXPECTED.get(error["type"], message)
