"""A quick, seeded part of experiments/fuzz_readers.py."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.readers.files import write
from tests.readers.mutations import TOKENS, mutate, originals, outcome

ORIGINALS = originals()
HEADERS = ["activity", "t", "timestamp", "date", "start", "sport", "hr", "pace (/km)", "lat", "x"]
HEADERS += ["cycle", "day", "hour", "variable", "value", "speed", "distance"]
CELLS = ["0", "1", "120", "0:01", "2024-03-14", "2024-03-14 07:30:00", "NA"]
CELLS += [token.decode(errors="replace") for token in TOKENS]


@pytest.mark.parametrize("name", ORIGINALS)
def test_damaged_files_are_read_or_refused(tmp_path, name):
    assert outcome(write(tmp_path, name, ORIGINALS[name])) == "read"
    damaged = (mutate(ORIGINALS[name], random.Random(case)) for case in range(100))
    assert "refused" in {outcome(write(tmp_path, name, data)) for data in damaged}


@st.composite
def tables(draw):
    time = draw(st.sampled_from(["t", "timestamp", "step"]))
    header = [time, *draw(st.lists(st.sampled_from(HEADERS), min_size=1, max_size=4))]
    row = st.lists(st.sampled_from(CELLS), min_size=len(header), max_size=len(header))
    return "\n".join(map(draw(st.sampled_from(",;\t")).join, [header, *draw(st.lists(row))]))


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(tables(), st.sampled_from(["a.csv", "cycles.csv", "days.csv", "wide.csv"]))
def test_generated_tables_are_read_or_refused(tmp_path_factory, text, name):
    assert outcome(write(tmp_path_factory.getbasetemp(), name, text)) in ("read", "refused")
