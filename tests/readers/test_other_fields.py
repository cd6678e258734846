"""Tables from outside sport: their channels, shapes and grids."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxcp
from jaxcp import InputError
from tests.readers import files
from tests.readers.files import write

AUTO = {"duration": "auto", "step": "auto"}
TWO = [[10, 11, 12], [20, 21, 22]]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        return files.read(tmp_path, "a.csv", text.replace("|", "\n") + "\n", **AUTO | options)

    return read


@pytest.mark.parametrize(
    ("header", "channels"),
    [
        ("valve_position,long_force", ("valve_position", "long_force")),
        ("distance,pressure", ("distance", "pressure")),
        ("power,temp", ("power", "temp")),
        ("Power (MW),Power (kW)", ("power_mw", "power_kw")),
        ("Speed (rpm),torque", ("speed_rpm", "torque")),
        ("speed,velocity", ("speed", "velocity")),
        ("duration,step", ("duration", "step")),
    ],
)
def test_sports_rules_do_not_apply(read, header, channels):
    text = f"t,{header}|0,5000,-1|10,4000,2"
    for result in (read(text), read(text, channels=channels)):
        assert (result.channels, result.warnings) == (channels, ())
        assert_array_equal(result.values, [[[5000, -1], [4000, 2]]])


def test_a_standard_name_or_a_unit_asks_for_the_standard_unit(read):
    text = "t,Power (kW),temp|0,5,1|1,6,2"
    for options in ({"channels": ["power"]}, {"units": {"power": "kW"}}):
        assert_array_equal(files.series(read(text, **options), "power"), [5000, 6000])


def test_an_hourly_speed_is_not_a_runners(read):
    result = read("timestamp,speed|2024-03-14 07:00,30|2024-03-14 08:00,40")
    assert_array_equal(result.values, [[[30], [40]]])


def test_a_place_is_never_a_channel(read):
    result = read("t,lat,lon,salinity|0,12.3,65.4,35|3600,12.4,65.4,36")
    assert result.channels == ("salinity",)
    assert len(result.warnings) == 2


def test_a_temperature_is_not_the_time(read):
    result = read("timestamp,T|2024-03-14 07:00,13.5|2024-03-14 08:00,12")
    assert_array_equal(result.values, [[[13.5], [12]]])


def test_cycles_seconds_apart_are_not_twins_but_a_copy_is(tmp_path):
    for name, second in [("1", 10), ("2", 20), ("copy", 20)]:
        rows = [{"timestamp": files.stamp(second + t), "pressure": second + t} for t in range(3)]
        write(tmp_path, f"{name}.csv", files.csv(rows))
    result = jaxcp.read(tmp_path, **AUTO)
    assert_array_equal(result.values[..., 0], TWO)
    assert result.skipped == (("copy.csv", "it is the same activity as 2.csv"),)


@pytest.mark.parametrize("label", ["cycle", "Trial", "batch_id", "day"])
@pytest.mark.parametrize(("time", "step"), [("step", 1), ("hour", 3600), ("t", 1)])
def test_headers_of_other_fields(read, label, time, step):
    result = read(f"{label},{time},x|1,0,10|1,1,11|1,2,12|2,0,20|2,1,21|2,2,22")
    assert (result.ids, result.channels, result.step) == (("1", "2"), ("x",), step)
    assert_array_equal(result.values[..., 0], TWO)


def test_counted_steps_stay_aligned_and_labels_combine(read):
    result = read("batch,cycle,step,x|1,1,1,10|1,1,2,11|1,1,3,12|2,1,2,21|2,1,3,22")
    assert result.ids == ("batch 1 cycle 1", "batch 2 cycle 1")
    assert_array_equal(result.values[..., 0], [TWO[0], [np.nan, 21, 22]])


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("date,hour", "2024-03-{},{}"),
        ("day,hour", "2024-03-{},{}"),
        ("year,month,day,hour", "2024,3,{},{}"),
    ],
)
def test_dates_and_hours(read, header, pattern):
    rows = [f"{pattern.format(13 + n, h)},{10 * n + h}" for n in (1, 2) for h in range(3)]
    result = read("|".join([f"{header},x", *rows]))
    assert [start.day for start in result.starts] == [14, 15]
    assert_array_equal(result.values[..., 0], TWO)


def test_variables_and_values(read):
    rows = "0,hr,120,bpm|0,speed,10.8,km/h|1,hr,121,bpm|1,Speed,7.2,km/h"
    result = read(f"t,variable,value,unit|{rows}", duration=2, step=1)
    assert (result.channels, result.warnings) == (("heart_rate", "speed"), ())
    assert_allclose(result.values, [[[120, 3], [121, 2]]])


@pytest.mark.parametrize(
    ("text", "step"),
    [
        ("id,t0,t1,t2|1,10,11,12|2,20,21,22", 1),
        ("Title|cycle;0;0,5;1|1;10,0;11,0;12,0|2;20,0;21,0;22,0", 0.5),
        (",0,1,2|0,10,11,12|1,20,21,22", 1),
        ("date,00:00,01:00,02:00|2024-03-14,10,11,12|2024-03-15,20,21,22", 3600),
        ("name,0 min,5 min,10 min|a,10,11,12|b,20,21,22", 300),
        ("h1,h2,h3|10,11,12|20,21,22", 3600),
        ("id,t0,t1,t2|1,10,11,12|2,20,21,22|Total,30,32,34", 1),
        ("10,11,12|20,21,22", 1),
        ("t,first,second|0,10,20|1,11,21|2,12,22", 1),
    ],
)
def test_wide_tables(read, text, step):
    result = read(text, layout="wide")
    assert (result.channels, result.step) == (("value",), step)
    assert_array_equal(result.values[..., 0], TWO)


@pytest.mark.parametrize(
    "text", ["id,a_0,a_1,b_0,b_1,note|x,1,2,3,4,ok", "id,channel,0,1,note|x,a,1,2,ok|x,b,3,4,ok"]
)
def test_a_wide_table_with_two_channels(read, text):
    result = read(text, layout="wide")
    assert (result.ids, result.channels) == (("x",), ("a", "b"))
    assert_array_equal(result.values, [[[1, 3], [2, 4]]])
    assert "column 'note'" in result.warnings[0]


@pytest.mark.parametrize("first", ["id", "date"])
def test_a_wide_table_names_its_option(read, first):
    with pytest.raises(InputError, match="--layout wide"):
        read(f"{first},t0,t1|2024-03-14,1,2|2024-03-15,3,4")


@pytest.mark.parametrize("times", [{}, {"t": [[0, 1, 2], [0, 1]]}])
def test_lists_in_an_arrow_table(tmp_path, times):
    table = pa.table({"cycle": ["a", "b"], "x": [[10, 11, 12], [20, None]]} | times)
    table.to_pandas().to_parquet(parquet := io.BytesIO())
    for given in (table, write(tmp_path, "a.parquet", parquet.getvalue())):
        result = jaxcp.read(given, **AUTO)
        assert (result.ids, result.channels) == (("a", "b"), ("x",))
        assert_array_equal(result.values[..., 0], [TWO[0], [20, np.nan, np.nan]])


def test_lists_of_unequal_length_are_refused():
    with pytest.raises(InputError, match="Table: row 0, column 'x': it has 1 of 2 values"):
        jaxcp.read(pa.table({"t": [[0, 1]], "x": [[5]]}))


@pytest.mark.parametrize("encode", [files.fit, files.csv])
def test_auto_is_the_default_for_sports_data(tmp_path, encode):
    write(tmp_path, "a.csv", "t,pressure\n0,1\n1,2\n")
    write(tmp_path, "b.csv", encode(files.samples(700)))
    result = jaxcp.read(tmp_path, **AUTO)
    assert (result.duration, result.step) == (600, 10)
    assert_array_equal(result.values, jaxcp.read(tmp_path).values)


@pytest.mark.parametrize(("rate", "jitter"), [(10, 0), (128, 0), (360, 0), (1, 0.04)])
def test_auto_gives_each_sample_a_bin(rate, jitter):
    random = np.random.default_rng(0)
    t = np.round(np.tile(np.arange(300), 3) / rate + random.uniform(-jitter, jitter, 900), 5)
    frame = pd.DataFrame({"trial": np.repeat([1, 2, 3], 300), "t": t, "x": np.arange(900)})
    result = jaxcp.read(frame, **AUTO)
    assert_array_equal(result.values.ravel(), np.arange(900))
    assert result.step == pytest.approx(1 / rate, rel=1e-3)
    assert result.warnings == ()


def test_auto_keeps_the_grid_short_and_says_so():
    frame = pd.DataFrame({"t": np.arange(10_000), "x": 1.0})
    result = jaxcp.read(frame, **AUTO)
    assert (result.duration, result.step) == (10_000, 4)
    assert "--step" in result.warnings[0]
    assert jaxcp.read(frame, duration="auto", step=300).duration == 10_200
    assert jaxcp.read(frame, duration=50, step="auto").step == 1


@pytest.mark.parametrize(
    ("speed", "channels", "step"), [(3, ("heart_rate", "speed"), 10), (1500, ("speed", "x"), 1)]
)
def test_auto_channels_are_the_runners_or_else_all(read, speed, channels, step):
    result = read(f"t,speed,x|0,{speed},1|1,{speed},2", channels="auto")
    assert (result.channels, result.step) == (channels, step)


def test_columns_of_a_wide_table_can_be_named(read):
    columns = {"activity": "who", "power": "value"}
    result = read("site,who,t0,t1|7,a,1,2|7,b,3,4", layout="wide", columns=columns)
    assert (result.ids, result.channels) == (("a", "b"), ("power",))


def test_a_batch_that_rests_for_days_stays_whole(read):
    rows = [f"1,2024-03-{day} 07:0{minute},{day}" for day in (14, 16) for minute in range(4)]
    result = read("|".join(["batch,timestamp,x", *rows]), step=86_400)
    assert_array_equal(result.values, [[[14], [np.nan], [16]]])
