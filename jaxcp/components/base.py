"""What every component offers, and the common case of one copy per channel."""

import abc
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcp.components.arguments import Selection, as_selection, library
from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray
from jaxcp.model.learned import natural_values
from jaxcp.model.process import Process


class Component(eqx.Module):
    """Hidden states with mean zero that add to some of the channels.

    Attributes:
        channels: Those that it acts on, by name or index. None is all of them.
        name: Its part of the keys of `parameters()`.
    """

    channels: tuple[int | str, ...] | None = eqx.field(static=True)
    name: str = eqx.field(static=True)

    def __init__(self, channels: Selection, name: str) -> None:
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f"name must be made of letters, digits and underscores, not {name!r}")
        self.channels, self.name = as_selection(channels), name

    @property
    def states_per_channel(self) -> int:
        return 1

    @abc.abstractmethod
    def sized(self, channels: int) -> Self:
        """This component with the parameters that it needs to act on so many channels."""

    @abc.abstractmethod
    def process(self, channels: int) -> Process:
        """The matrices at the current parameters."""

    def parameters(self) -> dict[str, Float[AnyArray, "..."]]:
        return natural_values(self)


class Block(NamedTuple):
    """The matrices of one channel's states."""

    design: Float[AnyArray, "1 n"]
    transition: Float[AnyArray, "n n"]
    noise_cov: Float[AnyArray, "n n"]
    initial_cov: Float[AnyArray, "n n"]


class Univariate(Component):
    """Independent copies of one `block()`. Every parameter has a leading axis of channels.

    Attributes:
        shared: Whether the channels learn one value of each parameter, rather than one each.
    """

    shared: bool = eqx.field(static=True)

    def __init__(self, channels: Selection, name: str, shared: bool) -> None:
        super().__init__(channels, name)
        self.shared = bool(shared)

    @abc.abstractmethod
    def block(self) -> Block:
        """One channel's matrices. Here the parameters come without their axis of channels."""

    def sized(self, channels: int) -> Self:
        return self._repeated(1 if self.shared else channels)

    def process(self, channels: int) -> Process:
        blocks = jax.vmap(lambda one: one.block())(self._repeated(channels))
        design, transition, noise_cov, initial_cov = map(_block_diagonal, blocks)
        return Process(design, transition, noise_cov, np.zeros(len(transition)), initial_cov)

    def _repeated(self, count: int) -> Self:
        def repeat(path: tuple, raw: AnyArray) -> AnyArray:
            if len(raw) not in (1, count):
                wanted = "is shared" if self.shared else f"acts on {count}"
                raise InputError(
                    f"{path[0].name} is for {len(raw)} channels, but {self.name} {wanted}"
                )
            return library(raw).broadcast_to(raw, (count, *raw.shape[1:])).copy()

        return jax.tree.map_with_path(repeat, self)


def _block_diagonal(blocks: Float[Array, "P r c"]) -> Float[Array, "P*r P*c"]:
    count, rows, columns = blocks.shape
    spread = jnp.eye(count)[:, None, :, None] * blocks[:, :, None, :]
    return spread.reshape(count * rows, count * columns)
