"""Small synthetic files in every format. A sample is a dict with `t` in seconds and its values."""

import io
import json
import math
import struct
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
from fitdecode.utils import compute_crc

import jaxcp

START = datetime(2024, 3, 14, 7, 30, tzinfo=UTC)
METRES_PER_DEGREE = 6_371_008.8 * math.pi / 180
SPEED = 3.0


def samples(count=40, *, first=0, keys=("hr", "speed")):
    """A run due north at `SPEED`, whose heart rate is 100 + t % 60."""
    rows = [
        {
            "t": t,
            "hr": 100 + t % 60,
            "speed": SPEED,
            "distance": SPEED * t,
            "lat": 12.3456 + SPEED * t / METRES_PER_DEGREE,
            "lon": 65.4321,
            "cadence": 85,
            "altitude": 250,
            "power": 300,
        }
        for t in range(first, first + count)
    ]
    return [{key: row[key] for key in ("t", *keys)} for row in rows]


def write(folder, name, content):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, name, content, **options):
    """Write one file and read its first 40 s, second by second."""
    return jaxcp.read(write(folder, name, content), **{"duration": 40, "step": 1} | options)


def series(activities, channel, index=0):
    return activities.values[index, :, activities.channels.index(channel)]


def stamp(t, start=START):
    return (start + timedelta(seconds=t)).isoformat().replace("+00:00", "Z")


def _fill(templates, row):
    return "".join(text.format(**row) for key, text in templates.items() if key in row)


TCX_FIELDS = {
    "lat": "<Position><LatitudeDegrees>{lat}</LatitudeDegrees>"
    "<LongitudeDegrees>{lon}</LongitudeDegrees></Position>",
    "altitude": "<AltitudeMeters>{altitude}</AltitudeMeters>",
    "distance": "<DistanceMeters>{distance}</DistanceMeters>",
    "hr": "<HeartRateBpm><Value>{hr}</Value></HeartRateBpm>",
    "speed": "<Extensions><x:TPX><x:Speed>{speed}</x:Speed></x:TPX></Extensions>",
    "cadence": "<Extensions><x:TPX><x:RunCadence>{cadence}</x:RunCadence></x:TPX></Extensions>",
    "power": "<Extensions><x:TPX><x:Watts>{power}</x:Watts></x:TPX></Extensions>",
}
GPX_FIELDS = {
    "altitude": "<ele>{altitude}</ele>",
    "hr": "<extensions><g:TrackPointExtension><g:hr>{hr}</g:hr></g:TrackPointExtension>"
    "</extensions>",
    "cadence": "<extensions><g:cad>{cadence}</g:cad></extensions>",
    "power": "<extensions><power>{power}</power></extensions>",
}
DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'


def tcx_activity(*tracks, sport="Running", start=START):
    def point(row):
        time = f"<Time>{stamp(row['t'], start)}</Time>"
        return f"<Trackpoint>{time}{_fill(TCX_FIELDS, row)}</Trackpoint>\n"

    body = "".join(f"<Track>{''.join(map(point, rows))}</Track>" for rows in tracks)
    average = "<AverageHeartRateBpm><Value>77</Value></AverageHeartRateBpm>"
    return f'<Activity Sport="{sport}"><Lap>{average}{body}</Lap></Activity>'


def tcx_file(*activities):
    root = '<TrainingCenterDatabase xmlns="urn:tcx" xmlns:x="urn:extension">'
    body = f"<Activities>{''.join(activities)}</Activities>"
    return f"{DECLARATION}{root}{body}</TrainingCenterDatabase>\n"


def tcx(*tracks, **options):
    return tcx_file(tcx_activity(*tracks, **options))


