"""The three ways of maximising the likelihood, driven from Python."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from jaxcp.compiling.compiled import compiled, compiled_quickly
from jaxcp.em.online import BatchEM
from jaxcp.inference import chunks
from jaxcp.inference.accuracy import to_explore_with
from jaxcp.inference.engine import Engine, State
from jaxcp.inference.fitting.climb import (
    CLOSE_ENOUGH,
    RESTART_EVALUATIONS,
    RESTART_TOLERANCE,
    Climb,
    em_is_over,
)
from jaxcp.inference.fitting.histories import Histories
from jaxcp.inference.fitting.objective import Objective
from jaxcp.inference.fitting.starts import Point, Starts
from jaxcp.model.arrays import AnyArray


class OptimiserResult(NamedTuple):
    parameters: Point
    trace: list[float]
    settled: bool  # whether the method's own stopping rule was met

    def then(self, later: "OptimiserResult") -> "OptimiserResult":
        """This climb, continued by one that ends no lower."""
        top = self.trace[-1] if self.trace else -np.inf
        rises = [value for value in later.trace if not value <= top]
        return later._replace(trace=self.trace + rises)


_maximise = compiled(Engine.maximise)
_begin = compiled_quickly(Climb.start)


@compiled_quickly
def _tell(climb: Climb, value: Array, gradient: Array, tolerance: Array) -> tuple:
    climb = climb.tell(value, gradient, tolerance)
    return climb, climb.search.trial, climb.is_misled


@compiled_quickly
def log_prior(engine: Engine, point: AnyArray) -> AnyArray:
    return engine.unpack(point)[0].log_prior()


def in_batch(
    objective: Objective, starts: Starts, method: str, limit: int, tolerance: float, restarts: bool
) -> OptimiserResult:
    """The methods "ml" and "em"."""
    rough = objective.of(to_explore_with(objective.engine, objective.histories.joined))
    is_em = method == "em" and objective.engine.choice.has_e_step
    result = (by_em if is_em else by_gradient)(rough, starts.first, limit, tolerance)
    if restarts and np.isfinite(result.trace).all():
        result = with_restarts(rough, result, starts, limit, tolerance)
    if rough.engine.choice == objective.engine.choice:
        return result
    return by_gradient(objective, result.parameters, limit, tolerance)


def by_gradient(
    objective: Objective, start: Point, limit: int, tolerance: float, known: Point | None = None
) -> OptimiserResult:
    """L-BFGS on the marginal likelihood, for at most `limit` evaluations.

    It stops early if it reaches a `known` maximum. It begins afresh if it gets stuck on the way up,
    or has left its units behind.
    """
    coordinates, trial, climb = objective.around(start), np.zeros_like(start), _begin(len(start))
    trace: list[float] = []
    while limit > 0 and not climb.is_over:
        value, gradient = objective.along(coordinates, trial)
        climb, trial, is_misled = _tell(climb, np.array(value), gradient, np.array(tolerance))
        limit, point = limit - 1, coordinates.point(climb.search.position)
        if not trace or float(climb.search.value) > trace[-1]:
            trace.append(float(climb.search.value))
        if not np.isfinite(trace[0]):
            return OptimiserResult(start, trace, False)
        if known is not None and coordinates.is_near(point, known):
            return OptimiserResult(point, trace, False)
    result = OptimiserResult(point, trace, bool(climb.settled))
    if limit > 0 and (is_misled or not coordinates.is_like(objective.around(point))):
        return result.then(by_gradient(objective, point, limit, tolerance))
    return result


def with_restarts(
    objective: Objective, result: OptimiserResult, starts: Starts, limit: int, tolerance: float
) -> OptimiserResult:
    """Make short climbs from other starts, and finish any that gets higher."""
    if not result.settled and limit <= RESTART_EVALUATIONS:
        return result
    rough = max(tolerance, RESTART_TOLERANCE)
    points, is_new = starts.others(result.parameters)
    for start in points[is_new]:
        other = by_gradient(objective, start, RESTART_EVALUATIONS, rough, known=result.parameters)
        if other.trace[-1] > result.trace[-1] + CLOSE_ENOUGH:
            result = result.then(by_gradient(objective, other.parameters, limit, tolerance))
    return result


def by_em(objective: Objective, start: Point, limit: int, tolerance: float) -> OptimiserResult:
    """Batch EM while it makes headway, and then L-BFGS."""
    histories, learning = objective.histories, BatchEM()
    gaps = not histories.joined.seen.all()  # without any, the E-step is exact
    choice = objective.engine.choice.again(recursion=learning.recursion, gaps=gaps)
    engine = objective.engine.replace(choice=choice, learning=learning)
    point: AnyArray = start
    best, gain = start, np.inf
    trace: list[float] = []
    for done in range(1, limit + 1):
        state = chunks.initial(engine, point)
        state, value = _one_pass(engine, state, histories)
        value += float(log_prior(engine, point))
        objective.tick()
        earlier, gain = gain, value - trace[-1] if trace else np.inf
        if gain >= 0:
            best, trace = point, [*trace, value]
        if em_is_over(done, limit, gain, earlier, tolerance):
            break
        point = np.asarray(_maximise(engine, state, tolerance=1e-14, evaluations=60), float)
    result = OptimiserResult(best, trace, False)
    return (
        result.then(by_gradient(objective, best, limit - done, tolerance))
        if done < limit
        else result
    )


def by_online_em(
    engine: Engine, histories: Histories, passes: int, tolerance: float, tick: Callable[[], None]
) -> OptimiserResult:
    """The warm start is fitted to the longest history."""

    def value(point: AnyArray) -> float:
        held = chunks.fixed_at(engine, point).held(searches=True)
        records = (chunks.from_start(held, history)[1] for history in histories.each)
        total = sum(float(record.log_evidence.sum(dtype=float)) for record in records)
        return total + float(log_prior(engine, point))

    trace = [value(chunks.initial(engine).parameters)]
    state = chunks.start(engine, histories.longest)
    for _ in range(passes):
        state, _ = _one_pass(engine, state, histories)
        trace.append(value(state.parameters))
        tick()
    return OptimiserResult(
        np.asarray(state.parameters), trace, abs(trace[-1] - trace[-2]) < tolerance
    )


def _one_pass(engine: Engine, state: State, histories: Histories) -> tuple[State, float]:
    """Each history starts a new segment, and carries on with the statistics and the step sizes."""
    log_likelihood = 0.0
    for history in histories.each:
        state, record = chunks.run(engine, state, history)
        log_likelihood += float(record.log_evidence.sum(dtype=float))
        delay: AnyArray = np.zeros(state.particles.delay.shape, state.particles.delay.dtype)
        state = state._replace(particles=state.particles._replace(delay=delay))
    return state, log_likelihood
