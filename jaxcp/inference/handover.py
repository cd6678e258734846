"""Handing a stream's state over to an engine that takes gaps, or that has more particles."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from jaxcp.compiling.compiled import compiled
from jaxcp.em.gradient import Sensitivities
from jaxcp.inference.arguments import chosen_for
from jaxcp.inference.engine import Engine, State
from jaxcp.model.arrays import to_device
from jaxcp.smc.particles import Particles


def with_gaps(engine: Engine, state: State, exact: bool | None) -> tuple[Engine, State]:
    """An engine that takes gaps, and the state of one that does not as a state of that."""
    engine = chosen_for(engine, gaps=True, exact=exact, joint=not engine.choice.blockwise)
    return engine, _handed_over(engine, state)


@compiled
def _handed_over(engine: Engine, state: State) -> State:
    def converted(parameters: Any, particles: Particles) -> tuple[Any, Particles, Particles]:
        segments = engine.segments(parameters)
        one = functools.partial(segments.map_cores, lambda core, own: core.from_complete(own))
        particles = particles._replace(summary=jax.vmap(one)(particles.summary))
        return jnp.zeros(()), particles, particles

    parameters, particles, averages, count = to_device(state)
    if isinstance(averages, Sensitivities):  # the summaries' derivatives go the same way
        averages, _, particles = averages.through(converted, parameters, particles)
    else:
        *_, particles = converted(parameters, particles)
    return State(parameters, particles, averages, count)


def widened(engine: Engine, state: State) -> tuple[Engine, State]:
    """Twice the slots, the new ones vacant."""

    def double(array: Any, fill: float = 0) -> Any:
        return jnp.concatenate([array, jnp.full_like(array, fill)])

    _, particles, averages, _ = to_device(state)
    log_weight, best = (double(x, -jnp.inf) for x in particles[1:3])
    particles = jax.tree.map(double, particles)._replace(log_weight=log_weight, best=best)
    wider = engine.replace(particles=2 * engine.particles)
    return wider, state._replace(
        particles=particles, averages=averages and averages.widened(double)
    )
