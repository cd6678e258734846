"""How a segment's first states move from one activity to the next."""

from __future__ import annotations

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray, as_array, check_choice, check_shape, is_traced


class WanderForm(NamedTuple):
    """The static facts about a `Wander`."""

    is_timed: bool
    jumps: bool
    scatters: int


class Wander(eqx.Module):
    """Slow movement within a segment, for a `System`. Each of its M states moves independently.

    Args:
        var: Each state's stationary variance (M,); for a random walk, what it gains per unit.
        memory: The units (M,) after which the correlation is 1/e. None makes a random walk.
        over: "order", where a unit is one activity, or "time".
        interval: The time that is taken to pass before an activity that has none.
        jumps: Whether a change adds its draw to the level reached. Otherwise it starts afresh.
        scatter: The variances (G, M) of what each activity adds to the states for itself alone.
            Several rows make a mixture. No noise scale applies to them.
        scatter_weights: The probabilities (G,) of those rows.
    """

    var: Float[AnyArray, " M"]
    memory: Float[AnyArray, " M"] | None
    interval: Float[AnyArray, ""]
    scatter: Float[AnyArray, "G M"]
    scatter_weights: Float[AnyArray, " G"]
    over: str = eqx.field(static=True)
    jumps: bool = eqx.field(static=True)

    def __init__(
        self,
        var: Any,
        memory: Any = None,
        *,
        over: str = "order",
        interval: Any = 1.0,
        jumps: bool = False,
        scatter: Any = None,
        scatter_weights: Any = (1.0,),
    ) -> None:
        self.var = as_array("wander.var", var)
        self.memory = None if memory is None else as_array("wander.memory", memory)
        self.interval = as_array("wander.interval", interval)
        self.scatter_weights = as_array("wander.scatter_weights", scatter_weights)
        given = np.zeros((1, self.var.size)) if scatter is None else scatter
        self.scatter = as_array("wander.scatter", given)
        self.over, self.jumps = over, bool(jumps)

    @property
    def form(self) -> WanderForm:
        return WanderForm(self.over == "time", self.jumps, self.scatter_weights.size)

    @property
    def start_var(self) -> Float[Array, " M"]:
        return jnp.zeros_like(self.var) if self.memory is None else jnp.asarray(self.var)

    @property
    def scatter_var(self) -> Float[Array, " M"]:
        return jnp.sum(self.scatter_weights[:, None] * self.scatter, axis=0)

    def step(self, elapsed: Float[Array, ""] | None) -> tuple[Float[Array, " M"], ...]:
        """The share of the wander that lasts until the next activity, and the variance added."""
        units = 1.0 if elapsed is None else jnp.where(jnp.isnan(elapsed), self.interval, elapsed)
        if self.memory is None:
            return jnp.ones_like(self.var), units * self.var
        return jnp.exp(-units / self.memory), -jnp.expm1(-2 * units / self.memory) * self.var

    def check(self, states: int) -> None:
        check_choice("wander.over", self.over, ("order", "time"))
        count = self.scatter_weights.size
        shapes = {
            "var": (states,),
            "memory": (states,),
            "interval": (),
            "scatter_weights": (count,),
            "scatter": (count, states),
        }
        for name, shape in shapes.items():
            if (array := getattr(self, name)) is None:
                continue
            check_shape(f"wander.{name}", array, shape)
            least = "0 or more" if name in ("var", "scatter") else "positive"
            if not is_traced(array) and not np.all(
                array > 0 if least == "positive" else array >= 0
            ):
                raise InputError(f"wander.{name} must be {least}, not {array}")
        if not is_traced(self.scatter_weights) and abs(self.scatter_weights.sum() - 1) > 1e-5:
            raise InputError(f"wander.scatter_weights must sum to 1, not {self.scatter_weights}")
