"""Analyse a simulated athlete, and show what was found beside the truth."""

import argparse
from typing import TYPE_CHECKING

from jaxcp.cli import results
from jaxcp.cli.console import stdout
from jaxcp.cli.findings import print_findings

if TYPE_CHECKING:
    from jaxcp.analysis.findings import Findings


def configure(parser: argparse.ArgumentParser) -> None:
    results.add_output_options(parser, report="jaxcp-demo.html")


def run(args: argparse.Namespace) -> None:
    from jaxcp.api.analysis import analyse
    from jaxcp.presets.athlete import demo_athlete

    athlete = demo_athlete()
    analysis = analyse(athlete.activities, progress=True)
    result = results.result_of(analysis)
    results.print_warnings(result.findings)
    findings, ids = result.findings, result.activities.ids

    shifts = {ids[n]: size for n, size in zip(athlete.changepoints, athlete.shifts, strict=True)}
    one_offs = [ids[n] for n in athlete.one_offs]
    if args.json:
        results.print_json(findings, truth={"changepoints": list(shifts), "one_offs": one_offs})
    else:
        _print_comparison(findings, shifts, one_offs)
        print_findings(findings, result.activities, args.pace)
    results.write_report(args.report, result, args.pace)


def _print_comparison(findings: "Findings", shifts: dict[str, float], one_offs: list[str]) -> None:
    from rich.table import Table

    def events(shifts: dict[str, float], one_offs: list[str]) -> dict[str, str]:
        changes = {id: f"heart rate {size:+.0f} bpm" for id, size in shifts.items()}
        return dict.fromkeys(one_offs, "one-off") | changes

    truth = events(shifts, one_offs)
    found = events({c.id: c.shifts[0].size for c in findings.changes}, findings.one_offs)
    table = Table("run", "date", "truth", "found", box=None, pad_edge=False)
    dates = {run.id: (run.start or "").partition("T")[0] for run in findings.activities}
    for id in sorted(truth | found, key=int):
        table.add_row(id, dates[id], truth.get(id, "-"), found.get(id, "-"))
    console = stdout()
    console.print("A simulated athlete whose fitness wanders, with stops and a failed sensor:")
    console.print(table)
    console.print()
