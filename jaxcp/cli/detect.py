"""Find the changes in a history of runs."""

import argparse

from jaxcp.cli import results
from jaxcp.cli.console import warn
from jaxcp.cli.model_options import add_model_options, job_from, read_for
from jaxcp.cli.read_options import add_reading_options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="PATH", help="files, folders or zip archives")
    results.add_output_options(parser)
    add_model_options(parser)
    add_reading_options(parser)


def run(args: argparse.Namespace) -> None:
    from jaxcp.analysis.summary import summarise

    job = job_from(args)
    activities = read_for(job, args, args.paths)
    detection = job.detect(job.fit(activities, warn), activities)
    findings = summarise(detection, activities, job.name)
    if args.json:
        results.print_json(findings)
    else:
        results.print_runs(findings)
        results.print_summary(findings)
    if args.report:
        results.write_report(args.report, findings, detection, activities)