def gpx(*segments, sport="running", start=START):
    def point(row):
        position = _fill({"lat": ' lat="{lat}" lon="{lon}"'}, row)
        time = f"<time>{stamp(row['t'], start)}</time>"
        return f"<trkpt{position}>{time}{_fill(GPX_FIELDS, row)}</trkpt>\n"

    body = "".join(f"<trkseg>{''.join(map(point, rows))}</trkseg>" for rows in segments)
    root = '<gpx xmlns="urn:gpx" xmlns:g="urn:extension">'
    return f"{DECLARATION}{root}<trk><type>{sport}</type>{body}</trk></gpx>\n"


def polar(rows, *, sport="RUNNING", start=START, route_lag=0):
    """A session recorded one hour east of Greenwich."""

    def local(t):
        return stamp(t + 3600, start).removesuffix("Z") + ".000"

    lists = {
        name: [{"dateTime": local(r["t"]), "value": r[key] * factor} for r in rows if key in r]
        for name, key, factor in [("heartRate", "hr", 1), ("speed", "speed", 3.6)]
    }
    lists["recordedRoute"] = [
        {"dateTime": local(r["t"] + route_lag), "latitude": r["lat"], "longitude": r["lon"]}
        for r in rows
        if "lat" in r
    ]
    exercise = {"sport": sport, "timezoneOffset": 60, "samples": lists}
    return json.dumps({"exportVersion": "1.6", "exercises": [exercise]}, indent=1)


def polar_csv(rows, *, day="14-03-2024", time="08:30:00", sport="RUNNING"):
    lines = [
        "Name,Sport,Date,Start time,Duration,Total distance (km),Average heart rate (bpm),",
        f"A Runner,{sport},{day},{time},00:10:00,1.80,130,",
        "Sample rate,Time,HR (bpm),Speed (km/h),Pace (min/km),Cadence,Distances (m),",
    ]
    for row in rows:
        rate, time = "" if row["t"] else "1", timedelta(seconds=row["t"])
        lines.append(f"{rate},0{time},{row['hr']},{row['speed'] * 3.6:.1f},05:33,,{3 * row['t']},")
    return "\n".join(lines) + "\n"


# Field number, base type and struct code; then scale and offset.
UINT8, UINT16, UINT32, SINT32, ENUM = (2, "B"), (0x84, "H"), (0x86, "I"), (0x85, "i"), (0, "B")
FIT_FIELDS = {
    "hr": (3, UINT8, 1, 0),
    "speed": (6, UINT16, 1000, 0),
    "enhanced_speed": (73, UINT32, 1000, 0),
    "distance": (5, UINT32, 100, 0),
    "lat": (0, SINT32, 2**31 / 180, 0),
    "lon": (1, SINT32, 2**31 / 180, 0),
    "cadence": (4, UINT8, 1, 0),
    "altitude": (2, UINT16, 5, 500),
    "power": (7, UINT16, 1, 0),
}
FIT_SPORTS = {"running": 1, "cycling": 2, "transition": 3, "swimming": 5}


def fit_time(t, start=START):
    return int((start - datetime(1989, 12, 31, tzinfo=UTC)).total_seconds()) + t


def fit_field(number, kind, *values):
    return number, kind[0], struct.pack(f"<{len(values)}{kind[1]}", *values)


def fit_records(rows, *, start=START, extra=()):
    def fields(row):
        yield fit_field(253, UINT32, fit_time(row["t"], start))
        for key, (number, kind, scale, offset) in FIT_FIELDS.items():
            if key in row:
                yield fit_field(number, kind, round((row[key] + offset) * scale))

    return [(20, [*fields(row), *extra]) for row in rows]


def fit_session(sport="running", t=0, start=START):
    return 18, [fit_field(2, UINT32, fit_time(t, start)), fit_field(5, ENUM, FIT_SPORTS[sport])]


def fit_timer_stop(t):
    return 21, [fit_field(253, UINT32, fit_time(t)), fit_field(0, ENUM, 0), fit_field(1, ENUM, 4)]


