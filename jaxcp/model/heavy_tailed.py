"""Heavy tails for any model."""

import dataclasses

import equinox as eqx

from jaxcp.model.system import Model, System
from jaxcp.model.tails import Tails
from jaxcp.model.wrapper import Wrapper


class HeavyTailed(Wrapper):
    """`model` with a Student-t noise scale per activity and a one-off component.

    The settings are those of `Tails`; `dof=None` and `one_off=0` switch each part off.
    """

    tails: Tails = eqx.field(static=True)

    def __init__(
        self, model: Model, *, dof: float | None = 4.0, one_off: float = 0.1, spread: float = 3.0
    ) -> None:
        self.model = model
        self.tails = Tails(dof=dof, one_off=one_off, spread=spread)

    def system(self) -> System:
        return self.model.system().each(lambda one: dataclasses.replace(one, tails=self.tails))
