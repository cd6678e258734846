"""Heavy tails for any model."""

from __future__ import annotations

import dataclasses

import equinox as eqx

from jaxcp.model.system import AnyModel, System
from jaxcp.model.tails import Tails
from jaxcp.model.wrapper import Wrapper, wrapped_system


class HeavyTailed(Wrapper):
    """Any model, made to withstand a rough or a freak activity.

    Args:
        model: The model to wrap, whose parameters stay its own.
        dof: The degrees of freedom of a Student-t scale on each activity's noise. None switches it
            off, as a `SegmentModel` or an observation needs.
        one_off: The prior probability that an activity belongs to no segment. 0 switches that off.
        spread: A one-off is drawn as a segment of its own, whose states vary this many times more.
    """

    tails: Tails = eqx.field(static=True)

    def __init__(
        self, model: AnyModel, *, dof: float | None = 4.0, one_off: float = 0.1, spread: float = 3.0
    ) -> None:
        self.model = model
        self.tails = Tails(dof=dof, one_off=one_off, spread=spread)

    def system(self) -> System:
        return wrapped_system(self.model, self).each(
            lambda one: dataclasses.replace(one, tails=self.tails)
        )
