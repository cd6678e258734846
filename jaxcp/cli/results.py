"""Printing findings, as text or as JSON."""

import argparse
import json
import os
from typing import TYPE_CHECKING

from jaxcp.cli.console import progress_bar, stderr, stdout, warn
from jaxcp.text import printable

if TYPE_CHECKING:
    from jaxcp.analysis.findings import Findings
    from jaxcp.api.analysis import Analysis
    from jaxcp.inference.detection import Detection
    from jaxcp.readers.activities import Activities


def add_output_options(parser: argparse.ArgumentParser, report: str | None = None) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of text")
    parser.add_argument(
        "--report",
        type=_page_path,
        default=report,
        metavar="FILE.html",
        help="also write a page with plots" + (f" (default {report})" if report else ""),
    )


def _page_path(path: str) -> str:
    """Checked before any work is done. The ending keeps a slip from overwriting someone's data."""
    if not path.lower().endswith((".html", ".htm")):
        raise argparse.ArgumentTypeError(f"the name must end in .html, unlike {path!r}")
    if not os.path.isdir(folder := os.path.dirname(path) or "."):
        raise argparse.ArgumentTypeError(f"there is no folder {folder!r}")
    return path


def say(text: str = "", style: str | None = None) -> None:
    """Print a line of results, spelling out any character that the terminal's encoding lacks."""
    console = stdout()
    console.print(_encodable(text, console.encoding), style=style, soft_wrap=True)


def _encodable(text: str, encoding: str) -> str:
    return text.encode(encoding, "backslashreplace").decode(encoding)


def findings_of(analysis: "Analysis") -> "Findings":
    from jaxcp.analysis.findings import Findings

    return Findings.model_validate(analysis.findings)


def print_warnings(analysis: "Analysis") -> None:
    """All but those about reading, which were printed as they came."""
    from jaxcp.analysis.doubts import about_reading

    printed = set(about_reading(analysis.activities))
    for message in analysis.warnings:
        if message not in printed:
            warn(message)


def print_json(findings: "Findings", **more: object) -> None:
    print(json.dumps(findings.model_dump() | more, allow_nan=False, indent=2))


def print_runs(findings: "Findings", last: int | None = None) -> None:
    """A table of every run, or of the `last` few."""
    from rich.table import Column, Table

    from jaxcp.analysis.findings import RECENT
    from jaxcp.report.wording import percent

    headers = ("at this run", f"in last {RECENT}", "one-off")
    numbers = (Column(header, justify="right", no_wrap=True) for header in headers)
    table = Table(Column("run", overflow="fold"), *numbers, "", box=None, pad_edge=False)
    console, marks = stdout(), {"change": findings.changepoints, "one-off": findings.one_offs}
    for run in findings.activities[-last if last else 0 :]:
        table.add_row(
            _encodable(printable(run.id), console.encoding),
            "-" if run is findings.activities[0] else percent(run.probability),
            "-" if run.recent_change is None else percent(run.recent_change),
            percent(run.one_off_probability),
            ", ".join(mark for mark, ids in marks.items() if run.id in ids),
        )
    say("The probability of a change as it stood after each run, and of a one-off:")
    console.print(table)
    say()


def print_summary(findings: "Findings") -> None:
    from jaxcp.report import wording

    say(wording.scope(findings))
    say("\nChanges" if findings.changes else "\nNo lasting change was found.", "bold")
    for change in findings.changes:
        say(f"  {wording.where(findings, change)}")
        for shift in change.shifts:
            say(f"    {wording.size(shift)}")
    if findings.one_offs:
        say("\nOne-offs, unlike the runs around them", "bold")
    for line in wording.one_offs(findings):
        say(f"  {line}")
    say(f"\n{wording.headline(findings)}", "bold yellow" if findings.alert else "bold")
    say(wording.DISCLAIMER, "dim")


def write_report(
    path: str, findings: "Findings", detection: "Detection", activities: "Activities"
) -> None:
    from jaxcp.report.page import write_page

    with progress_bar("Drawing"):
        write_page(path, findings, detection, activities)
    stderr().print(f"Wrote {printable(path)}", soft_wrap=True)
