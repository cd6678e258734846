"""One climb of the likelihood: its coordinates and its stopping rules, on the host or traced."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxcp.em.search import Search
from jaxcp.inference.engine import Engine
from jaxcp.inference.fitting.spread import numpy_for
from jaxcp.model.arrays import AnyArray, to_device
from jaxcp.model.data import Activity
from jaxcp.model.learned import DIMENSIONAL, parameter_kinds

CLOSE_ENOUGH = 0.05  # in log-likelihood: about a third of a standard error
RESTART_EVALUATIONS, RESTART_TOLERANCE = 40, 0.01

_SAME_PLACE = 0.3  # in natural steps
_CRAWL = 0.8  # the ratio of one EM step's gain to that of the step before
_FEWEST_STEPS, _FEWEST_EM_STEPS = 8, 10
_PATIENCE = 7  # evaluations

Vector = Float[AnyArray, " D"]


def has_units(engine: Engine) -> bool:
    """Whether any natural step can differ from 1."""
    return bool((parameter_kinds((engine.model, engine.hazard)) == DIMENSIONAL).any())


def natural_steps(engine: Engine, point: Vector, activities: Activity) -> Float[Array, " D"]:
    """`Family.natural_steps`, followed by those of the hazard."""
    model, hazard = engine.unpack(point)
    size = jnp.sqrt(jnp.mean(to_device(activities.hazard_covariates) ** 2, axis=0))
    is_slope = parameter_kinds(hazard) == DIMENSIONAL
    slopes = 1 / jnp.where(size > 0, size, 1.0)[: is_slope.sum()]
    own = engine.choice.family.natural_steps(model, activities)
    return jnp.append(own, jnp.ones(len(is_slope)).at[is_slope].set(slopes))


class Coordinates(NamedTuple):
    """Coordinates in natural steps from a point. A logarithm levels off towards its floor."""

    origin: Vector
    steps: Vector
    floor: Vector

    @classmethod
    def around(cls, point: Vector, steps: Vector, floor: Vector) -> "Coordinates":
        xp = numpy_for((point, steps, floor))
        floor = xp.minimum(floor, point - 1e-3)
        return cls(point + xp.log(-xp.expm1(floor - point)), steps, floor)

    def point(self, move: Vector) -> Vector:
        xp = numpy_for((self, move))
        return xp.logaddexp(self.origin + self.steps * xp.asarray(move, float), self.floor)

    def slopes(self, move: Vector) -> Vector:
        """The derivative of each entry of `point`."""
        xp = numpy_for((self, move))
        unbounded = self.origin + self.steps * xp.asarray(move, float)
        return self.steps * xp.exp(-xp.logaddexp(0.0, self.floor - unbounded))

    def is_like(self, other: "Coordinates") -> Bool[AnyArray, ""]:
        xp = numpy_for((self, other))
        return xp.all(xp.abs(xp.log10(self.steps / other.steps)) < 1)

    def is_near(self, point: Vector, known: Vector) -> Bool[AnyArray, ""]:
        return (abs((point - known) / self.steps) < _SAME_PLACE).all()


class Climb(NamedTuple):
    """A `Search` of the likelihood, and whether it is time to stop."""

    search: Search
    first: Float[Array, ""]  # the value at the start
    tops: Float[Array, " patience"]  # the highest value, after each of the latest evaluations
    rises: Int[Array, ""]
    is_over: Bool[Array, ""]
    settled: Bool[Array, ""]  # whether it is over for being at a maximum

    @classmethod
    def start(cls, size: int) -> "Climb":
        search, no = Search.start(jnp.zeros(size), memory=30), jnp.zeros((), bool)
        return cls(search, search.value, jnp.full(_PATIENCE, search.value), jnp.int32(0), no, no)

    def tell(self, value: Array, gradient: Array, tolerance: Float[ArrayLike, ""]) -> "Climb":
        """Take in the objective at `search.trial`."""
        # Until a few steps have shown the curvature, a small gain does not mean a near maximum.
        is_early = self.rises <= min(len(gradient), _FEWEST_STEPS)
        least = jnp.where(is_early, jnp.minimum(tolerance, 1e-5), tolerance)
        search = self.search.tell(value, gradient)
        rises = self.rises + (search.value > self.tops[-1])
        tops = jnp.append(self.tops[1:], jnp.maximum(search.value, self.tops[-1]))
        first = jnp.where(self.search.evaluations == 0, search.value, self.first)
        # Merging puts small steps in the likelihood, and a search can dither on one for long.
        dithers = (rises > _FEWEST_STEPS) & (tops[-1] - tops[0] < tolerance)
        ends = search.settled(least) | search.stuck(least)
        settled = dithers | (ends & search.settled(jnp.maximum(least, CLOSE_ENOUGH)))
        return Climb(search, first, tops, rises, ends | dithers | ~jnp.isfinite(first), settled)

    @property
    def is_misled(self) -> Bool[Array, ""]:
        """Whether it got stuck on the way up, so that a fresh one may get further."""
        return ~self.settled & (self.tops[-1] > self.first + CLOSE_ENOUGH)


def em_is_over(done: Any, limit: int, gain: Any, earlier: Any, tolerance: float) -> Any:
    """After `done` passes, of which the last two gained `earlier` and `gain`.

    EM crawls wherever hidden states can stand in for a parameter, as a segment's level can for an
    offset. With gaps or heavy tails its E-step is also not quite that of the likelihood.
    """
    crawls = (done >= _FEWEST_EM_STEPS) & ((gain > _CRAWL * earlier) | (done >= limit / 2))
    return (done == limit) | crawls | (gain < tolerance) | (gain != gain)
