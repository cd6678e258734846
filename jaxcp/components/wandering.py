"""Wander between activities, for any model."""

from __future__ import annotations

import dataclasses

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcp.components.arguments import Setting, by_channel, variance
from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray, as_array, check_choice
from jaxcp.model.floors import DefaultFloors
from jaxcp.model.learned import natural_values
from jaxcp.model.parameters import Fixed, Parameter, Positive
from jaxcp.model.system import Model, System
from jaxcp.model.wander import Wander
from jaxcp.model.wrapper import Wrapper, wrapped_system


class Wandering(Wrapper, DefaultFloors):
    """Any model, whose segment's first states move slowly from one activity to the next.

    `var` and `memory` are a number or one for each of those M states, and are learned unless they
    are `Fixed`.

    Args:
        model: The `Model` to wrap, whose parameters stay its own.
        var: The wander's stationary variance; for a random walk, what it gains per unit.
        memory: The units after which its correlation is 1/e. None makes a random walk.
        over: "order", where a unit is one activity, or "time": that of `times`, or days for dates.
        interval: The time that is taken to pass before an activity that has none.
        jumps: Whether a change adds its draw to the level reached, rather than starting afresh.
    """

    var: Parameter
    memory: Parameter | None
    interval: Fixed
    over: str = eqx.field(static=True)
    jumps: bool = eqx.field(static=True)

    def __init__(
        self,
        model: Model,
        var: Setting = 0.1,
        memory: Setting | None = 10.0,
        *,
        over: str = "order",
        interval: float = 1.0,
        jumps: bool = False,
    ) -> None:
        check_choice("over", over, ("order", "time"))
        self.model, self.over, self.jumps = model, over, bool(jumps)
        self.var, self.interval = variance("var", var), Fixed(as_array("interval", interval))
        self.memory = None
        if memory is not None:
            learned = Positive(by_channel("memory", memory), name="memory")
            self.memory = Fixed(by_channel("memory", memory)) if type(memory) is Fixed else learned

    def system(self) -> System:
        system = wrapped_system(self.model, self)
        states = system.segment.states
        if system.wander is not None:
            raise InputError(f"{type(self.model).__name__} wanders already")

        def for_each(name: str, parameter: Parameter) -> Float[Array, " M"]:
            if np.size(parameter.raw) not in (1, states):
                raise InputError(
                    f"wander.{name} has {np.size(parameter.raw)} numbers, "
                    f"but the segment has {states} states"
                )
            return jnp.broadcast_to(parameter.value, states)

        wander = Wander(
            for_each("var", self.var),
            self.memory and for_each("memory", self.memory),
            over=self.over,
            interval=self.interval.value,
            jumps=self.jumps,
        )
        return system.each(lambda one: dataclasses.replace(one, wander=wander))

    def parameters(self) -> dict[str, Float[AnyArray, "..."]]:
        own = natural_values({"wander.var": self.var, "wander.memory": self.memory})
        return self.model.parameters() | own
