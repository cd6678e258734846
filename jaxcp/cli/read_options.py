"""The options of every command that reads activities."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from jaxcp.cli.console import warn

if TYPE_CHECKING:
    from jaxcp.readers.activities import Activities


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `read_from` uses. One that is not given is None."""
    add = parser.add_argument_group("reading").add_argument
    add("--duration", type=float, metavar="SECONDS", help="how much of each activity (default 600)")
    add("--step", type=float, metavar="SECONDS", help="the width of a time bin (default 10)")
    add("--sport", help="the sport to keep, or 'any' (default running)")

    add = parser.add_argument_group("tables, where the file leaves it open").add_argument
    pairs: dict[str, Any] = {"action": "append", "type": _pair}
    add("--column", metavar="NAME=HEADER", help="say which column: heart_rate=Puls", **pairs)
    add("--unit", metavar="NAME=UNIT", help="say a column's unit: speed=km/h", **pairs)
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="how to read 01/02/03")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="the code page of text that is not Unicode: cp1250")


def read_from(args: argparse.Namespace, paths: Sequence[str], **overrides: Any) -> "Activities":
    """Read as the options say, reporting progress, warnings and what was left out on stderr.

    `overrides` are keywords of `jaxcp.read`, and win over the options.
    """
    from jaxcp.readers.read import read

    names = ("duration", "step", "sport", "date_order", "decimal", "encoding")
    options = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    options |= {"columns": dict(args.column or ()), "units": dict(args.unit or ())}
    activities = read(paths, progress=True, **options | overrides)
    for message in activities.warnings:
        warn(message)
    for name, reason in activities.skipped:
        warn(f"left out {name}: {reason}")
    return activities


def _pair(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name or not value:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return name, value
