"""Showing a run in progress: redrawn in a terminal, and otherwise a line for each bin."""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING

from jaxcp.cli.console import stderr, stdout

if TYPE_CHECKING:
    from rich.console import RenderableType

    from jaxcp.analysis.follow import Moment
    from jaxcp.readers.activities import Activities

_BAR_WIDTH = 30


def print_json_lines(moments: Iterable["Moment"]) -> None:
    for moment in moments:
        print(json.dumps(moment._asdict(), allow_nan=False), flush=True)


def show(moments: Iterable["Moment"], history: "Activities") -> None:
    from rich.live import Live

    from jaxcp.report.wording import DISCLAIMER

    console = stdout()
    console.print(DISCLAIMER, style="dim", soft_wrap=True)
    if not console.is_terminal or console.is_dumb_terminal:
        for moment in moments:
            print(_line(moment, history), flush=True)
        return
    # Warnings go through the display only if they would otherwise be drawn over it.
    with Live(console=console, auto_refresh=False, redirect_stderr=stderr().is_terminal) as live:
        for moment in moments:
            live.update(_panel(moment, history), refresh=True)


def _line(moment: "Moment", history: "Activities") -> str:
    from jaxcp.report.wording import channel_name, percent

    channels = (
        "{} {} (expected {})".format(channel_name(name), *_against_band(moment, name))
        for name in history.channels
    )
    return (
        f"{_clock(moment.t + history.step)}  change {percent(moment.probability):>4}  "
        f"one-off {percent(moment.one_off_probability):>4}  {'  '.join(channels)}"
    )


def _panel(moment: "Moment", history: "Activities") -> "RenderableType":
    from rich.console import Group
    from rich.progress_bar import ProgressBar
    from rich.table import Table

    from jaxcp.report.wording import channel_label, percent

    channels = Table(f"{_clock(moment.t + history.step)} of {_clock(history.duration)}", box=None)
    channels.add_column("now", justify="right")
    channels.add_column("expected (95%)")
    for name, value in moment.values.items():
        is_outside = value is not None and not moment.lower[name] <= value <= moment.upper[name]
        style = "bold yellow" if is_outside else None
        channels.add_row(channel_label(name), *_against_band(moment, name), style=style)
    chances = Table(box=None, show_header=False)
    for label, chance in (("change", moment.probability), ("one-off", moment.one_off_probability)):
        bar = ProgressBar(
            total=1, completed=chance, width=_BAR_WIDTH, finished_style="bar.complete"
        )
        chances.add_row(label, f"{percent(chance):>4}", bar)
    return Group(channels, "", chances)


def _against_band(moment: "Moment", channel: str) -> tuple[str, str]:
    from jaxcp.report.wording import decimals

    value, lower, upper = moment.values[channel], moment.lower[channel], moment.upper[channel]
    form = f"z.{decimals((upper - lower) / 2)}f"
    return "-" if value is None else f"{value:{form}}", f"{lower:{form}} to {upper:{form}}"


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes:2d}:{rest:02d}"
