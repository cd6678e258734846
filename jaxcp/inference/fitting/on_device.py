"""The methods of `optimisers` as loops that can be traced: a whole fit without the host.

An objective takes seconds to compile for each place that calls it. So the first climb, the
restarts and their continuations are turns of one loop, and a turn that is not needed gets a limit
of zero evaluations.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxcp.em.online import BatchEM
from jaxcp.inference.accuracy import to_explore_with
from jaxcp.inference.engine import Engine, State
from jaxcp.inference.fitting.climb import (
    CLOSE_ENOUGH,
    RESTART_EVALUATIONS,
    RESTART_TOLERANCE,
    Climb,
    Coordinates,
    em_is_over,
    has_units,
    natural_steps,
)
from jaxcp.inference.fitting.objective import log_posterior
from jaxcp.inference.fitting.spread import informative, roughness
from jaxcp.inference.fitting.starts import Point, Starts, traced_starts
from jaxcp.inference.fitting.uncertainty import Intervals, Uncertainty, traced_errors_and_intervals
from jaxcp.inference.traced import voided
from jaxcp.model.arrays import select, to_device
from jaxcp.model.data import Activity
from jaxcp.model.floors import FLOOR, with_floors_below
from jaxcp.model.learned import parameter_kinds
from jaxcp.model.tails import Tails
from jaxcp.smc.record import Record

# For this many parameters forward mode runs as fast and compiles faster, but only in a newer JAX.
MOST_FORWARD = 4 if jax.__version_info__ >= (0, 12) else 0
_NEAR_THE_FLOOR = 1e3 * FLOOR  # in the data's roughness


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Method:
    """The arguments of `fit` that say how to search."""

    method: str
    max_iterations: int
    tolerance: float
    restarts: bool
    standard_errors: bool
    passes: int = 1


class Optimum(NamedTuple):
    """Where a fit ended. If it failed, every number is NaN."""

    point: Point
    log_likelihood: Float[Array, ""]
    evaluations: Int[Array, ""]
    left_out: Int[Array, ""]  # activities, for being flat
    uncertainty: Uncertainty
    intervals: Intervals

    @property
    def converged(self) -> Bool[Array, ""]:
        return self.uncertainty.shortfall < CLOSE_ENOUGH


class _Result(NamedTuple):
    point: Point
    value: Float[Array, ""]
    settled: Bool[Array, ""]
    evaluations: Int[Array, ""]

    @classmethod
    def before(cls, point: Point) -> "_Result":
        return cls(point, jnp.full((), -jnp.inf, float), jnp.zeros((), bool), jnp.int32(0))


class _Objective(NamedTuple):
    """The log-likelihood of one history, and the log prior."""

    engine: Engine
    activities: Activity
    valid: Bool[Array, " N"]
    floor: Point

    def at(self, point: Point) -> Float[Array, ""]:
        return log_posterior(point, self.engine, 1.0, self.activities, self.valid)

    def around(self, point: Point) -> Coordinates:
        steps = jnp.ones_like(point)
        if has_units(self.engine):
            steps = natural_steps(self.engine, point, self.activities)
        return Coordinates.around(point, steps, self.floor)

    def along(self, coordinates: Coordinates, move: Point) -> tuple[Array, Array]:
        point = coordinates.point(move)
        if in_forward_mode(self.engine):
            gradient, value = jax.jacfwd(lambda x: (self.at(x),) * 2, has_aux=True)(point)
        else:
            value, gradient = jax.value_and_grad(self.at)(point)
        return value, gradient * coordinates.slopes(move)


def in_forward_mode(engine: Engine) -> bool:
    """Whether its gradient is carried along with the particles, and so needs no stored pass."""
    size = len(parameter_kinds((engine.model, engine.hazard)))
    return engine.model.is_linear_gaussian and 0 < size <= MOST_FORWARD


def optimum(
    engine: Engine,
    activities: Activity,
    valid: Bool[Array, " N"],
    how: Method,
    starts: Starts | None = None,
) -> Optimum:
    """Fit the parameters of an engine, which learns only if the method is "online-em".

    Args:
        starts: those that the host has found, with an engine whose floors suit the data.
    """
    family, everything = engine.choice.family, to_device(activities)
    activities, kept = _informative(everything, jnp.asarray(valid), family.tails)
    observed = activities._replace(seen=activities.seen & kept[:, None, None])
    is_floored = jnp.zeros((), bool) if starts else _is_floored(engine, observed)
    if how.method == "online-em" and not engine.warm_start:
        starts = Starts.only(engine.initial().parameters)
    starts = to_device(starts or traced_starts(engine, observed))
    objective = _Objective(engine.held(searches=True), activities, kept, starts.floor)
    if not starts.first.size:
        found = _Result(starts.first, objective.at(starts.first), jnp.ones((), bool), jnp.int32(0))
    elif how.method == "online-em":
        found = _by_online_em(engine, objective, starts.first, how)
    else:
        found = _in_batch(objective, starts, how)

    point, model = found.point, engine.unpack(found.point)[0]
    log_likelihood = found.value - model.log_prior()
    if family.tails.dof is not None or engine.held().choice != objective.engine.choice:
        log_likelihood = engine.held().log_likelihood(point, everything, valid)
    uncertainty, intervals = Uncertainty.unknown(found.settled), {}  # type: ignore[var-annotated]
    if how.standard_errors and point.size:
        coordinates = objective.around(point)
        along = functools.partial(objective.along, coordinates)
        uncertainty, intervals = traced_errors_and_intervals(engine, along, coordinates)
    uncertainty = uncertainty._replace(
        shortfall=jnp.where(is_floored, jnp.inf, uncertainty.shortfall), moves={}
    )
    left_out = jnp.sum(valid & ~kept)
    result = Optimum(point, log_likelihood, found.evaluations, left_out, uncertainty, intervals)
    has_failed = ~jnp.isfinite(found.value + log_likelihood) | ~observed.seen.any()
    return voided(result, has_failed | family.outgrows_precision(model))


def at_point(engine: Engine, point: Point) -> Engine:
    model, hazard = engine.unpack(point)
    return engine.replace(model=model, hazard=hazard)


def analysed(engine: Engine, activities: Activity) -> tuple[State, Record]:
    """`Engine.analyse`, with a warm start that leaves out flat activities as `detect` does."""
    valid, first = jnp.ones(len(activities.values), bool), slice(engine.warm_start)
    if not engine.warm_start:
        return engine.analyse(activities, valid)
    kept = _informative(activities.take(first), valid[first], engine.choice.family.tails)
    return engine.scan(engine.start(*kept), activities, valid)


def _informative(
    activities: Activity, valid: Bool[Array, " N"], tails: Tails
) -> tuple[Activity, Bool[Array, " N"]]:
    """Which to fit to. The time before an activity that is left out passes before the next."""
    real = activities._replace(seen=activities.seen & valid[:, None, None])
    kept = valid & informative(real, tails)
    if activities.elapsed is None or tails.dof is None:
        return activities, kept
    earlier = jnp.cumsum(kept) - kept
    elapsed = jax.ops.segment_sum(activities.elapsed, earlier, len(kept))[earlier]
    return activities._replace(elapsed=elapsed), kept


def _is_floored(engine: Engine, activities: Activity) -> Bool[Array, ""]:
    """Whether a default floor, which is static, may hold a variance above its estimate."""
    floors = (jax.tree.structure(x) for x in (engine.model, with_floors_below(engine.model, FLOOR)))
    if len(set(floors)) == 1 or engine.choice.family.inputs.supports:
        return jnp.zeros((), bool)
    rough = roughness(activities)
    return jnp.any((rough > 0) & (rough < _NEAR_THE_FLOOR))


def _in_batch(objective: _Objective, starts: Starts, how: Method) -> _Result:
    """The methods "ml" and "em"."""
    rough = objective._replace(engine=to_explore_with(objective.engine, objective.activities))
    found, limit = _Result.before(starts.first), jnp.int32(how.max_iterations)
    if how.method == "em" and objective.engine.choice.has_e_step:
        found = _by_em(rough, starts.first, how)
        limit = jnp.maximum(limit - found.evaluations, 1)
    if how.restarts:
        found = _with_restarts(rough, found, limit, starts, how)
    else:
        found = _by_gradient(rough, found, limit, how.tolerance)
    if rough.engine.choice == objective.engine.choice:
        return found
    return _by_gradient(objective, found, how.max_iterations, how.tolerance)


def _by_gradient(
    objective: _Objective, start: _Result, limit: Any, tolerance: Any, known: Point | None = None
) -> _Result:
    """Go on from `start` as `optimisers.by_gradient` does, for at most `limit` evaluations."""
    last = start.evaluations + limit

    def afresh(state: tuple) -> tuple:
        found, coordinates, _ = state

        def is_known(climb: Climb) -> Bool[Array, ""]:
            if known is None:
                return jnp.zeros((), bool)
            point = coordinates.point(climb.search.position)
            return (climb.search.evaluations > 0) & coordinates.is_near(point, known)

        def has_room(climb: Climb) -> Bool[Array, ""]:
            return (found.evaluations + climb.search.evaluations < last) & ~is_known(climb)

        # Under `vmap` this turn is also taken by members that are done, which must not climb.
        climb = jax.lax.while_loop(
            lambda climb: state[2] & ~climb.is_over & has_room(climb),
            lambda climb: climb.tell(*objective.along(coordinates, climb.search.trial), tolerance),
            Climb.start(len(found.point)),
        )
        point = coordinates.point(climb.search.position)
        used, here = climb.search.evaluations.astype(jnp.int32), objective.around(point)
        goes_on = has_room(climb) & (climb.is_misled | ~coordinates.is_like(here))
        after = _Result(point, climb.tops[-1], climb.settled, found.evaluations + used)
        return after, here, goes_on & jnp.isfinite(climb.first)

    first = start, objective.around(start.point), jnp.asarray(limit > 0)
    return jax.lax.while_loop(lambda state: state[2], afresh, first)[0]


def _with_restarts(
    objective: _Objective, start: _Result, limit: Any, starts: Starts, how: Method
) -> _Result:
    """One climb, and then for each other start a short climb and, if that got higher, its end."""
    rough = max(how.tolerance, RESTART_TOLERANCE)

    def turn(n: Int[Array, ""], state: tuple) -> tuple:
        first, best, latest = state
        (points, is_new), is_short = starts.others(first.point), n % 2 == 1
        is_tried = first.settled | (how.max_iterations > RESTART_EVALUATIONS)
        is_tried &= is_new[n // 2] & jnp.isfinite(first.value)
        is_higher = latest.value > best.value + CLOSE_ENOUGH
        most = jnp.where(is_short, RESTART_EVALUATIONS * is_tried, how.max_iterations * is_higher)
        begin = _Result.before(jnp.where(is_short, points[n // 2], latest.point))
        latest = _by_gradient(
            objective,
            begin._replace(evaluations=latest.evaluations),
            jnp.where(n == 0, limit, most),
            jnp.where(is_short, rough, how.tolerance),
            jnp.where(is_short, best.point, jnp.nan),
        )
        is_best = (n == 0) | (~is_short & is_higher)
        return select(n == 0, latest, first), select(is_best, latest, best), latest

    turns = 1 + 2 * len(starts.others(start.point)[0])
    _, best, latest = jax.lax.fori_loop(0, turns, turn, (start, start, start))
    return best._replace(evaluations=latest.evaluations)


def _by_em(objective: _Objective, start: Point, how: Method) -> _Result:
    """Batch EM while it makes headway."""
    learning = BatchEM()
    choice = objective.engine.choice.again(recursion=learning.recursion)
    engine = objective.engine.replace(choice=choice, learning=learning)

    def one_pass(state: tuple) -> tuple:
        point, best, earlier, _ = state
        after, record = engine.scan(engine.initial(point), objective.activities, objective.valid)
        value = record.log_evidence.sum() + engine.unpack(point)[0].log_prior()
        gain, done = value - best.value, best.evaluations + 1
        best = select(gain >= 0, best._replace(point=point, value=value), best)
        is_over = em_is_over(done, how.max_iterations, gain, earlier, how.tolerance)
        following = engine.maximise(after, tolerance=1e-14, evaluations=60)
        return following, best._replace(evaluations=done), gain, is_over

    first = start, _Result.before(start), jnp.full((), np.inf, float), jnp.zeros((), bool)
    return jax.lax.while_loop(lambda state: ~state[3], one_pass, first)[1]


def _by_online_em(engine: Engine, objective: _Objective, start: Point, how: Method) -> _Result:
    engine, activities, valid = at_point(engine, start), objective.activities, objective.valid
    first = jnp.argsort(~valid, stable=True)[: engine.warm_start]

    def one_pass(state: State, _: None) -> tuple[State, Point]:
        state, _record = engine.scan(state, activities, valid)
        particles = state.particles._replace(delay=jnp.zeros_like(state.particles.delay))
        return state._replace(particles=particles), state.parameters

    state = engine.start(activities.take(first), valid[first])
    points = jnp.vstack([start, jax.lax.scan(one_pass, state, length=how.passes)[1]])
    before, value = jax.lax.map(objective.at, points[-2:])
    return _Result(
        points[-1], value, jnp.abs(value - before) < how.tolerance, jnp.int32(how.passes)
    )
