"""The shortcuts through a FIT file, against fitdecode decoding all of it."""

import struct
from contextlib import suppress

import fitdecode
import numpy as np
import pytest
from fitdecode.utils import compute_crc
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxcp.readers.formats.fit_frames import parts
from tests.readers import files
from tests.readers.test_devices import DEVICES

NAMES = {"timestamp", "heart_rate", "speed", "enhanced_speed", "distance", "position_lat"}
NAMES |= {"altitude", "enhanced_altitude", "power", "Power", "event", "event_type"}
# Field number, size and base type, by message number: record, event, hrv.
USUAL = {
    20: [
        *[(253, 4, 0x86), (0, 4, 0x85), (2, 2, 0x84), (3, 1, 2), (5, 4, 0x86), (6, 2, 0x84)],
        *[(7, 4, 0x88), (13, 1, 1), (73, 4, 0x86), (78, 4, 0x86), (200, 6, 0x84)],
    ],
    21: [(253, 4, 0x86), (0, 1, 0), (1, 1, 0)],
    78: [(253, 4, 0x86), (0, 4, 0x84)],
}
ODD = [(8, 3, 0x0D), (3, 2, 2), (6, 4, 0x84), (6, 4, 0x86), (7, 3, 0x84), (5, 4, 7), (9, 0, 2)]


def plainly(data):
    reader = fitdecode.FitReader(
        data, processor=None, check_crc=False, error_handling=fitdecode.ErrorHandling.IGNORE
    )
    with suppress(Exception):
        yield from (frame for frame in reader if isinstance(frame, fitdecode.FitDataMessage))


def expected(message):
    layers = {}, {}
    for field in message.fields:
        value = field.value
        if isinstance(value, tuple) and set(value[1:]) <= {None}:
            value = value[0]
        if value is not None and field.name in NAMES:
            layers[bool(field.field_def and field.field_def.is_dev)][field.name] = value
    return message.name, *layers


def assert_same_records(part):
    found = [
        (name, *({k: v for k, v in layer.items() if k in NAMES} for layer in layers))
        for name, *layers in part.records_and_events(NAMES)
    ]
    assert found == [expected(m) for m in plainly(part.data) if m.name in ("record", "event")]


def assert_same_beats(part):
    found = [values for name, values, _ in part.summaries_and_beats() if name == "hr"]
    messages = (message for message in plainly(part.data) if message.name == "hr")
    assert found == [{f.name: f.raw_value for f in m.fields if f.field_def} for m in messages]


@st.composite
def definitions(draw):
    """A definition's local type, its bytes, and the sizes of its fields."""
    local, number = draw(st.integers(0, 2)), draw(st.sampled_from([20, 20, 20, 21, 78]))
    fields = draw(st.lists(st.sampled_from(USUAL[number]), min_size=1, unique=True))
    fields += draw(st.sampled_from([[]] * 14 + [[odd] for odd in ODD]))
    apps = draw(st.sampled_from([[], [], [(0, 1, 0)]]))
    endian = draw(st.sampled_from("<>"))
    head = (0x60 if apps else 0x40) | local
    raw = struct.pack(f"{endian}Bx?HB", head, endian == ">", number, len(fields))
    raw += b"".join(map(bytes, fields)) + (b"\1" + bytes(apps[0]) if apps else b"")
    return local, raw, [size for _, size, _ in fields + apps]


@st.composite
def fit_files(draw):
    """Definitions that recur, among messages with missing values and compressed times."""
    random = draw(st.randoms(use_true_random=True))
    known, sizes = draw(st.lists(definitions(), min_size=1, max_size=4)), {}
    body = b""
    for step in range(30):
        if step == 0 or random.random() < 0.05:
            name = random.choice(["Power", "heart_rate", "Form"])
            body += files.fit_file(*files.fit_developer_field(name))[12:-2]
            sizes.pop(0, None)
        if not sizes or random.random() < 0.4:
            local, raw, sizes[local] = random.choice(known)
            body += raw
        local = random.choice(list(sizes))
        is_compressed = random.random() < 0.02
        body += bytes([0x80 | local << 5 | random.randrange(32) if is_compressed else local])
        for size in sizes[local]:
            body += b"\xff" * size if random.random() < 0.3 else random.randbytes(size)
    data = struct.pack("<BBHI4s", 12, 0x20, 2100, len(body), b".FIT") + body
    return data[: len(data) - draw(st.sampled_from([0, 0, 3, 40]))]


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(fit_files())
def test_records_and_events_are_those_of_fitdecode(data):
    (part,) = parts(data)
    assert_same_records(part)


@pytest.mark.parametrize("lost", [0, 7])
def test_beats_are_those_of_fitdecode(lost):
    data = files.fit_file(*files.fit_beats([*range(100, 130), 255, 131, 132]))
    (part,) = parts(data[: len(data) - lost])
    assert_same_beats(part)
    assert part.damage == ("it is cut short" if lost else None)


@pytest.mark.parametrize("path", sorted(DEVICES.glob("*.fit")), ids=lambda path: path.name)
def test_the_start_of_each_real_file(path):
    for part in parts(path.read_bytes()):
        part.data = part.data[:10_000]
        assert_same_records(part)
        assert_same_beats(part)


def test_fitdecode_is_spared_ordinary_records(tmp_path, monkeypatch):
    decoded = []
    original = fitdecode.FitDataMessage.__init__

    def noting(message, *args):
        original(message, *args)
        decoded.append(message.name)

    monkeypatch.setattr(fitdecode.FitDataMessage, "__init__", noting)
    files.read(tmp_path, "a.fit", files.fit(files.samples()))
    assert decoded == ["file_id", "session"]


@pytest.mark.parametrize("size", [1, 4_081, 4_082, 4_083, 8_180, 12_300, 70_000])
def test_the_checksum_of_a_long_file(size):
    random = np.random.default_rng(size)
    data = struct.pack("<BBHI4s", 12, 0x20, 2100, size, b".FIT") + random.bytes(size)
    data += struct.pack("<H", compute_crc(data))
    assert next(parts(data)).damage is None
    for place in (12, len(data) - 1, *random.integers(12, len(data), 10)):
        wrong = bytearray(data)
        wrong[place] ^= 1 << int(random.integers(8))
        assert next(parts(bytes(wrong))).damage == "its checksum is wrong"
