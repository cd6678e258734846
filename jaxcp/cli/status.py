"""Show what a profile's runs say."""

import argparse

from jaxcp.cli import results

_RUNS_SHOWN = 10


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("profile", metavar="PROFILE", help="a file that jaxcp add made")
    results.add_output_options(parser)


def run(args: argparse.Namespace) -> None:
    from jaxcp.io.profile import read_profile
    from jaxcp.io.store import naming
    from jaxcp.report.findings import stored_findings

    profile = read_profile(args.profile)
    with naming(args.profile):
        findings = stored_findings(profile.analysis.findings)
    if args.json:
        results.print_json(findings)
    else:
        results.print_runs(findings, last=_RUNS_SHOWN)
        results.print_summary(findings)
    if args.report:
        from jaxcp.report.upkeep import detection_of

        with naming(args.profile):
            detection = detection_of(profile)
        results.write_report(args.report, findings, detection, profile.activities)
