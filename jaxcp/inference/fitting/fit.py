"""Fitting a model to a whole history, or to several."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxcp.em.online import OnlineEM
from jaxcp.errors import InputError
from jaxcp.inference import accuracy, chunks
from jaxcp.inference.arguments import as_exact, as_particles, is_auto
from jaxcp.inference.engine import Engine
from jaxcp.inference.fitting import optimisers
from jaxcp.inference.fitting.climb import CLOSE_ENOUGH
from jaxcp.inference.fitting.histories import Histories, for_histories
from jaxcp.inference.fitting.objective import Objective
from jaxcp.inference.fitting.optimisers import OptimiserResult
from jaxcp.inference.fitting.spread import informative
from jaxcp.inference.fitting.starts import adapted
from jaxcp.inference.fitting.uncertainty import Intervals, Uncertainty, errors_and_intervals
from jaxcp.inference.results.fitted import LEAVES_OUT, NO_E_STEP, Fit
from jaxcp.inference.traced import refuse_tracing
from jaxcp.model.arrays import as_count, check_choice, precision
from jaxcp.model.hazard import Hazard
from jaxcp.model.system import AnyModel
from jaxcp.text import counted

_MOST_ERROR = 0.5  # in log-likelihood, from fitting with few particles
_ROUGH_TOLERANCE = 0.01


class Settings(NamedTuple):
    """The arguments of `fit`, but for the model and its data."""

    hazard: float | Hazard
    method: str
    particles: Any
    max_iterations: int
    tolerance: float
    restarts: bool
    exact: bool | None
    progress: chunks.Progress | None
    standard_errors: bool = False
    reports_likelihood: bool = False  # else that of the search stands in, to spare a compilation
    passes: int = 1
    online: OnlineEM | None = None
    dtype: Any = "float64"


def fit(
    model: AnyModel,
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
    """Learn the parameters of a model from a history whose changes are unknown.

    It maximises the likelihood, summed over all segmentations. It cannot be traced by JAX: under
    `jit` and `vmap`, use `estimate`.

    Args:
        model: the model whose parameters are learned. Its values are where the search starts,
            unless they are far off the data's scale.
        y: a history as for `detect`, such as an array (N, T, P) with NaN where a value is missing.
            It may also be several histories that share the parameters: a list of arrays
            (N_i, T, P) or of `Activities`, or one array with four axes. Each opens its own first
            segment, their log-likelihoods add, and the prior counts once. `covariates`,
            `hazard_covariates` and `times` are then lists with an entry for each, and histories
            with fewer steps are padded with NaN. A list of arrays (T_n, P) is one history.
        hazard: the prior probability of a change at each activity, or a `Hazard` to learn.
        method: "ml" (L-BFGS on the marginal likelihood), "em" or "online-em". The last takes
            several histories in order, so later ones weigh more, and warm-starts on the longest.
        particles: how many delays (lengths of the current segment) to keep. None keeps all, and
            "auto" as many as it takes.
        covariates: for the model's regression, of shape (N, C) or (N, T, C).
        hazard_covariates: for a logistic hazard, of shape (N, H).
        max_iterations: the most evaluations of the likelihood in one climb of "ml" or "em".
        tolerance: those methods stop once a step gains less log-likelihood than this.
        passes: how often "online-em" goes through the history.
        online: the settings of "online-em". By default those of `OnlineEM()`.
        standard_errors: False saves two gradients for each parameter. `converged` then only says
            that the method met its own stopping rule.
        dtype: "float64" or "float32". JAX's own setting is neither used nor changed.
        progress: called with the number of iterations done, and None for their total.
        restarts: whether "ml" and "em" check their result by short climbs from other starts.
        exact: whether gaps must be handled exactly, as in `detect`.
        times: when each activity began, of shape (N,), for a model that wanders over time.

    Returns:
        A `Fit`, with the fitted model and hazard, their standard errors, and any doubts.

    Example:
        >>> from jaxcp.components import Composed, Offset
        >>> model = Composed(1, segment=Offset(var=jaxcp.Fixed(4.0)), noise_var=2.0)
        >>> y = np.random.default_rng(0).normal(size=(20, 10, 1))
        >>> fitted = jaxcp.fit(model, y)
        >>> fitted.converged, fitted.parameters()["noise_var"].round(1)
        (True, array([0.9]))
    """
    given = {"covariates": covariates, "hazard_covariates": hazard_covariates, "times": times}
    instead = "use jaxcp.estimate there, or give it a list of histories"
    refuse_tracing("fit", instead, (model, y, hazard, given))
    settings = Settings(
        hazard, method, particles, max_iterations, tolerance, restarts, exact, progress
    )._replace(passes=passes, online=online, dtype=dtype, standard_errors=standard_errors)
    return fit_with(model, y, given, settings._replace(reports_likelihood=True))


def fit_with(model: AnyModel, y: Any, given: dict[str, Any], settings: Settings) -> Fit:
    """`given` has the covariates, the hazard's covariates and the times."""
    hazard, method, particles, max_iterations, tolerance, restarts, exact, progress, *_ = settings
    standard_errors, passes, online = settings.standard_errors, settings.passes, settings.online
    check_method(method, max_iterations, tolerance, passes, online)
    is_online, limit = method == "online-em", int(max_iterations)
    done = itertools.count(1)

    def tick() -> None:
        if progress is not None:
            progress(next(done), None)

    with precision(settings.dtype):
        engine, everything, notes = for_histories(
            model,
            y,
            hazard=hazard,
            particles=as_particles(particles),
            learn=online or is_online,
            exact=exact,
            given=given,
        )
        if is_auto(particles):
            engine = engine.replace(particles=accuracy.particles_to_fit(engine))
        family = engine.choice.family
        kept = informative(everything.joined, family.tails)
        histories = everything.only(kept)
        engine, starts = adapted(engine, histories.joined)
        is_rough = not standard_errors and tolerance >= _ROUGH_TOLERANCE
        is_rough = is_rough and accuracy.differences_pay(engine, histories.joined)
        objective = Objective(engine, histories, starts.floor, tick, is_rough)
        if is_online:
            engine = chunks.before_warm_start(engine, histories.longest)
            result = optimisers.by_online_em(engine, histories, passes, tolerance, tick)
        else:
            result = optimisers.in_batch(objective, starts, method, limit, tolerance, restarts)
        accuracy.check_finite(family, np.array(result.trace), None)

        log_likelihood = result.trace[-1] - float(optimisers.log_prior(engine, result.parameters))
        if is_auto(particles) and len(histories.longest.values) > engine.particles:
            rough = log_likelihood
            size, log_likelihood = _detected(objective.engine, result, histories, particles)
            if abs(log_likelihood - rough) > _MOST_ERROR and result.settled and not is_online:
                objective = objective.of(engine.replace(particles=size))
                result = optimisers.by_gradient(objective, result.parameters, limit, tolerance)
                _, log_likelihood = _detected(objective.engine, result, histories, particles)
        flat = int((~kept).sum())
        is_other = settings.reports_likelihood and engine.held().choice != objective.engine.choice
        if flat or is_other or len(histories.each) > 1:
            _, log_likelihood = _detected(engine.held(), result, everything, particles)
        point, fitted = result.parameters, chunks.fixed_at(engine, result.parameters)
        family.check_precision(fitted.model)  # learning may have outgrown float32

    found = Uncertainty.unknown(result.settled or not point.size)
    intervals: Intervals = {}
    if standard_errors and point.size:
        with precision("float64"):
            found, intervals = errors_and_intervals(objective, point.astype(float))
    return Fit(
        model=fitted.model,
        hazard=fitted.hazard,
        method=method,
        log_likelihood=log_likelihood,
        converged=bool(found.shortfall < CLOSE_ENOUGH),
        standard_errors=found.standard_errors,
        problems=found.problems,
        notes=(*notes, *notes_on(found, flat), *caveats(engine, method, as_exact(exact))),
        trace=np.array(result.trace),
        size=point.size,
        observations=int(everything.joined.seen.sum()),
        intervals=intervals,
    )


