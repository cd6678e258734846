"""What fitting maximises, in coordinates that do not depend on the units of the data."""

import dataclasses
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from jaxcp.inference import chunks
from jaxcp.inference.arguments import bucket
from jaxcp.inference.compiled import compiled
from jaxcp.inference.engine import Engine
from jaxcp.inference.histories import Histories
from jaxcp.inference.starts import Point
from jaxcp.inference.units import DIMENSIONAL, kinds_of, natural_steps
from jaxcp.model.arrays import AnyArray, to_device
from jaxcp.model.data import Activity


@compiled
def _value_and_gradient(
    engine: Engine, point: AnyArray, share: AnyArray, activities: Activity, valid: AnyArray
) -> tuple:
    """One history's part of the objective, with its `share` of the prior."""

    def part(point: AnyArray) -> Float[Array, ""]:
        prior = engine.unpack(point)[0].log_prior()
        return engine.log_likelihood(point, activities, valid) + share * prior

    return jax.value_and_grad(part)(point)


def _padded(activities: Activity) -> tuple[Activity, AnyArray]:
    return chunks.padded(activities, bucket(len(activities.values)))


@eqx.filter_jit
def _steps(engine: Engine, point: AnyArray, activities: Activity) -> Float[Array, " D"]:
    model, _ = engine.unpack(point)
    size = jnp.sqrt(jnp.mean(to_device(activities.hazard_covariates) ** 2, axis=0))
    slopes = jnp.append(1.0, 1 / jnp.where(size > 0, size, 1.0))
    own = natural_steps(model, engine.structure, activities)
    return jnp.append(own, slopes[: len(point) - len(own)])


class Surface:
    """The summed log-likelihood and the log prior. No variance goes below its `floor`."""

    def __init__(
        self, engine: Engine, histories: Histories, floor: Point, tick: Callable[[], None]
    ) -> None:
        self.engine, self.histories, self.floor, self.tick = engine.held(), histories, floor, tick
        self._each = [_padded(history) for history in histories.each]

    def of(self, engine: Engine) -> "Surface":
        """The same objective, as another engine computes it."""
        return Surface(engine, self.histories, self.floor, self.tick)

    def at(self, point: Point) -> tuple[float, Point]:
        share = np.array(1 / len(self._each))
        parts = [_value_and_gradient(self.engine, point, share, *each) for each in self._each]
        value, gradient = (np.array(x, float).sum(axis=0) for x in zip(*parts, strict=True))
        self.tick()
        return float(value), gradient

    def around(self, point: Point) -> "Chart":
        steps = np.ones_like(point)
        if (kinds_of((self.engine.model, self.engine.hazard)) == DIMENSIONAL).any():
            activities, _ = _padded(self.histories.joined)
            steps = np.asarray(_steps(self.engine, point, activities), float)
        floor = np.minimum(self.floor, point - 1e-3)
        return Chart(self, point + np.log(-np.expm1(floor - point)), steps, floor)


@dataclasses.dataclass(frozen=True)
class Chart:
    """Coordinates in natural steps from a point. A logarithm levels off towards its floor."""

    surface: Surface
    origin: Point
    steps: Point
    floor: Point

    def point(self, move: AnyArray) -> Point:
        return np.logaddexp(self.origin + self.steps * np.asarray(move, float), self.floor)

    def slopes(self, move: AnyArray) -> Point:
        """The derivative of each entry of `point`."""
        unbounded = self.origin + self.steps * np.asarray(move, float)
        return self.steps * special.expit(unbounded - self.floor)

    def objective(self, move: AnyArray) -> tuple[float, Point]:
        with np.errstate(invalid="ignore", over="ignore"):
            value, gradient = self.surface.at(self.point(move))
            return value, gradient * self.slopes(move)

    def is_like(self, other: "Chart") -> bool:
        return bool(np.all(np.abs(np.log10(self.steps / other.steps)) < 1))
