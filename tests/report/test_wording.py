import pytest

from jaxcp.analysis.findings import Shift
from jaxcp.report import wording


@pytest.mark.parametrize(
    ("channel", "numbers", "sentence"),
    [
        (
            "heart_rate",
            (9.2, 5.9, 12.4),
            "heart rate 9 bpm higher at the same speed (95% interval +6 to +12 bpm)",
        ),
        ("speed", (-0.312, -0.4, -0.22), "speed 0.31 m/s lower (95% interval -0.40 to -0.22 m/s)"),
        ("grip\x1b", (1, -4, 6), "grip\\x1b not clearly different (95% interval -4 to +6)"),
    ],
)
def test_a_size_is_as_precise_as_its_interval(channel, numbers, sentence):
    fields = dict(zip(("size", "lower", "upper"), numbers, strict=True))
    shift = Shift(channel=channel, at_same_speed=channel == "heart_rate", **fields)
    assert wording.size(shift) == sentence


def test_nothing_is_called_certain():
    shown = [wording.percent(p) for p in (0, 0.005, 0.006, 0.5, 0.994, 0.995, 1)]
    assert shown == ["<1%", "<1%", "1%", "50%", "99%", ">99%", ">99%"]