def check_method(
    method: str, max_iterations: int, tolerance: float, passes: int, online: OnlineEM | None
) -> None:
    check_choice("method", method, ("ml", "em", "online-em"))
    if method != "online-em" and (passes != 1 or online is not None):
        raise InputError(f"passes and online belong to method 'online-em', not to {method!r}")
    if not tolerance > 0:
        raise InputError(f"tolerance must be positive, not {tolerance}")
    as_count("passes", passes, least=1)
    as_count("max_iterations", max_iterations, least=1)


def _detected(
    engine: Engine, result: OptimiserResult, histories: Histories, particles: Any
) -> tuple[int, float]:
    """The most particles that `detect` would use, and its log-likelihood, by the same code."""
    held, most, total = chunks.fixed_at(engine, result.parameters), 0, 0.0
    for history in histories.each:
        run = functools.partial(chunks.from_start, activities=history)
        if is_auto(particles):
            used, _, record = accuracy.with_enough_particles(held, history, run)
        else:
            used, record = held, run(held)[1]
        most, total = max(most, used.particles), total + float(record.log_evidence.sum(dtype=float))
    return most, total


def notes_on(found: Uncertainty, flat: int) -> tuple[str, ...]:
    notes = [f"{name} is {problem}." for name, problem in found.problems.items()]
    if np.isnan(found.shortfall):
        notes.append("The search ended before its steps had become small.")
    elif np.isinf(found.shortfall):
        notes.append("This is not a maximum of the likelihood, so standard errors mean little.")
    elif found.shortfall >= CLOSE_ENOUGH:
        notes.append(f"The log-likelihood could still rise by about {found.shortfall:.2g}.")
    if flat:
        notes.append(
            f"{LEAVES_OUT} {counted(flat, 'activity', 'activities')} with hardly any variation, "
            "as from a stuck sensor."
        )
    return tuple(notes)


def caveats(engine: Engine, method: str, exact: bool | None) -> Iterator[str]:
    """What a fit's notes say whatever it found."""
    yield from accuracy.approximations(engine, exact)
    if method != "ml" and not engine.choice.has_e_step:
        instead = (
            'climbed the likelihood as "ml" does' if method == "em" else "followed the gradient"
        )
        yield f'{NO_E_STEP}, so method="{method}" {instead}.'
    if reason := engine.choice.family.incomparable:
        yield (
            f"{reason}, so its log-likelihood, AIC and BIC cannot be compared with those of "
            "another model."
        )
