import io
import zipfile
from datetime import UTC, datetime, time, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxcp
from jaxcp import InputError
from jaxcp.readers.headers import recognise
from tests.readers import files
from tests.readers.files import START, series

CLEAN = "activity,t,heart_rate,speed\né2,0,120,2.5\né2,1,,2.75\né10,0,130,3\né10,1,131,3.125\n"
VALUES = [[[120, 2.5], [np.nan, 2.75]], [[130, 3], [131, 3.125]]]
HEADER, *LINES = CLEAN.splitlines(keepends=True)
BODY = "".join(LINES)


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: files.read(tmp_path, "a.csv", content, duration=2, **options)


def assert_clean(result):
    assert result.ids == ("é2", "é10")
    assert result.channels == ("heart_rate", "speed")
    assert_array_equal(result.values, VALUES)


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",,", ",NA,").replace(",", " "),
    "padding": CLEAN.replace(",", " , "),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "headers": " Activity ,TIME (s),Heart Rate [bpm],speed_m_s\n" + BODY,
    "title": "My runs, by time\n\nDate:,14 March\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "empty columns": "," + CLEAN.replace("\n", ",,\n,"),
    "labels that look alike": CLEAN.replace("é2,1", "e\N{COMBINING ACUTE ACCENT}2\0,1"),
    "unsorted": HEADER + "".join(reversed(LINES)),
    "header again": HEADER + "".join(LINES[:2]) + HEADER + "".join(LINES[2:]),
    "totals": CLEAN + "Mean,,127,2.8\nExported on 2024-03-14\n",
    **{
        f"missing {na}": CLEAN.replace(",,", f",{na},") for na in ("NA", "n/a", "#N/A", "-", "NULL")
    },
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_tables_as_people_save_them(read, content):
    assert_clean(read(content))


def test_other_containers(read):
    frame = pd.read_csv(io.StringIO(CLEAN))
    assert_clean(jaxcp.read(frame, duration=2, step=1))
    assert_clean(
        jaxcp.read(frame.convert_dtypes().set_index(["activity", "t"]), duration=2, step=1)
    )
    assert_clean(read(frame.to_parquet()))
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    result = read(files.xlsx(notes=[["Hello"]], runs=[["Title"], [], list(frame), *rows]))
    assert_clean(result)
    assert "left out sheet 'notes'" in result.warnings[0]


def test_a_sheet_for_each_activity_with_typed_times(read):
    rows = [["Time", "Pace (min/km)"], [time(0, 0, 0), time(5, 0)], [timedelta(seconds=1), "4:10"]]
    result = read(files.xlsx(monday=rows, tuesday=rows))
    assert result.ids == ("monday", "tuesday")
    assert_allclose(series(result, "speed"), [1000 / 300, 4])


def test_entities_in_a_workbook_are_not_expanded(read):
    with zipfile.ZipFile(io.BytesIO(files.xlsx(runs=[["t", "hr"], [0, 123]]))) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    assert read(files.zipped(parts)).values[0, 0, 0] == 123
    page = "xl/worksheets/sheet1.xml"
    parts[page] = b'<!DOCTYPE x [<!ENTITY x "123">]>' + parts[page].replace(b">123<", b">&x;<")
    with pytest.raises(InputError, match="not a readable xlsx"):
        read(files.zipped(parts))


def test_a_frame_indexed_by_time():
    index = pd.date_range("2024-03-14 08:30", periods=2, freq="s", tz="Europe/Rome")
    result = jaxcp.read(pd.DataFrame({"HR": [120, 121]}, index), duration=2, step=1)
    assert result.starts == (START,)
    assert_array_equal(result.values, [[[120], [121]]])


