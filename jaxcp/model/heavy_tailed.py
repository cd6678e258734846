"""Heavy tails for any model."""

import dataclasses

import equinox as eqx
from jaxtyping import ArrayLike, Float

from jaxcp.model.arrays import AnyArray
from jaxcp.model.history import channel_names
from jaxcp.model.system import Model, System
from jaxcp.model.tails import Tails


class HeavyTailed(Model):
    """`model` with a Student-t noise scale per activity and a one-off component.

    The settings are those of `Tails`; `dof=None` and `one_off=0` switch each part off.
    """

    model: Model
    tails: Tails = eqx.field(static=True)

    def __init__(
        self, model: Model, *, dof: float | None = 4.0, one_off: float = 0.1, spread: float = 3.0
    ) -> None:
        self.model = model
        self.tails = Tails(dof=dof, one_off=one_off, spread=spread)

    @property
    def channels(self) -> tuple[str, ...] | None:
        return channel_names(self.model)

    def system(self) -> System:
        return dataclasses.replace(self.model.system(), tails=self.tails)

    def log_prior(self) -> Float[ArrayLike, ""]:
        return self.model.log_prior()

    def parameters(self) -> dict[str, Float[AnyArray, "..."]]:
        return self.model.parameters()
