from typing import Annotated, Literal

import pytest
from pydantic import Field, field_validator

from jaxcp.config.schema import Table, validate
from jaxcp.errors import InputError


class Run(Table):
    length: Annotated[int, Field(gt=0)]
    method: Literal["ml", "online-em"] = "ml"
    rate: float | list[float] = 0.5

    @field_validator("length")
    @classmethod
    def _even(cls, length):
        if length % 2:
            raise ValueError("expected an even length")
        return length


class Study(Table):
    runs: Annotated[list[Run], Field(min_length=1)]


def test_a_valid_table_comes_back_with_its_defaults():
    study = validate(Study, {"runs": [{"length": 4, "rate": 1}]}, "s.toml")
    assert study.runs == [Run(length=4, method="ml", rate=1.0)]


@pytest.mark.parametrize(
    ("run", "message"),
    [
        ({"lenght": 4}, ".lenght: unknown key; did you mean 'length'?"),
        ({"LENGTH": 4}, ".LENGTH: unknown key; did you mean 'length'?"),
        ({"\x1b{x}": 4}, r".\x1b{x}: unknown key; expected one of length, method, rate"),
        ({}, ".length: this key is required"),
        ({"length": "4"}, ".length: expected a whole number, not '4'"),
        ({"length": True}, ".length: expected a whole number, not True"),
        ({"length": 0}, ".length: expected a number greater than 0, not 0"),
        ({"length": 3}, ".length: expected an even length"),
        (
            {"length": 4, "method": "online_em"},
            ".method: 'online_em' is not a choice; did you mean 'online-em'?",
        ),
        ({"length": 4, "method": 1}, ".method: expected 'ml' or 'online-em', not 1"),
        ({"length": 4, "rate": "x"}, ".rate: expected a number or a list, not 'x'"),
        ({"length": 4, "rate": [1, float("nan")]}, ".rate[1]: expected a finite number, not nan"),
        (7, ": expected a table, not 7"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_what_was_expected(run, message):
    with pytest.raises(InputError) as refusal:
        validate(Study, {"runs": [{"length": 2}, run]}, "s.toml")
    assert str(refusal.value) == f"s.toml: runs[1]{message}"


def test_an_empty_list_is_refused():
    with pytest.raises(InputError, match=r"runs: expected at least 1 item, not \[\]"):
        validate(Study, {"runs": []}, "s.toml")
