"""Add runs to a profile, creating it if there is none."""

import argparse
from typing import TYPE_CHECKING

from jaxcp.cli.console import warn
from jaxcp.cli.model_options import add_model_options, job_from, read_for, read_like
from jaxcp.cli.read_options import add_reading_options
from jaxcp.cli.results import say
from jaxcp.errors import InputError
from jaxcp.text import counted, printable

if TYPE_CHECKING:
    from jaxcp.storage.profile import Merged, Profile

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
    from jaxcp.analysis.findings import stored_findings
    from jaxcp.files import naming
    from jaxcp.report import wording
    from jaxcp.storage.profile import editing, write_profile

    if not args.paths and not args.refit:
        raise InputError("nothing to do: give a PATH to add after the PROFILE, or --refit")
    with editing(args.profile, lambda: warn("waiting for another jaxcp add to finish")) as old:
        profile, merged = _create(args) if old is None else _extend(args, old)
        if profile is not old:
            write_profile(args.profile, profile)

    lines = [
        *_listed("Added", merged.added),
        *_listed("Took a fuller copy of", merged.improved),
        *_listed("Already had", merged.known),
        f"{printable(args.profile)} has {counted(len(profile.activities), 'run')}.",
    ]
    with naming(args.profile):
        lines.append(wording.headline(stored_findings(profile.analysis.findings)))
    say("\n".join(lines))


def _create(args: argparse.Namespace) -> tuple["Profile", "Merged"]:
    from jaxcp.analysis.profile import analysed
    from jaxcp.storage.profile import Merged

    if not args.paths:
        raise InputError(f"{printable(args.profile)}: there is no such profile to refit")
    job = job_from(args)
    activities = read_for(job, args, args.paths)
    profile = analysed(activities, args.sport or "running", job, None, warn)
    return profile, Merged(activities, list(activities.ids), [], [])


def _extend(args: argparse.Namespace, old: "Profile") -> tuple["Profile", "Merged"]:
    from jaxcp.analysis.findings import stored_findings
    from jaxcp.analysis.profile import analysed, is_same_job, job_of
    from jaxcp.files import naming
    from jaxcp.storage.profile import Merged, merge

    with naming(args.profile):
        stored_findings(old.analysis.findings)
        earlier = job_of(old)
    job, merged = job_from(args, earlier), Merged(old.activities, [], [], [])
    new = read_like(old, args, args.paths)
    with naming(args.profile):
        if job.channels not in (None, old.activities.channels):
            raise InputError(
                f"it keeps {', '.join(old.activities.channels)}, which are not the channels of "
                f"the model {job.name}; start a new profile for that"
            )
        if new is not None:
            merged = merge(old.activities, new)
        refit = args.refit or not is_same_job(job, earlier)
        if not (merged.added or merged.improved or refit):
            return old, merged
        return analysed(merged.activities, old.sport, job, None if refit else old, warn), merged


def _listed(verb: str, ids: list[str]) -> list[str]:
    names = f": {printable(', '.join(ids))}" if len(ids) <= _IDS_SHOWN else "."
    return [f"{verb} {counted(len(ids), 'run')}{names}"] if ids else []
