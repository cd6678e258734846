"""Add runs to a profile, creating it if there is none."""

import argparse

from jaxcp.cli.console import warn
from jaxcp.cli.model_options import add_model_options, keywords_from, unread
from jaxcp.cli.read_options import add_reading_options
from jaxcp.cli.results import say
from jaxcp.errors import InputError
from jaxcp.text import counted, printable

_IDS_SHOWN = 5


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("profile", metavar="PROFILE", help="the profile's file, such as me.jaxcp")
    parser.add_argument("paths", nargs="*", metavar="PATH", help="files, folders or zip archives")
    parser.add_argument(
        "--refit",
        action="store_true",
        help="fit the model now, rather than when the history has grown by a quarter",
    )
    add_model_options(parser)
    add_reading_options(parser)


def run(args: argparse.Namespace) -> None:
    from jaxcp.analysis.findings import Findings
    from jaxcp.api.profile import Profile
    from jaxcp.report import wording

    if not args.paths and not args.refit:
        raise InputError("nothing to do: give a PATH to add after the PROFILE, or --refit")
    addition = Profile(args.profile).add(
        unread(args, args.paths) if args.paths else None,
        refit=args.refit,
        progress=True,
        on_wait=lambda: warn("waiting for another jaxcp add to finish"),
        **keywords_from(args),
    )
    for message in addition.analysis_warnings:
        warn(message)
    findings = Findings.model_validate(addition.findings)
    lines = [
        *_listed("Added", addition.added),
        *_listed("Took a fuller copy of", addition.improved),
        *_listed("Already had", addition.known),
        f"{printable(args.profile)} has {counted(len(findings.activities), 'run')}.",
        wording.headline(findings),
    ]
    say("\n".join(lines))


def _listed(verb: str, ids: tuple[str, ...]) -> list[str]:
    names = f": {printable(', '.join(ids))}" if len(ids) <= _IDS_SHOWN else "."
    return [f"{verb} {counted(len(ids), 'run')}{names}"] if ids else []
