"""Show what a profile's runs say."""

import argparse

from jaxcp.cli import results

_RUNS_SHOWN = 10


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("profile", metavar="PROFILE", help="a file that jaxcp add made")
    results.add_output_options(parser)


def run(args: argparse.Namespace) -> None:
    from jaxcp.analysis.findings import stored_findings
    from jaxcp.files import naming
    from jaxcp.storage.profile import read_profile

    profile = read_profile(args.profile)
    with naming(args.profile):
        findings = stored_findings(profile.analysis.findings)
    if args.json:
        results.print_json(findings)
    else:
        results.print_runs(findings, last=_RUNS_SHOWN)
        results.print_summary(findings)
    if args.report:
        from jaxcp.analysis.profile import detection_of

        with naming(args.profile):
            detection = detection_of(profile)
        results.write_report(args.report, findings, detection, profile.activities)
