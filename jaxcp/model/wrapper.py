"""A model that adds something to any other."""

from jaxtyping import ArrayLike, Float

from jaxcp.model.arrays import AnyArray
from jaxcp.model.history import channel_names
from jaxcp.model.system import Model


class Wrapper(Model):
    """It has the channels, the prior and the parameters of its `model`."""

    model: Model

    @property
    def channels(self) -> tuple[str, ...] | None:
        return channel_names(self.model)

    def log_prior(self) -> Float[ArrayLike, ""]:
        return self.model.log_prior()

    def parameters(self) -> dict[str, Float[AnyArray, "..."]]:
        return self.model.parameters()
