"""Everything that a release offered is still there. Additions pass."""

import functools
import inspect
import tomllib
from pathlib import Path

import pytest

import jaxcp
from jaxcp.analysis.findings import Findings
from jaxcp.analysis.follow import Moment
from jaxcp.cli.main import build_parser
from jaxcp.config.keys import ModelKeys
from jaxcp.study.keys import Settings, StudyKeys
from tests.cli.commands import jaxcp_command
from tests.released import surface

RELEASED = tomllib.loads((Path(__file__).parent / "0.1.0.toml").read_text(encoding="utf-8"))
PROFILE = Path(__file__).parents[1] / "storage" / "version1" / "profile.jaxcp"


def find(name):
    return functools.reduce(getattr, name.split("."), jaxcp)


def released_keys(section):
    tables = RELEASED[section].items()
    return {f"{table}.{key}".removeprefix(".") for table, keys in tables for key in keys.split()}


def test_every_name_is_exported():
    names = {name.split(".")[0] for name in (*RELEASED["calls"], *RELEASED["attributes"])}
    assert names | {"InputError"} <= set(jaxcp.__all__)
    assert issubclass(jaxcp.InputError, ValueError)


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_every_call_still_works(name):
    assert list(surface.broken_calls(RELEASED["calls"][name], find(name))) == []


@pytest.mark.parametrize("name", RELEASED["attributes"])
def test_every_attribute_is_still_there(name):
    cls, attributes = find(name), set(RELEASED["attributes"][name].split())
    assert attributes <= surface.members(cls)
    assert not [a for a in attributes if inspect.isfunction(getattr(cls, a, None))]


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_every_command_still_takes_its_arguments(name):
    words = RELEASED["commands"][name].split()
    places, flags = surface.usage(surface.commands(build_parser())[name])
    assert places == [word for word in words if not word.startswith("-")]
    assert flags >= {word for word in words if word.startswith("-")}
    assert {flag for flag in flags if "!" in flag} <= set(words)


@pytest.mark.parametrize(
    ("section", "schemas"),
    [
        ("findings", [Findings]),
        ("model_file", [ModelKeys]),
        ("study_config", [StudyKeys, Settings]),
    ],
)
def test_every_key_is_still_there(section, schemas):
    assert released_keys(section) <= {key for schema in schemas for key in surface.keys(schema)}


def test_every_json_field_is_still_printed():
    found = jaxcp_command("status", PROFILE, "--json").json()
    change = found["changes"][0]
    printed = {"": found, "activities": found["activities"][0], "changes": change}
    for table, fields in (printed | {"changes.shifts": change["shifts"][0]}).items():
        assert set(RELEASED["findings"][table].split()) <= set(fields)
    assert set(RELEASED["json"]["watch"].split()) <= set(Moment._fields)


@pytest.mark.parametrize(
    ("now", "problems"),
    [
        (lambda a, b=2, new=0, *, c=3, more=0: None, []),
        (lambda a, b=1: None, ["c is gone"]),
        (lambda a, *, b=1, c=1: None, ["b is now keyword-only"]),
        (lambda a, new=0, b=1, *, c=1: None, ["b has moved"]),
        (lambda a, b, *, c=1: None, ["b is now required"]),
        (lambda a, b=1, *, c=1, new: None, ["new is new and required"]),
    ],
)
def test_a_break_is_noticed_and_an_addition_is_not(now, problems):
    assert list(surface.broken_calls("a, b=..., *, c=...", now)) == problems
