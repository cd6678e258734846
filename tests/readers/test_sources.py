"""Folders, exports and the limits on them."""

import gzip
import tracemalloc
import zipfile

import pytest

import jaxcp
from jaxcp import InputError, limits
from tests.readers.files import START, fit, fit_file, gpx, read, samples, tcx, write, zipped

ROWS = samples(keys=("hr", "lat", "lon"))
INDEXES = {
    "English": "Activity ID,Activity Date,Activity Name,Activity Type,Distance,Distance,Filename\n"
    '11,"Mar 14, 2024",Ride home,Run,1,1,activities/1.gpx.gz\n'
    '12,"Mar 15, 2024",Run errands,Ride,1,1,activities/2.gpx\n'
    '13,"Mar 16, 2024",Treadmill,Run,1,1,\n'
    '14,"Mar 17, 2024",Lost,Run,1,1,activities/4.fit.gz\n',
    "German, fewer columns": "Aktivitäts-ID,Aktivitätsart,Dateiname\n11,Lauf,activities/1.gpx.gz\n"
    "12,Radfahrt,activities/2.gpx\n13,Lauf,\n14,Lauf,activities/4.fit.gz\n",
    "unknown headers": "a;b;c;d;e;f\n11;;;Carrera;activities/1.gpx.gz;\n"
    "12;;;Bicicleta;activities/2.gpx;\n13;;;Carrera;;\n14;;;Carrera;activities/4.fit.gz;\n",
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
@pytest.mark.parametrize("is_zipped", [True, False])
def test_a_strava_export(tmp_path, index, is_zipped):
    export = {
        "export/activities.csv": index,
        "export/activities/1.gpx.gz": gzip.compress(gpx(ROWS, sport="").encode()),
        "export/activities/2.gpx": gpx(ROWS, sport="", start=START.replace(day=15)),
        "export/routes/3.gpx": gpx(ROWS, start=START.replace(day=16)),
        "export/goals.csv": "Start Date,Time,Goal\n2024-01-01,7,20\n",
    }
    for name, content in ({"a.zip": zipped(export)} if is_zipped else export).items():
        write(tmp_path, name, content)
    result = jaxcp.read(tmp_path)
    assert result.ids == ("1.gpx.gz",)
    reasons = dict(result.skipped)
    assert reasons.keys() == {"activities.csv", "2.gpx", "3.gpx", "goals.csv", "13", "4.fit.gz"}
    assert reasons["2.gpx"] == "its sport is cycling, not running"
    assert "no file" in reasons["13"]
    assert "absent" in reasons["4.fit.gz"]


def test_a_garmin_export_is_read_without_unpacking(tmp_path):
    uploads = {"1.fit": fit(ROWS), "2.tcx": tcx(ROWS, start=START.replace(day=1))}
    export = {
        "DI_CONNECT/Uploaded/Part1.zip": zipped(uploads | {"plan.fit": fit_file(kind=5)}),
        "DI_CONNECT/Wellness/sleep.json": "[{}]",
        "__MACOSX/._1.fit": b"\0\5",
    }
    result = read(tmp_path, "garmin.ZIP", zipped(export))
    assert result.ids == ("2.tcx", "1.fit")
    assert dict(result.skipped).keys() == {"plan.fit", "sleep.json", "._1.fit"}
    assert [path.name for path in tmp_path.rglob("*")] == ["garmin.ZIP"]


def test_a_damaged_member_stops_nothing(tmp_path):
    archive = zipped({"a.gpx": gpx(ROWS), "b.fit": fit(ROWS)}, zipfile.ZIP_STORED)
    result = read(tmp_path, "a.zip", archive.replace(b"<trk>", b"<trx>"))
    assert result.ids == ("b.fit",)
    assert result.skipped == (("a.gpx", "the zip archive is damaged"),)


def test_a_truncated_gzip_keeps_what_is_readable(tmp_path):
    result = read(tmp_path, "a.tcx.gz", gzip.compress(tcx(samples(2000)).encode())[:-500])
    assert result.values[0, :, 0].tolist() == list(range(100, 140))
    assert any("gzip" in warning for warning in result.warnings)


def test_a_link_back_up_a_folder_is_followed_once(tmp_path):
    write(tmp_path, "in/a.fit", fit(ROWS))
    (tmp_path / "in" / "up").symlink_to(tmp_path)
    result = jaxcp.read(tmp_path)
    assert (result.ids, result.skipped) == (("a.fit",), ())


def test_an_oversized_file(tmp_path):
    with open(tmp_path / "a.fit", "wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 256 MiB"):
        jaxcp.read(tmp_path)


@pytest.mark.parametrize(
    ("name", "pack"),
    [
        ("a.csv.gz", gzip.compress),
        ("a.zip", lambda data: zipped({"a.csv": data})),
        ("a.xlsx", lambda data: zipped({"xl/workbook.xml": data})),
    ],
)
def test_a_decompression_bomb(tmp_path, name, pack):
    with pytest.raises(InputError, match="limit of 500 times its size"):
        read(tmp_path, name, pack(bytes(20 * limits.MIB)))


def test_archives_nest_three_deep_and_no_more(tmp_path):
    archive = zipped({"b.zip": zipped({"c.zip": zipped({"a.fit": fit(ROWS)})})})
    assert read(tmp_path, "a.zip", archive).ids == ("a.fit",)
    with pytest.raises(InputError, match="nested deeper than the limit of 3"):
        read(tmp_path, "a.zip", zipped({"a.zip": archive}))


@pytest.mark.parametrize(
    ("limit", "value"),
    [("ARCHIVE_ENTRIES", 3), ("ARCHIVE_BYTES", 500), ("TABLE_CELLS", 1), ("RESULT_VALUES", 10)],
)
def test_other_limits(tmp_path, monkeypatch, limit, value):
    archive = zipped({"inner.zip": zipped({f"{n}.csv": "t,hr\n0,120\n" * 20 for n in range(3)})})
    assert len(read(tmp_path, "a.zip", archive)) == 3
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match="limit"):
        read(tmp_path, "a.zip", archive)


def test_a_strava_index_applies_to_files_that_were_moved_beside_it(tmp_path):
    paths = [
        write(tmp_path, "activities.csv", INDEXES["English"]),
        write(tmp_path, "1.gpx", gpx(ROWS, sport="")),
        write(tmp_path, "2.gpx", gpx(ROWS, sport="", start=START.replace(day=15))),
    ]
    assert jaxcp.read(tmp_path).ids == jaxcp.read(paths).ids == ("1.gpx",)


def test_a_result_that_is_too_large_is_never_allocated(tmp_path):
    path = write(tmp_path, "a.csv", "run,t,x\n" + "".join(f"{n},0,1\n" for n in range(300)))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"^the result would exceed the limit"):
            jaxcp.read(path, duration=1_000_000, step=1)
        assert tracemalloc.get_traced_memory()[1] < 8 * limits.MIB
    finally:
        tracemalloc.stop()
