"""The options of every command that fits a model."""

import argparse
import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

from jaxcp.cli.read_options import read_from
from jaxcp.errors import InputError
from jaxcp.text import printable

if TYPE_CHECKING:
    from jaxcp.analysis.recipe import Job
    from jaxcp.readers.activities import Activities
    from jaxcp.storage.profile import Profile


def add_model_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `job_from` uses. One that is not given is None."""
    add = parser.add_argument_group("model").add_argument
    add("--model", help="runner (the default), warmup, or a TOML or saved model's file")
    add(
        "--hazard",
        type=float,
        metavar="P",
        help="the prior probability of a change at each run "
        "(default 0.02 for runner, 0.5 for warmup, 0.05 for a file)",
    )
    add("--particles", type=int, metavar="N", help="how many segment lengths to track (default 32)")
    add("--method", choices=("ml", "em", "online-em"), help="how to fit (default ml)")


def job_from(args: argparse.Namespace, earlier: "Job | None" = None) -> "Job":
    """The job that the options ask for. What they leave open is as in the `earlier` one."""
    from jaxcp.analysis.recipe import Job

    job = earlier if earlier and args.model is None else Job.named(args.model or "runner")
    if earlier and job.name == earlier.name:
        job = dataclasses.replace(earlier, start=job.start)
    given = {name: getattr(args, name) for name in ("hazard", "particles", "method")}
    return dataclasses.replace(job, **{k: v for k, v in given.items() if v is not None})


def read_for(job: "Job", args: argparse.Namespace, paths: Sequence[str]) -> "Activities":
    """Read the model's channels. If the data have only others, say what those need."""
    try:
        return read_from(args, paths, channels=job.channels)
    except InputError as error:
        if job.channels is None:
            raise
        try:
            others = read_from(args, paths).channels
        except InputError:
            raise error from None
        if set(others) & set(job.channels):
            raise
        raise InputError(
            printable(
                f"{', '.join(paths):.200}: the model {job.name} needs {' or '.join(job.channels)}, "
                f"but the data have {', '.join(others)}; describe those in a model file and pass "
                "--model FILE.toml, or name a column with --column"
            )
        ) from None


def read_like(
    profile: "Profile", args: argparse.Namespace, paths: Sequence[str]
) -> "Activities | None":
    """Read onto the profile's grid, which the options may repeat but not change."""
    history = profile.activities
    grid = {"step": history.step, "duration": history.duration}
    for name, value in grid.items():
        if getattr(args, name) not in (None, value):
            raise InputError(
                f"{printable(args.profile)}: its runs are stored with --{name} {value:g}; "
                "start a new profile for another"
            )
    if not paths:
        return None
    sport = args.sport or profile.sport
    return read_from(args, paths, channels=history.channels, sport=sport, **grid)