def fit_beats(rates, *, first_tick=5_000_000):
    """`hr` messages with one beat in the middle of each second: an anchor, then eights."""
    anchor = [
        fit_field(253, UINT32, fit_time(0)),
        fit_field(0, UINT16, 16384),
        fit_field(6, UINT8, rates[0]),
        fit_field(9, UINT32, first_tick),
    ]
    messages = [(132, anchor)]
    for at in range(1, len(rates) - 7, 8):
        bits = sum(((first_tick + 1024 * (at + i)) & 0xFFF) << 12 * i for i in range(8))
        packed = (10, 0x0D, bits.to_bytes(12, "little"))
        messages.append((132, [fit_field(6, UINT8, *rates[at : at + 8]), packed]))
    return messages


def fit_developer_field(name):
    """The messages that declare an app's field 0, of one byte."""
    index = fit_field(0, UINT8, 0)
    description = [index, fit_field(1, UINT8, 0), fit_field(2, UINT8, 2), (3, 7, name.encode())]
    return [(207, [fit_field(3, UINT8, 0)]), (206, description)]


def fit_file(*messages, kind=4):
    """Encode (message number, fields) pairs. Kind 4 is an activity and 5 a workout.

    A field with no base type is a developer's, and comes last.
    """
    body, defined = bytearray(), None
    for number, fields in [(0, [fit_field(0, ENUM, kind)]), *messages]:
        own = [bytes([field, len(raw), base]) for field, base, raw in fields if base is not None]
        apps = [bytes([field, len(raw), 0]) for field, base, raw in fields if base is None]
        definition = struct.pack("<BxxHB", 0x60 if apps else 0x40, number, len(own)) + b"".join(own)
        definition += bytes([len(apps)]) + b"".join(apps) if apps else b""
        if definition != defined:
            body += (defined := definition)
        body += b"\0" + b"".join(raw for _, _, raw in fields)
    data = struct.pack("<BBHI4s", 12, 0x20, 2100, len(body), b".FIT") + body
    return data + struct.pack("<H", compute_crc(data))


def fit(rows, *, sport="running", start=START):
    return fit_file(*fit_records(rows, start=start), fit_session(sport, start=start))


def csv(rows):
    return "\n".join([",".join(rows[0]), *(",".join(map(str, r.values())) for r in rows)]) + "\n"


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(out := io.BytesIO())
    return out.getvalue()


def npy(array):
    np.save(out := io.BytesIO(), array)
    return out.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return out.getvalue()


def polar_series(*, sport="1", **series):
    """A session in Polar's newer layout, recorded one hour east of Greenwich."""
    listed = [{"type": k, "intervalMillis": 1000, "values": v} for k, v in series.items()]
    facts = {"startTime": "2024-03-14T08:30:00", "timezoneOffsetMinutes": 60}
    exercise = facts | {"sport": {"id": sport}, "samples": {"samples": listed}}
    return json.dumps(facts | {"exercises": [exercise]})


def health_date(t):
    return f"{START + timedelta(seconds=t + 3600):%Y-%m-%d %H:%M:%S} +0100"


def health_record(t, value, kind="HeartRate", unit="count/min"):
    dates = f'startDate="{health_date(t)}" endDate="{health_date(t)}"'
    return (
        f'<Record type="HKQuantityTypeIdentifier{kind}" unit="{unit}" {dates} value="{value}"/>\n'
    )


def health_workout(t, *, kind="Running", route=None, inside=""):
    if route:
        inside += f'<WorkoutRoute><FileReference path="/workout-routes/{route}"/></WorkoutRoute>'
    dates = f'startDate="{health_date(t)}" endDate="{health_date(t + 39)}"'
    return (
        f'<Workout workoutActivityType="HKWorkoutActivityType{kind}" {dates}>{inside}</Workout>\n'
    )


def health_xml(*elements, dtd="<!ELEMENT HealthData ANY>"):
    head = f"{DECLARATION}<!DOCTYPE HealthData [\n{dtd}\n]>\n"
    return f'{head}<HealthData locale="en_GB">\n{"".join(elements)}</HealthData>\n'
