"""The three ways of climbing the likelihood, driven from Python."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxcp.em.online import OnlineEM
from jaxcp.em.search import Search
from jaxcp.inference import chunks
from jaxcp.inference.arguments import bucket
from jaxcp.inference.compiled import compiled
from jaxcp.inference.copying import copy_with
from jaxcp.inference.engine import Engine
from jaxcp.inference.uncertainty import Objective
from jaxcp.model.arrays import AnyArray
from jaxcp.model.data import Activity
from jaxcp.model.learned import flatten


class Climb(NamedTuple):
    parameters: Float[np.ndarray, " D"]
    trace: list[float]
    settled: bool  # whether the method's own stopping rule was met


_maximise = compiled(Engine.maximise)
_begin = jax.jit(lambda position: Search.start(position, memory=30))


@compiled
def _value_and_gradient(
    engine: Engine, point: AnyArray, activities: Activity, valid: AnyArray
) -> tuple:
    return jax.value_and_grad(engine.objective)(point, activities, valid)


@jax.jit
def _tell(search: Search, value: Array, gradient: Array, tolerance: float) -> tuple:
    search = search.tell(value, gradient)
    return search, search.trial, search.settled(tolerance), search.stuck


@eqx.filter_jit
def start_of(engine: Engine) -> Float[AnyArray, " D"]:
    return flatten((engine.model, engine.hazard))[0]


@eqx.filter_jit
def log_prior(engine: Engine, point: AnyArray) -> AnyArray:
    return engine.unpack(point)[0].log_prior()


def objective_of(engine: Engine, activities: Activity) -> Objective:
    padded = chunks.padded(activities, bucket(len(activities.values)))

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = _value_and_gradient(engine, point, *padded)
        return float(value), np.asarray(gradient)

    return objective


def log_likelihood_at(engine: Engine, point: AnyArray, activities: Activity) -> float:
    """As `detect` computes it, with the same compiled code."""
    engine = chunks.fixed_at(engine, point)
    record = chunks.run(engine, chunks.start(engine, activities), activities)[1]
    return float(record.log_evidence.sum(dtype=float))


def _value(engine: Engine, point: AnyArray, activities: Activity) -> float:
    return log_likelihood_at(engine, point, activities) + float(log_prior(engine, point))


def by_gradient(
    engine: Engine, activities: Activity, limit: int, tolerance: float, tick: Callable[[], None]
) -> Climb:
    """L-BFGS on the marginal likelihood. `limit` counts its evaluations."""
    objective, trial = objective_of(engine, activities), start_of(engine)
    search = _begin(trial)
    trace: list[float] = []
    for _ in range(limit):
        value, gradient = objective(trial)
        search, trial, settled, stuck = _tell(search, np.float64(value), gradient, tolerance)
        if not trace or float(search.value) > trace[-1]:
            trace.append(float(search.value))
        tick()
        if settled or stuck or not np.isfinite(trace[0]):
            break
    return Climb(np.asarray(search.position), trace, bool(settled))


def by_em(
    engine: Engine, activities: Activity, limit: int, tolerance: float, tick: Callable[[], None]
) -> Climb:
    """Batch EM. With gaps or heavy tails the E-step is approximate, so a fall ends the climb."""
    engine = engine.replace(learning=OnlineEM(warm_start=0, decay=1.0), e_step_only=True)
    point = best = start_of(engine)
    trace: list[float] = []
    for _ in range(limit + 1):
        state = chunks.initial(engine, activities.values.shape[1], point)
        state, record = chunks.run(engine, state, activities)
        value = float(record.log_evidence.sum(dtype=float)) + float(log_prior(engine, point))
        gain = value - trace[-1] if trace else np.inf
        if gain >= 0:
            best, trace = point, [*trace, value]
        tick()
        if not gain >= tolerance:
            return Climb(np.asarray(best), trace, bool(abs(gain) < tolerance))
        point = _maximise(engine, state, tolerance=1e-14, evaluations=60)
    return Climb(np.asarray(best), trace, False)


def by_online_em(
    engine: Engine, activities: Activity, passes: int, tolerance: float, tick: Callable[[], None]
) -> Climb:
    """Each pass starts a new segment, and carries on with the statistics and the step sizes."""
    trace = [_value(engine, start_of(engine), activities)]
    state = chunks.start(engine, activities)
    for _ in range(passes):
        state, _ = chunks.run(engine, state, activities)
        delay = np.zeros(state.particles.delay.shape, state.particles.delay.dtype)
        state = state._replace(particles=copy_with(state.particles, delay=delay))
        trace.append(_value(engine, state.parameters, activities))
        tick()
    return Climb(np.asarray(state.parameters), trace, abs(trace[-1] - trace[-2]) < tolerance)
