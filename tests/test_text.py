import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxcp import InputError
from jaxcp.config.toml import load_toml
from jaxcp.text import decode, from_spreadsheet_safe, printable, spreadsheet_safe
from tests.readers.files import write

CONFIG = '# Zoë\nname = "Café"\n[model]\nhazard = 0.02\n'


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
def test_toml_saved_on_windows(tmp_path, encoding):
    path = write(tmp_path, "a.toml", CONFIG.replace("\n", "\r\n").encode(encoding))
    assert load_toml(path) == {"name": "Café", "model": {"hazard": 0.02}}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a = \n", "line 1"),
        ("a = " + "[" * 5000, "nested|not valid"),
        ("#" * 2**21, "limit"),
        ('a = "éééééé'.encode() + b'\xff"', "UTF-8"),
    ],
    ids=["syntax", "nesting", "size", "stray byte"],
)
def test_bad_toml(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"a\.toml: .*({cause})"):
        load_toml(write(tmp_path, "a.toml", content))


def test_absent_toml(tmp_path):
    with pytest.raises(InputError, match=r"a\.toml: "):
        load_toml(tmp_path / "a.toml")


def test_a_guessed_encoding_is_reported():
    text = "Утренняя пробежка по набережной"
    assert decode(text.encode("cp1251")) == (text, "cp1251")
    assert decode(text.encode()) == (text, None)
    assert decode(text.encode() + b"\xff!") == (text + "\N{REPLACEMENT CHARACTER}!", "utf-8")


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+1", "@SUM(A1)", "\t=1", " =1"])
def test_formulas_become_text(text):
    assert spreadsheet_safe(text) == f"'{text}"


@settings(derandomize=True, database=None)
@given(st.text("'=+ a1"))
def test_spreadsheet_safety_is_reversible(text):
    assert from_spreadsheet_safe(spreadsheet_safe(text)) == text


def test_printable():
    assert printable("é\x1b[2J\n\u202e\udcff") == r"é\x1b[2J\n\u202e\udcff"
