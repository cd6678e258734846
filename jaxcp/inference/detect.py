"""Changepoint probabilities for a whole history."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from jaxtyping import PRNGKeyArray

from jaxcp.alarms.rate import as_rate
from jaxcp.em.online import OnlineEM
from jaxcp.inference import chunks
from jaxcp.inference.accuracy import (
    about_times,
    approximations,
    check_finite,
    first_particles,
    moved_mass,
    untimed,
    with_enough_particles,
)
from jaxcp.inference.arguments import as_exact, as_lookahead, as_particles, for_history, is_auto
from jaxcp.inference.engine import Engine, Paths, State
from jaxcp.inference.results.detection import Detection
from jaxcp.inference.results.trend import trend_of
from jaxcp.inference.traced import refuse_tracing
from jaxcp.model.arrays import precision
from jaxcp.model.hazard import Hazard
from jaxcp.model.history import as_history, channel_names
from jaxcp.model.system import AnyModel
from jaxcp.segments.choice import family_of
from jaxcp.smc.record import Record


def detect(
    model: AnyModel,
    y: Any,
    *,
    hazard: float | Hazard = 0.05,
    particles: int | Literal["auto"] | None = "auto",
    learn: bool | OnlineEM = False,
    resampling: str = "merge",
    key: PRNGKeyArray | int = 0,
    covariates: Any = None,
    hazard_covariates: Any = None,
    paths: bool = False,
    lookahead: int | None = None,
    dtype: Any = "float64",
    progress: chunks.Progress | None = None,
    exact: bool | None = None,
    times: Any = None,
    false_alarms: float | None = None,
) -> Detection:
    """Give each activity of a history its probability of opening a new segment.

    Args:
        model: A `Model` or a `SegmentModel`, whose parameters are used as they are unless it
            learns.
        y: The activities in order, with NaN where missing: an array (N, T, P), a list of arrays
            (T_n, P) that is padded with NaN, or an `Activities`, whose channels are matched by name
            to the model's.
        hazard: The prior probability of a change at each activity, or a `Hazard`.
        particles: How many delays to keep, at least 2. A delay is the number of activities in the
            current segment. None keeps them all, and "auto" as many as it takes for the probability
            moved to be negligible.
        learn: True or an `OnlineEM` updates the parameters after each activity. The warm start's
            activities are scored with parameters fitted to them, so their probabilities have
            hindsight.
        resampling: How to make room for a new delay: "merge" two similar ones, or drop one by the
            rule "deterministic" (the lightest), "optimal" or "multinomial".
        key: A seed or a JAX key, for "optimal" and "multinomial".
        covariates: Those of the model's regression, of shape (N, C) or (N, T, C).
        hazard_covariates: Those of a logistic hazard, of shape (N, H).
        paths: Also monitor every activity sample by sample, for the result's `paths`.
        lookahead: That of the monitoring, as for `Detector.monitor`.
        dtype: "float64" or "float32". JAX's own setting is neither used nor changed.
        progress: A function that is called with the number of activities done and their total.
        exact: Whether gaps must be handled exactly. By default they are, unless the segment has
            noise and linked channels have more than 512 values; `warnings` then says so.
        times: When each activity began (N,), for wander over time. Numbers are in the model's unit.
            Datetimes, such as those of an `Activities`, count in days.
        false_alarms: The share of ordinary activities that may raise an `alarm`; 0.01 by default.
            If it is given, `warnings` includes the `alarm_warnings`.

    Returns:
        A `Detection`, with the probabilities at the time and with hindsight.

    Example:
        >>> model = jaxcp.components.Composed(1, segment=jaxcp.components.Offset(25))
        >>> y = np.random.default_rng(0).normal(size=(30, 10, 1))
        >>> y[12:] += 2
        >>> result = jaxcp.detect(model, y)
        >>> result.changepoints, result.probability[11:14].round(1)
        (array([12]), array([0., 1., 0.]))
    """
    arrays = (model, y, hazard, key, covariates, hazard_covariates, times)
    refuse_tracing("detect", "use jaxcp.posterior there", arrays)
    lookahead, false_alarms = as_lookahead(lookahead), as_rate(false_alarms)
    with precision(dtype):
        history = as_history(y, channel_names(model), family_of(model).inputs.length)
        engine, activities = for_history(
            model,
            history,
            hazard=hazard,
            particles=as_particles(particles),
            learn=learn,
            resampling=resampling,
            key=key,
            covariates=covariates,
            hazard_covariates=hazard_covariates,
            paths=Paths(lookahead) if paths else None,
            exact=exact,
            times=times,
        )
        engine = chunks.before_warm_start(engine, activities)

        def run(engine: Engine) -> tuple[State, Record]:
            state, record = chunks.from_start(engine, activities, progress)
            check_finite(engine.choice.family, record.log_evidence)
            return state, record

        if is_auto(particles):
            engine, state, record = with_enough_particles(engine, activities, run)
        else:
            state, record = run(engine)
        final, moved = chunks.fixed_at(engine, state.parameters), moved_mass(record)
        final.choice.family.check_precision(final.model)  # learning may have outgrown float32
    notes = history.warnings + approximations(engine, as_exact(exact), moved, len(record.delay))
    notes += about_times(engine.choice.family, untimed(activities))
    if lookahead is not None and not paths:
        notes += ("lookahead was ignored: it is for paths=True.",)
    return Detection(
        record,
        final.replace(paths=None),
        activities,
        dtype,
        hindsight=min(engine.warm_start, len(record.delay)),
        channels=history.channels,
        moved_mass=moved,
        _notes=notes,
        _false_alarms=false_alarms,
    )


def prepare(model: AnyModel, y: Any, *, particles: int | Literal["auto"], **settings: Any) -> None:
    """Compile what `detect` will need for a model of this form, whatever its parameters."""
    with precision("float64"):
        settings |= {"hazard_covariates": None}
        engine, activities = for_history(model, y, particles=as_particles(particles), **settings)
        if model._effort.alternations:  # its fit compiles the rest, and its checks need the trend
            fixed = engine.replace(hazard=engine.hazard.at_rate(learn=False))
            trend_of(fixed, activities, np.arange(len(activities.values)) == 0)
            return
        if is_auto(particles):
            engine = engine.replace(particles=first_particles(engine, activities))
        chunks.prepare(engine, activities)
