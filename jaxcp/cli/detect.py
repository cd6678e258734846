"""Find the changes in a history of runs."""

import argparse

from jaxcp.cli import results
from jaxcp.cli.model_options import add_model_options, keywords_from, unread
from jaxcp.cli.read_options import add_reading_options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="PATH", help="files, folders or zip archives")
    results.add_output_options(parser)
    add_model_options(parser)
    parser.add_argument(
        "--exact",
        action="store_true",
        help="handle gaps exactly even in long series, which is slow",
    )
    add_reading_options(parser)


def run(args: argparse.Namespace) -> None:
    from jaxcp.api.analysis import analyse

    analysis = analyse(
        unread(args, args.paths), exact=args.exact or None, progress=True, **keywords_from(args)
    )
    results.print_warnings(analysis)
    findings = results.findings_of(analysis)
    if args.json:
        results.print_json(findings)
    else:
        results.print_runs(findings)
        results.print_summary(findings)
    if args.report:
        results.write_report(args.report, findings, analysis.detection, analysis.activities)
