"""Findings in sentences, for the terminal and the page alike."""

import math

from jaxcp.analysis.findings import ENOUGH_RUNS, LIKELY, RECENT, Change, Findings, Shift
from jaxcp.text import counted, printable

DISCLAIMER = "jaxcp is not a medical device. If you feel unwell, see a doctor whatever it says."

_UNITS = {"heart_rate": "bpm", "speed": "m/s", "cadence": "/min", "altitude": "m", "power": "W"}


def channel_name(channel: str) -> str:
    return printable(channel.replace("_", " "))


def channel_label(channel: str) -> str:
    """Such as "heart rate (bpm)"."""
    return channel_name(channel) + (f" ({_UNITS[channel]})" if channel in _UNITS else "")


def percent(probability: float) -> str:
    """Never 0% or 100%, which no model can know."""
    if probability <= 0.005:
        return "<1%"
    return ">99%" if probability >= 0.995 else f"{probability:.0%}"


def decimals(margin: float) -> int:
    """How many decimal places show a number that is known to within `margin`."""
    return min(max(0, -math.floor(math.log10(margin / 1.5))), 12) if margin > 0 else 2


def scope(findings: Findings) -> str:
    return (
        f"{counted(len(findings.activities), 'run')}, the first {findings.duration:g} s of each "
        f"in bins of {findings.step:g} s, under the model {printable(findings.model)}."
    )


def headline(findings: Findings) -> str:
    """The current alert."""
    if findings.recent_change is None:
        return (
            f"The history is too short to judge: it has {counted(len(findings.activities), 'run')} "
            f"and needs {ENOUGH_RUNS}."
        )
    verdict = "Something has probably changed" if findings.alert else "Probably no lasting change"
    chance = percent(findings.recent_change)
    return f"{verdict} in the last {RECENT} runs (probability of a change {chance})."


def run_label(id: str) -> str:
    return printable(id) if id.casefold().startswith("run") else f"run {printable(id)}"


def run_name(findings: Findings, id: str) -> str:
    """Such as "run 12 (2024-03-05)"."""
    start = next((run.start for run in findings.activities if run.id == id), None)
    return run_label(id) + (f" ({start[:10]})" if start else "")


def where(findings: Findings, change: Change) -> str:
    span = f"between {run_label(change.earliest)} and {run_label(change.latest)}"
    opening = "Most likely" if change.probability > LIKELY else "Doubtful; if real, it"
    return (
        f"{opening} began at {run_name(findings, change.id)}: probability "
        f"{percent(change.probability)} of a change "
        f"{span if change.earliest != change.latest else 'there'}"
    )


def size(shift: Shift) -> str:
    """Such as "heart rate 9 bpm higher at the same speed (95% interval +6 to +12)"."""
    places = decimals((shift.upper - shift.lower) / 2)
    unit = f" {_UNITS[shift.channel]}" if shift.channel in _UNITS else ""
    amount = f"{abs(shift.size):.{places}f}{unit} {'higher' if shift.size > 0 else 'lower'}"
    if shift.lower <= 0 <= shift.upper:
        amount = "not clearly different"
    return (
        f"{channel_name(shift.channel)} {amount}{' at the same speed' * shift.at_same_speed} "
        f"(95% interval {shift.lower:+z.{places}f} to {shift.upper:+z.{places}f}{unit})"
    )


def one_offs(findings: Findings) -> list[str]:
    return [
        f"{run_name(findings, run.id)}: probability {percent(run.one_off_probability)}"
        for run in findings.activities
        if run.id in findings.one_offs
    ]
