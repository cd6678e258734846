"""Keeping a profile's analysis up to date as its history grows."""

from collections.abc import Callable

import equinox as eqx
import numpy as np

from jaxcp.analysis.recipe import Job
from jaxcp.analysis.summary import summarise
from jaxcp.errors import InputError
from jaxcp.inference.detection import Detection
from jaxcp.model.system import Model
from jaxcp.readers.activities import Activities
from jaxcp.storage.codec import describe, restore
from jaxcp.storage.profile import Analysis, Profile

_GROWTH = 1.25  # refitting at every such factor costs five times the last fit in all


def job_of(profile: Profile) -> Job:
    stored = profile.analysis
    start = None if stored.start is None else _model(stored.start, profile)
    return Job(stored.model, start, stored.hazard, stored.particles, stored.method)


def detection_of(profile: Profile) -> Detection:
    """The analysis that gave the profile's findings."""
    return job_of(profile).detect(_model(profile.analysis.fitted, profile), profile.activities)


def is_same_job(job: Job, other: Job) -> bool:
    return bool(eqx.tree_equal(vars(job), vars(other)))


def analysed(
    activities: Activities,
    sport: str,
    job: Job,
    earlier: Profile | None,
    warn: Callable[[str], None],
) -> Profile:
    """A profile of `activities`. The `earlier` one's model is kept until they outgrow it."""
    counts = (~np.isnan(activities.values)).any(axis=1).sum(axis=0).tolist()
    if earlier and not _has_outgrown(earlier.analysis.fitted_on, counts):
        model, counts = _model(earlier.analysis.fitted, earlier), earlier.analysis.fitted_on
    else:
        model = job.fit(activities, warn)
    findings = summarise(job.detect(model, activities), activities, job.name)
    start, start_arrays = (None, {}) if job.start is None else describe(job.start, "start")
    fitted, fitted_arrays = describe(model, "fitted")
    analysis = Analysis(
        model=job.name,
        hazard=job.hazard,
        particles=job.particles,
        method=job.method,
        start=start,
        fitted=fitted,
        fitted_on=counts,
        findings=findings.model_dump(),
    )
    return Profile(activities, sport, analysis, start_arrays | fitted_arrays)


def _has_outgrown(fitted_on: list[int], counts: list[int]) -> bool:
    """Counted by channel, so that a first heart-rate strap is learned about at once."""
    return any(
        now > 0 and now >= _GROWTH * then for then, now in zip(fitted_on, counts, strict=True)
    )


def _model(description: object, profile: Profile) -> Model:
    model = restore(description, profile.arrays)
    if not isinstance(model, Model):
        raise InputError("the profile file is damaged: it holds no model")
    return model