@pytest.mark.parametrize(
    ("header", "cell", "channel", "expected"),
    [
        ("Speed (km/h)", "10.8", "speed", 3),
        ("speedKmh", "10.8", "speed", 3),
        ("speed in miles per hour", "10", "speed", 4.4704),
        ("mph", "10", "speed", 4.4704),
        ("Pace (min/km)", "4:10", "speed", 4),
        ("pace_min_per_km", "5.0", "speed", 10 / 3),
        ("Pace [min/mi]", "10:00", "speed", 2.68224),
        ("Pace (/km)", "0:00", "speed", 0),
        ("Elevation (ft)", '"1,000.0"', "altitude", 304.8),
        ("Höhe", "1 200", "altitude", 1200),
        ("Skin Temp", "\N{MINUS SIGN}1.5", "skin_temp", -1.5),
    ],
)
def test_names_and_units(read, header, cell, channel, expected):
    assert series(read(f"t,{header}\n0,{cell}\n"), channel)[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("header", "first", "second", "start"),
    [
        ("time", "0:09:59", "0:10:00", None),
        ("time", "59:59", "60:00", None),
        ("time", "23:59:59", "00:00:00", None),
        ("time (ms)", "0", "1000", None),
        ("time", "2024-03-14T08:30:00+01:00", "2024-03-14T07:30:01.0Z", START),
        ("timestamp", "1710401400", "1710401401", START),
        ("timestamp", "1710401400000", "1710401401000", START),
        ("timestamp", "14/03/2024 07:30:00", "14/03/2024 07:30:01", START),
        ("timestamp", "3/14/24 7:30:00 AM", "3/14/24 7:30:01 AM", START),
        ("timestamp", "01.03.2024 07:30:00", "01.03.2024 07:30:01", START.replace(day=1)),
        ("timestamp", '"Mar 14, 2024, 7:30 AM"', "14-Mar-2024 07:30:01", START),
        ("timestamp", "45365.3125", "45365.31251157", START),
        ("date,time", "2024-03-14,07:30:00", "2024-03-14,07:30:01", START),
        ("date,start time,t", "20240314,7:30,0", "20240314,7:30,1", START),
        ("start,t", "2024-03-14 07:30,0", "2024-03-14 07:30,1", START),
        (
            "date,time",
            "2024-03-14,23:59:59",
            "2024-03-15,00:00:00",
            datetime(2024, 3, 14, 23, 59, 59, tzinfo=UTC),
        ),
    ],
)
def test_times_and_dates(read, header, first, second, start):
    result = read(f"{header},hr\n{first},120\n{second},121\n")
    assert result.starts == (start,)
    assert_array_equal(result.values, [[[120], [121]]])


def test_dates_order_and_separate_activities(read):
    result = read(
        "date,t,hr\n2 May 2024,0,120\n2 May 2024,1,121\n9 Apr 2024,0,130\n9 Apr 2024,1,9\n"
    )
    assert result.ids == ("9 Apr 2024", "2 May 2024")


def test_an_ambiguous_date_needs_its_option(read):
    text = "timestamp,hr\n01/02/2024 07:30:00,120\n"
    with pytest.raises(InputError, match=r"row 2, column 'timestamp': '01/02/2024.*--date-order"):
        read(text)
    assert [read(text, date_order=order).starts[0].month for order in ("dmy", "mdy")] == [2, 1]


def test_an_ambiguous_number_needs_its_option(read):
    text = 't,x\n0,"1,234"\n'
    with pytest.raises(InputError, match=r"'1,234'.*--decimal"):
        read(text)
    assert [read(text, decimal=mark).values[0, 0, 0] for mark in ".,"] == [1234, 1.234]


def test_explicit_columns_units_and_encoding(read):
    text = "Бег;Когда;Удары;v\nутро;0;120;10,8\nутро;1000;121;7,2\n".encode("koi8-r")  # noqa: RUF001
    columns = {"activity": "бег", "time": "Когда", "heart_rate": "Удары", "speed": "v"}  # noqa: RUF001
    result = read(text, columns=columns, units={"speed": "km/h", "time": "ms"}, encoding="koi8-r")
    assert result.ids == ("утро",)
    assert_allclose(result.values, [[[120, 3], [121, 2]]])


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN.encode("cp1252"), "read as cp1252"),
        (CLEAN + "é2,,140,3\n", "left out 1 row with no time (row 6)"),
        ("t,hr,mood\n0,120,good\n", "left out column 'mood'"),
        ("t,speed\n0,10.5\n1,11\n", "--unit speed=km/h"),
        ("t,hr\n0,120\n1,121\n0,130\n1,131\n", "--column activity=HEADER"),
    ],
)
def test_nothing_is_assumed_or_dropped_silently(read, content, warning):
    (only,) = read(content).warnings
    assert warning in only


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        (HEADER, "no samples"),
        ("when,hr\n0,120\n", "--column time=HEADER"),
        (CLEAN.replace("131", "13l"), "row 5, column 'heart_rate': '13l' is not a number"),
        (CLEAN.replace("2.5", "2,5"), "row 2 has 5 cells, but the header has 4"),
        (CLEAN.replace("é10,1", ",1"), "row 5, column 'activity': '' is empty"),
        (CLEAN.replace("é10,1", '"é10,1'), "row 5 is not valid CSV"),
        ("t,pace\n0,5:30\n", "--unit speed=min/km"),
        ("t,Speed (knots)\n0,5\n", "'knots' is not a unit of speed"),
        ("t,HR,hr\n0,120,130\n", "both heart_rate"),
        ("timestamp,hr\n2024-02-30 07:30:00,120\n", "is not a time or a date"),
        ("date,weight\n2024-03-14,70\n2024-03-15,71\n", "dates but no times"),
        ("run,time,hr\n1,30:00,140\n2,45:00,150\n", "a summary"),
    ],
)
def test_refusals_name_the_file_the_field_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=rf"^a\.csv: .*{message}"):
        read(text)


