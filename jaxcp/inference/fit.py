"""Fitting a model to a whole history."""

import itertools
from typing import Any, Literal

import numpy as np

from jaxcp.em.online import OnlineEM
from jaxcp.errors import InputError
from jaxcp.inference import accuracy, chunks, optimisers
from jaxcp.inference.arguments import as_particles, for_history, is_auto
from jaxcp.inference.engine import Engine
from jaxcp.inference.fitted import LEAVES_OUT, Fit
from jaxcp.inference.intervals import Intervals, errors_and_intervals
from jaxcp.inference.optimisers import CLOSE_ENOUGH, Climb
from jaxcp.inference.spread import informative
from jaxcp.inference.starts import adapted
from jaxcp.inference.surface import Surface
from jaxcp.inference.uncertainty import Uncertainty
from jaxcp.model.arrays import as_count, check_choice, precision
from jaxcp.model.data import Activity
from jaxcp.model.hazard import Hazard
from jaxcp.model.history import as_history, channel_names
from jaxcp.model.structure import computable_structure, structure_of
from jaxcp.model.system import Model
from jaxcp.text import counted

_MOST_ERROR = 0.5  # in log-likelihood, from fitting with few particles


def fit(
    model: Model,
    y: Any,
    *,
    hazard: float | Hazard = 0.05,
    method: str = "ml",
    particles: int | Literal["auto"] | None = "auto",
    covariates: Any = None,
    hazard_covariates: Any = None,
    max_iterations: int = 500,
    tolerance: float = 1e-6,
    passes: int = 1,
    online: OnlineEM | None = None,
    standard_errors: bool = True,
    dtype: Any = "float64",
    progress: chunks.Progress | None = None,
    restarts: bool = True,
    exact: bool | None = None,
    times: Any = None,
) -> Fit:
    """Learn the parameters of `model`, and of `hazard` if it is a `Hazard`, with changes unknown.

    Args:
        method: "ml" (L-BFGS on the marginal likelihood), "em" or "online-em".
        max_iterations: the most evaluations of the likelihood that "ml" or "em" may make in
            one climb.
        tolerance: they stop once a step gains less log-likelihood than this.
        passes: how often "online-em" goes through the history, with the settings `online`.
        standard_errors: False saves two gradients per parameter. `converged` then only says
            that the method met its own stopping rule.
        progress: called with the number of iterations done, and None.
        restarts: whether "ml" and "em" check their result by short climbs from other starts.

    The other arguments are as in `detect`.
    """
    check_choice("method", method, ("ml", "em", "online-em"))
    is_online = method == "online-em"
    if not is_online and (passes != 1 or online is not None):
        raise InputError(f"passes and online belong to method 'online-em', not to {method!r}")
    if not tolerance > 0:
        raise InputError(f"tolerance must be positive, not {tolerance}")
    passes = as_count("passes", passes, least=1)
    limit = as_count("max_iterations", max_iterations, least=1)
    done = itertools.count(1)

    def tick() -> None:
        if progress is not None:
            progress(next(done), None)

    with precision(dtype):
        history = as_history(y, channel_names(model), structure_of(model).length)
        engine, everything = for_history(
            model,
            history,
            hazard=hazard,
            particles=as_particles(particles),
            learn=online or is_online,
            covariates=covariates,
            hazard_covariates=hazard_covariates,
            exact=exact,
            times=times,
        )
        if is_auto(particles):
            engine = engine.replace(particles=accuracy.particles_to_fit(engine, everything))
        activities = everything.take(informative(everything, engine.structure.tails))
        engine, starts = adapted(engine, activities)
        surface = Surface(engine, activities, starts.floor, tick)
        if is_online:
            engine = chunks.before_warm_start(engine, activities)
            climb = optimisers.by_online_em(engine, activities, passes, tolerance, tick)
        else:
            climb = optimisers.in_batch(surface, starts, method, limit, tolerance, restarts)
        accuracy.check_finite(np.array(climb.trace), None)

        log_likelihood = climb.trace[-1] - float(optimisers.log_prior(engine, climb.parameters))
        if is_auto(particles) and len(activities.values) > engine.particles:
            rough = log_likelihood
            size, log_likelihood = _detected(engine, climb, activities, particles)
            if abs(log_likelihood - rough) > _MOST_ERROR and climb.settled and not is_online:
                surface = surface.of(engine.replace(particles=size))
                climb = optimisers.by_gradient(surface, climb.parameters, limit, tolerance)
                _, log_likelihood = _detected(engine, climb, activities, particles)
        if flat := len(everything.values) - len(activities.values):
            _, log_likelihood = _detected(engine, climb, everything, particles)
        point, fitted = climb.parameters, chunks.fixed_at(engine, climb.parameters)
        computable_structure(fitted.model)  # learning may have outgrown float32

    found = Uncertainty({}, {}, 0.0 if climb.settled or not point.size else np.nan, {})
    intervals: Intervals = {}
    if standard_errors and point.size:
        with precision("float64"):
            found, intervals = errors_and_intervals(surface, point.astype(float))
    return Fit(
        model=fitted.model,
        hazard=fitted.hazard,
        method=method,
        log_likelihood=log_likelihood,
        converged=found.shortfall < CLOSE_ENOUGH,
        standard_errors=found.standard_errors,
        problems=found.problems,
        notes=history.warnings + _notes(found, flat) + accuracy.approximations(fitted, 0.0),
        trace=np.array(climb.trace),
        size=point.size,
        observations=int(everything.seen.sum()),
        intervals=intervals,
    )


def _detected(
    engine: Engine, climb: Climb, activities: Activity, particles: Any
) -> tuple[int, float]:
    """The particles that `detect` would use, and its log-likelihood, by the same compiled code."""

    def run(engine: Engine) -> tuple:
        return chunks.from_start(engine, activities)

    engine = chunks.fixed_at(engine, climb.parameters).held()
    if is_auto(particles):
        engine, _, record = accuracy.with_enough_particles(engine, activities, run)
    else:
        _, record = run(engine)
    return engine.particles, float(record.log_evidence.sum(dtype=float))


def _notes(found: Uncertainty, flat: int) -> tuple[str, ...]:
    notes = [f"{name} is {problem}." for name, problem in found.problems.items()]
    if np.isnan(found.shortfall):
        notes.append("The search ended before its steps had become small.")
    elif np.isinf(found.shortfall):
        notes.append("This is not a maximum of the likelihood, so standard errors mean little.")
    elif found.shortfall >= CLOSE_ENOUGH:
        notes.append(f"The log-likelihood could still rise by about {found.shortfall:.2g}.")
    if flat:
        notes.append(
            f"{LEAVES_OUT} {counted(flat, 'activity', 'activities')} that hardly vary, "
            "as from a stuck sensor."
        )
    return tuple(notes)
