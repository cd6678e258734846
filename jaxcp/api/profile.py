"""Profiles from Python. Looking at one imports no JAX."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxcp.analysis.findings import stored_findings
from jaxcp.errors import InputError
from jaxcp.files import PathLike, naming
from jaxcp.readers.activities import Activities
from jaxcp.storage.profile import editing, read_profile, write_profile

if TYPE_CHECKING:
    from jaxcp.api.analysis import Analysis
    from jaxcp.model.hazard import Hazard
    from jaxcp.model.system import AnyModel


class Addition(NamedTuple):
    """What was added to a profile. Get one from `Profile.add`.

    Attributes:
        added: The ids, in the profile, of the activities that were new.
        improved: Those that replaced a copy with fewer values or no date.
        known: Those that it had already.
        findings: The profile's findings afterwards.
        reading_warnings: Sentences about the data that were given.
        analysis_warnings: Sentences about the new analysis, if there was anything to analyse.
    """

    added: tuple[str, ...]
    improved: tuple[str, ...]
    known: tuple[str, ...]
    findings: dict[str, Any]
    reading_warnings: tuple[str, ...]
    analysis_warnings: tuple[str, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Both kinds of warning together."""
        return self.reading_warnings + self.analysis_warnings

    def __repr__(self) -> str:
        counted = ("added", "improved", "known", "warnings")
        return f"Addition({', '.join(f'{name}={len(getattr(self, name))}' for name in counted)})"


class Profile:
    """The stored history behind `jaxcp add`, `status` and `watch`.

    Each use reads the file afresh, and so sees what other processes have added.

    Args:
        path: The profile's file. The first `add` creates it.
    """

    def __init__(self, path: PathLike) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path must be the name of a file, not a {type(path).__name__}")
        self.path = path

    def __repr__(self) -> str:
        return f"Profile({os.fspath(self.path)!r})"

    @property
    def activities(self) -> Activities:
        """All the `Activities` that it holds, in order."""
        return read_profile(self.path).activities

    @property
    def findings(self) -> dict[str, Any]:
        """The object that `jaxcp status --json` prints. Nothing is computed."""
        stored = read_profile(self.path)
        with naming(self.path):
            return stored_findings(stored.analysis.findings).as_json()

    def analysis(self, *, progress: bool = False) -> "Analysis":
        """Analyse the history again under the stored parameters.

        Args:
            progress: Show progress bars on stderr.

        Returns:
            An `Analysis`, as `analyse` would give it.
        """
        from jaxcp.analysis.profile import reanalysed, recipe_of
        from jaxcp.api.analysis import Analysis

        stored = read_profile(self.path)
        with naming(self.path):
            return Analysis(reanalysed(stored, stored.activities, recipe_of(stored), progress))

    def add(
        self,
        data: Any = None,
        *,
        refit: bool = False,
        model: "PathLike | AnyModel | None" = None,
        hazard: "float | Hazard | None" = None,
        covariates: str | Sequence[str] | None = None,
        particles: int | str | None = None,
        method: str | None = None,
        false_alarms: float | None = None,
        progress: bool = False,
        on_wait: Callable[[], None] = lambda: None,
        **reading_options: Any,
    ) -> Addition:
        """Add the activities that the profile lacks, and analyse the history again.

        The settings from `model` to `false_alarms` are remembered for later additions.

        Args:
            data: What `read` takes, or an `Activities`.
            refit: Fit now, rather than on the profile's schedule. It needs no `data`.
            model: A model's name or file, or a `Model`, as for `analyse`.
            hazard: The prior probability of a change, or a `Hazard` to learn. It cannot depend on
                the delay.
            covariates: The names of channels, as for `analyse`. The first `add` settles them.
            particles: How many delays to keep, as for `analyse`.
            method: How to fit, as for `analyse`.
            false_alarms: The share of ordinary activities that may raise an alarm.
            progress: Show progress bars on stderr.
            on_wait: Called if another writer has the file, before waiting for it.
            reading_options: Keywords of `read`.

        Returns:
            An `Addition`, which says what was new and what was found.
        """
        from jaxcp.alarms.rate import as_rate
        from jaxcp.analysis.intake import Unread, deferred
        from jaxcp.analysis.profile import Amendment, created, extended

        if data is None and not refit:
            raise InputError("nothing to do: give data to add, or refit=True")
        data = deferred(data, reading_options, progress)
        if not isinstance(data, Unread | Activities | None):
            raise InputError(
                "a profile knows its activities by their ids and dates, which an array lacks; "
                "give paths, a DataFrame or Activities"
            )
        settings = {"hazard": hazard, "particles": particles, "method": method}
        more = covariates, as_rate(false_alarms)
        asked = Amendment(data, model, settings, reading_options, refit, progress, *more)
        with editing(self.path, on_wait) as old:
            done = created(self.path, asked) if old is None else extended(self.path, old, asked)
            if done.profile is not old:
                write_profile(self.path, done.profile)
        return Addition(
            tuple(done.merged.added),
            tuple(done.merged.improved),
            tuple(done.merged.known),
            stored_findings(done.profile.analysis.findings).as_json(),
            done.reading_warnings,
            done.warnings,
        )