def test_positions_are_neither_returned_nor_quoted(read):
    text = "t,hr,Lat,Lon,start_lat,GPS position\n0,120,12.3456,65.4321,12.3456,12.3456\n"
    assert read(text).channels == ("heart_rate",)
    with pytest.raises(InputError, match="'Lat'") as refusal:
        read(text + "1,121,12.3456N,65.4321,,\n2,122,12.3457,65.4321,,\n")
    assert "3456" not in str(refusal.value)


def test_an_array_is_kept_as_it_is(read):
    array = np.arange(-12.0, 12).reshape(3, 4, 2)
    array[1] = np.nan
    result = read(files.npy(np.asfortranarray(array, dtype=np.float32)))
    assert_array_equal(result.values, array)
    assert (result.ids, result.duration) == (("0", "1", "2"), 4)
    assert_array_equal(read(files.npy(array), channels=("speed", "heart_rate")).values, array)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (files.npy(np.array([[[{}]]])), "holds object"),
        (files.npy(np.ones((3, 4))), r"shape is \(3, 4\)"),
        (files.npy(np.ones((3, 4, 2)))[:-8], "too short"),
        (files.npy(np.full((1, 1, 1), np.inf)), "infinite"),
    ],
    ids=["pickle", "shape", "short", "infinite"],
)
def test_bad_arrays(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data)


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(
    st.lists(st.tuples(st.integers(1, 3), st.integers(0, 29), st.floats(-1e6, 1e6))), st.randoms()
)
def test_bins_are_group_means_in_any_row_order(rows, random):
    rows += [(run, t, 0.0) for run in (1, 2, 3) for t in (0, 1)]
    random.shuffle(rows)
    frame = pd.DataFrame(rows, columns=["activity", "t", "x"])
    expected = (
        frame.groupby(["activity", frame.t // 7]).x.mean().unstack().reindex(columns=range(5))
    )
    assert_allclose(jaxcp.read(frame, duration=30, step=7).values[..., 0], expected, atol=1e-6)


@pytest.mark.parametrize("header", ["hr", "HeartRate", " Heart-Rate (BPM) ", "heart_rate_bpm"])
def test_recognise(header):
    assert recognise(header).name == "heart_rate"


def test_wahoo(read):
    above = "Device,app,version,1\nYear,2024,Month,3,Day,14,Hour,7,Minute,30,Second,0\n\n"
    result = read(f"{above}time,hr_heartrate,gps_speed,fp_speed\n0,120,3,0\n1,130,3,0\n")
    assert (result.channels, result.starts) == (("heart_rate", "speed"), (START,))
    assert_array_equal(result.values, [[[120, 3], [130, 3]]])


def test_stryd(read):
    header = "Timestamp,Power (w/kg),Watch Speed (m/s),Stryd Speed (m/s),Cadence (spm),Heart Rate"
    result = read(f"{header}\n1710401400,3.2,2.9,3,170,120\n")
    assert result.channels == ("heart_rate", "speed", "cadence", "power_w_kg")
    assert_array_equal(result.values[0, 0], [120, 3, 170, 3.2])


def test_formulas_with_no_stored_values_are_named(read):
    result = read(files.xlsx(runs=[["t", "hr", "speed"], [0, 120, "=B2/40"], [1, 121, "=B3/40"]]))
    assert result.channels == ("heart_rate",)
    assert "column 'speed' has 2 formulas with no stored value" in result.warnings[0]
    with pytest.raises(InputError, match="column 't' has 1 formula"):
        read(files.xlsx(runs=[["t", "hr"], ["=1-1", 120]]))


@pytest.mark.parametrize("rest", ["é1", "é10,1", "é10,2,13", '"é10', "é10,2,131,3e", "é1\0\0"])
def test_a_cut_last_row_costs_only_itself(read, rest):
    result = read(CLEAN + rest)
    assert_clean(result)
    assert result.warnings == ("a.csv: left out its last row, which is cut short",)


def test_a_cut_timestamp_and_a_whole_row_with_no_line_end(read):
    text = "hr,timestamp\n120,2024-03-14 07:30:00\n99,2024-03-14 07:30:01"
    assert_array_equal(read(text).values, [[[120], [99]]])
    assert_array_equal(read(text[:-4]).values, [[[120], [np.nan]]])


@pytest.mark.parametrize(
    ("label", "damaged"),
    [("Zoë é", b"Zo\xeb \xc3\xa9"), ("run 1", b"run\xff 1"), ("run 1", b"r\x01n 1")],
)
def test_a_stray_byte_does_not_split_an_activity(read, label, damaged):
    result = read(b"run,t,hr\n" + damaged + f",0,120\n{label},1,130\n{label},1.5,130\n".encode())
    assert result.ids == (label,)
    assert_array_equal(result.values, [[[120], [130]]])
    assert "row 2 has a damaged label" in result.warnings[0]
