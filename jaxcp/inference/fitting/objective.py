"""What fitting maximises, in coordinates that do not depend on the units of the data."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxcp.compiling.compiled import compiled, compiled_quickly
from jaxcp.compiling.threads import meanwhile
from jaxcp.inference import chunks
from jaxcp.inference.arguments import bucket
from jaxcp.inference.engine import Engine
from jaxcp.inference.fitting.climb import Coordinates, has_units, natural_steps
from jaxcp.inference.fitting.histories import Histories
from jaxcp.inference.fitting.starts import Point
from jaxcp.model.arrays import AnyArray
from jaxcp.model.data import Activity

_STEP = 1e-6  # of a finite difference


def log_posterior(
    point: AnyArray, engine: Engine, share: AnyArray, activities: Activity, valid: AnyArray
) -> Float[Array, ""]:
    """One history's part of the objective, with its `share` of the prior."""
    prior = engine.unpack(point)[0].log_prior()
    return engine.log_likelihood(point, activities, valid) + share * prior


@compiled
def _by_autodiff(point: AnyArray, *given: Any) -> tuple[Float[Array, ""], Float[Array, " D"]]:
    return jax.value_and_grad(log_posterior)(point, *given)


@compiled
def _values(points: Float[AnyArray, "n D"], *given: Any) -> Float[Array, " n"]:
    return jax.lax.map(lambda point: log_posterior(point, *given), points)


def _by_differences(point: Point, *given: Any, at_once: bool) -> tuple[float, Point]:
    """A loop of tiny kernels keeps only one core busy, so two threads can take half each."""
    size = len(point)
    first, second = np.split(point + _STEP * np.eye(size + 2 - size % 2, size, -1), 2)
    if at_once:
        with meanwhile(lambda: np.asarray(_values(second, *given))) as other:
            values = np.append(_values(first, *given), other.result())
    else:
        values = np.append(_values(first, *given), _values(second, *given))
    return values[0], (values[1 : size + 1] - values[0]) / _STEP


def _padded(activities: Activity) -> tuple[Activity, AnyArray]:
    return chunks.padded(activities, bucket(len(activities.values)))


_steps = compiled_quickly(natural_steps)


class Objective:
    """The summed log-likelihood and the log prior. No variance goes below its `floor`.

    A `rough` one has finite differences for gradients, which compile in a fifth of the time.
    """

    def __init__(
        self,
        engine: Engine,
        histories: Histories,
        floor: Point,
        tick: Callable[[], None],
        rough: bool = False,
    ) -> None:
        self.engine = engine.held(searches=True)
        self.histories, self.floor, self.tick = histories, floor, tick
        condensed = [self.engine.condensed(history) for history in histories.each]
        self._each, self._rough = [(own, *_padded(history)) for own, history in condensed], rough
        self._part: Any = (
            functools.partial(_by_differences, at_once=False) if rough else _by_autodiff
        )

    def of(self, engine: Engine) -> "Objective":
        """The same objective, as another engine computes it."""
        return Objective(engine, self.histories, self.floor, self.tick, self._rough)

    def at(self, point: Point) -> tuple[float, Point]:
        share = np.array(1 / len(self._each))
        parts = [self._part(point, engine, share, *rest) for engine, *rest in self._each]
        if self._rough:  # at first, both threads would have compiled it
            self._part = functools.partial(_by_differences, at_once=True)
        value, gradient = (np.array(x, float).sum(axis=0) for x in zip(*parts, strict=True))
        self.tick()
        return float(value), gradient

    def around(self, point: Point) -> Coordinates:
        steps = np.ones_like(point)
        if has_units(self.engine):
            activities, _ = _padded(self.histories.joined)
            steps = np.asarray(_steps(self.engine, point, activities), float)
        return Coordinates.around(point, steps, self.floor)

    def along(self, coordinates: Coordinates, move: AnyArray) -> tuple[float, Point]:
        """The value and the gradient in those coordinates."""
        with np.errstate(invalid="ignore", over="ignore"):
            value, gradient = self.at(coordinates.point(move))
            return value, gradient * coordinates.slopes(move)
