"""From a component's arguments to its parameters: learned, unless they come as `Fixed`."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray, as_array, as_count, check_covariance, is_traced
from jaxcp.model.floors import floor_under
from jaxcp.model.parameters import Covariance, Fixed, Parameter, Positive

Setting: TypeAlias = ArrayLike | Sequence[Any] | Fixed
Selection: TypeAlias = Sequence[int | str] | None

MAX_CHANNELS = 100
MAX_STATES = 256  # at one level


def library(*arrays: AnyArray) -> Any:
    """NumPy for concrete input, so that it stays in float64 whatever JAX's setting."""
    return jnp if is_traced(arrays) else np


def unwrap(name: str, setting: Setting) -> AnyArray:
    return as_array(name, setting.raw if isinstance(setting, Fixed) else setting)


def by_channel(name: str, setting: Setting) -> AnyArray:
    """A vector with one number for each channel, or one for them all."""
    array = unwrap(name, setting)
    if array.ndim > 1 or not array.size:
        raise InputError(f"{name} must be a number or one per channel, not of shape {array.shape}")
    return array.reshape(-1)


def variance(name: str, setting: Setting) -> Parameter:
    array = by_channel(name, setting)
    if isinstance(setting, Fixed):
        if not is_traced(array) and (array < 0).any():
            raise InputError(f"{name} must not be negative, but is {array}")
        return Fixed(array)
    if not is_traced(array) and (array == 0).any():
        raise InputError(f"{name} cannot be learned from a start of 0; start above it, or fix it")
    return Positive(array, floor=floor_under(array), name=name)


def covariance(name: str, setting: Setting, size: int) -> Parameter:
    array = unwrap(name, setting)
    if array.shape != (size, size):
        raise InputError(f"{name} must have shape {(size, size)}, not {array.shape}")
    check_covariance(name, array)
    if isinstance(setting, Fixed):
        return Fixed(array)
    return Covariance(array, floor=floor_under(array.diagonal()), name=name)


def as_selection(channels: Any) -> tuple[int | str, ...] | None:
    """The channels that a component acts on, by index or by name. None is all of them."""
    if channels is None:
        return None
    listed = list(channels) if isinstance(channels, list | tuple | range | np.ndarray) else []
    if not listed or not all(isinstance(c, str | Integral) and type(c) is not bool for c in listed):
        raise InputError(f"channels must be a list of names or indices, not {channels!r}")
    return tuple(str(c) if isinstance(c, str) else int(c) for c in listed)


def count_and_names(channels: int | Sequence[str]) -> tuple[int, tuple[str, ...] | None]:
    """A model's channels, from their number or their names."""
    names = tuple(channels) if isinstance(channels, list | tuple) else None
    count = as_count("the number of channels", channels if names is None else len(names), least=1)
    check_size("channels", count, MAX_CHANNELS)
    if names and not all(isinstance(n, str) and n and names.count(n) == 1 for n in names):
        raise InputError("channels must be distinct names, none of them empty")
    return count, names and tuple(map(str, names))


def check_size(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{size:,} {what} are more than the limit of {limit}")
