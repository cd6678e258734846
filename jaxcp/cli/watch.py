"""Follow a run as it happens, against a profile."""

import argparse
import itertools
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from jaxcp.cli import display
from jaxcp.cli.console import progress_bar, warn
from jaxcp.cli.model_options import read_like
from jaxcp.cli.read_options import add_reading_options
from jaxcp.errors import InputError
from jaxcp.text import counted

if TYPE_CHECKING:
    import numpy as np

    from jaxcp.storage.profile import StoredProfile


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("profile", metavar="PROFILE", help="a file that jaxcp add made")
    parser.add_argument(
        "--replay", metavar="FILE", help="a recorded run, instead of CSV or JSON lines on stdin"
    )
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each bin")
    add_reading_options(parser)


def run(args: argparse.Namespace) -> None:
    from jaxcp.analysis.findings import ENOUGH_RUNS
    from jaxcp.analysis.follow import follow
    from jaxcp.analysis.profile import detection_of
    from jaxcp.files import naming
    from jaxcp.inference.resume import monitor_after
    from jaxcp.storage.profile import read_profile

    profile = read_profile(args.profile)
    bins, count = (_from_stdin if args.replay is None else _from_file)(args, profile)
    if count < ENOUGH_RUNS:
        warn(f"the history is too short to judge: it has {counted(count, 'run')}")
    with naming(args.profile):
        detection = detection_of(profile)
    with progress_bar("Getting ready"):
        monitor = monitor_after(detection, count)
    moments = follow(monitor, bins, profile.activities, warn)
    if args.json:
        display.print_json_lines(moments)
    else:
        display.show(moments, profile.activities)


def _from_file(
    args: argparse.Namespace, profile: "StoredProfile"
) -> tuple[Iterator["np.ndarray"], int]:
    """The bins up to the last with a value, and how many of the profile's runs came before."""
    import numpy as np

    from jaxcp.storage.profile import find_twin

    recorded = read_like(profile, args, [args.replay])
    assert recorded is not None
    if len(recorded) > 1:
        warn(f"{args.replay} has {len(recorded):,} runs; replaying the last, {recorded.ids[-1]}")
    twin = find_twin(profile.activities, recorded, -1)
    if twin is not None:
        warn("this run is in the profile, so it is compared with the runs before it")
    values = recorded.values[-1]
    stop = np.flatnonzero(~np.isnan(values).all(axis=1)).max(initial=0) + 1
    return iter(values[:stop]), len(profile.activities) if twin is None else twin


def _from_stdin(
    args: argparse.Namespace, profile: "StoredProfile"
) -> tuple[Iterator["np.ndarray"], int]:
    from jaxcp.readers.request import Request
    from jaxcp.readers.stream import in_bins, lines_of, samples_in

    read_like(profile, args, [])
    history = profile.activities
    request = Request(
        history.duration,
        history.step,
        history.channels,
        args.sport or profile.sport,
        dict(args.column or ()),
        dict(args.unit or ()),
        args.date_order,
        args.decimal,
        args.encoding,
        profile.period,
    )

    def bins() -> Iterator["np.ndarray"]:
        if sys.stdin.isatty():
            warn("waiting for samples on stdin; --replay FILE follows a recorded run")
        samples = samples_in(lines_of(sys.stdin.buffer, args.encoding), request, warn)
        if (first := next(samples, None)) is None:
            raise InputError("stdin: it had no sample that could be read")
        yield from in_bins(itertools.chain([first], samples), request, warn)

    return bins(), len(history)
