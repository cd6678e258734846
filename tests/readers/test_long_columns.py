"""Columns that are packed and parsed in bulk, against the standard library."""

import re
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from jaxcp import InputError
from jaxcp.readers.tables import packing
from jaxcp.readers.tables.column import Column
from jaxcp.readers.tables.iso import iso_stamps
from jaxcp.readers.tables.numbers import numbers_in
from jaxcp.readers.tables.sheet import Sheet
from jaxcp.readers.tables.times import parse_stamps
from tests.readers import files

QUICK = settings(max_examples=60, derandomize=True, deadline=None, database=None)
ZONES = st.none() | st.integers(-56, 56).map(lambda n: timezone(timedelta(minutes=15 * n)))


@pytest.fixture(autouse=True, scope="module")
def short_pages():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(packing, "PAGE", 4)
        yield


def column_of(cells):
    book = packing.Book()
    for cell in cells:
        book.extend([cell])
    return Column("x", *book.close(), np.arange(len(cells)) + 2)


@st.composite
def stamps(draw):
    moment = draw(st.datetimes(datetime(1000, 1, 1), datetime(9000, 1, 1), timezones=ZONES))
    precision = draw(st.sampled_from(["minutes", "seconds", "milliseconds", "microseconds"]))
    text = moment.isoformat(draw(st.sampled_from("T ")), precision)
    spellings = [text, text.replace("+00:00", "Z"), text.replace(".", ",")]
    return draw(st.sampled_from([*spellings, re.sub(r"([+-]\d\d):(\d\d)$", r"\1\2", text)]))


@QUICK
@given(st.lists(st.text("ab é", max_size=2) | st.sampled_from(["a\nb", 1.5]), max_size=40))
def test_each_distinct_cell_is_kept_once_in_order(cells):
    def cleaned(given):
        return [cell.strip() if isinstance(cell, str) else cell for cell in given]

    column = column_of(cells)
    assert list(column.cells) == column.cells[:] == cleaned(dict.fromkeys(cells))
    assert [column.cells[code] for code in column.codes] == cleaned(cells)


@QUICK
@given(st.lists(stamps(), min_size=1, max_size=12))
def test_iso_timestamps_in_any_mix_of_zones(texts):
    moments = [datetime.fromisoformat(text) for text in texts]
    seconds = [m.replace(tzinfo=m.tzinfo or UTC).timestamp() for m in moments]
    column = column_of(texts)
    assert not np.isnan(iso_stamps(column).seconds).any()
    times = parse_stamps(column, None)
    assert (np.abs(times.seconds - seconds) <= np.spacing(np.abs(seconds) + 2 * 86_400)).all()
    if any(m.tzinfo for m in moments):
        offsets = [(m.utcoffset() or timedelta()).total_seconds() for m in moments]
        assert (times.kind, times.utc_offsets.tolist()) == ("utc", offsets)
    else:
        assert (times.kind, times.utc_offsets) == ("local", None)


def test_other_spellings_and_gaps_among_iso_timestamps():
    texts = [*map(files.stamp, range(6)), "NA", "14.03.2024 08:30:07 +01:00", "#DIV/0!"]
    times = parse_stamps(column_of(texts), None)
    assert_array_equal(times.seconds - files.START.timestamp(), [*range(6), np.nan, 7, np.nan])
    assert_array_equal(times.utc_offsets, [*[0] * 6, np.nan, 3600, np.nan])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("2023-02-29T07:30:00Z", "is not a time or a date"),
        ("2024-13-01T07:30:00Z", "is not a time or a date"),
        ("2024-03-00T07:30:00Z", "is not a time or a date"),
        ("2024-03-14T07:60:00Z", "is not a time such as"),
        ("2024-03-14T07:30:61Z", "is not a time such as"),
        ("#DIV/1!", "is not a time or a date"),
    ],
)
def test_the_first_impossible_timestamp_is_named(text, complaint):
    texts = [*map(files.stamp, range(9)), text, "2024-04-31T07:30:00Z"]
    with pytest.raises(InputError, match=f"row 11, column 'x': '{text}' {complaint}"):
        parse_stamps(column_of(texts), None)


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("spelling", ["{:.0f}", "{:.2f}", "{:.3f}", "{:.2e}"])
def test_many_numbers(spelling, mark):
    texts = [spelling.format(x) for x in (0.5, *np.random.default_rng(0).normal(0, 300, 99))]
    column = column_of([text.replace(".", mark) for text in [*texts, "-"]])
    assert_array_equal(numbers_in(column, Sheet([column]), None), [*map(float, texts), np.nan])


def test_many_numbers_that_could_be_thousands_are_refused():
    column = column_of([f"1,{n}" for n in range(100, 200)])
    with pytest.raises(InputError, match=r"row 2.*'1,100' may have a decimal or a thousands"):
        numbers_in(column, Sheet([column]), None)


def test_a_table_of_many_pages_and_blocks(tmp_path):
    rows = [{"time": files.stamp(row["t"]), "hr": row["hr"]} for row in files.samples(3000)]
    rows[2900]["time"] = ""
    result = files.read(tmp_path, "a.csv", files.csv(rows), duration=3000)
    seconds = np.arange(3000)
    assert_array_equal(
        result.values[0, :, 0], np.where(seconds == 2900, np.nan, 100 + seconds % 60)
    )
    assert result.warnings == ("a.csv: left out 1 row with no time (row 2902)",)
