"""Activities and their covariates, checked against a model."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray, as_array, is_traced
from jaxcp.model.structure import Structure


class Activity(NamedTuple):
    """One activity, or with a leading axis several. Missing values are zero and not `seen`."""

    values: Float[AnyArray, "*N T P"]
    seen: Bool[AnyArray, "*N T P"]
    covariates: Float[AnyArray, "*N T C"]
    hazard_covariates: Float[AnyArray, "*N H"]

    def take(self, index: Any) -> "Activity":
        return jax.tree.map(lambda array: array[index], self)


def check_length(structure: Structure, length: int, name: str) -> None:
    if structure.length not in (None, length):
        raise InputError(
            f"{name} has {length} steps, but the model's matrices vary over {structure.length}"
        )


def as_covariates(
    name: str, given: Any, shapes: list[tuple[int, ...]], *, missing: bool = False
) -> Float[AnyArray, "..."]:
    """`given` in one of `shapes`, whose last axis counts the covariates that the model uses."""
    count = shapes[0][-1]
    if given is None:
        if count:
            raise InputError(f"{name} must be given: the model uses {count}")
        return np.zeros(shapes[0])
    array = as_array(name, given, missing=missing)
    if array.shape not in shapes:
        if not count:
            raise InputError(f"{name} were given, but the model has no coefficients for them")
        wanted = " or ".join(map(str, shapes))
        raise InputError(f"{name} must have shape {wanted}, not {array.shape}")
    return array


def per_sample(given: Any, seen: Bool[AnyArray, "*N T P"], count: int) -> Float[AnyArray, "*N T C"]:
    """Covariates for every sample. They may be missing only where the whole sample is."""
    *leading, length, _ = seen.shape
    shapes = [(*leading, length, count), (*leading, count)]
    array = as_covariates("covariates", given, shapes, missing=True)
    xp: Any = jnp if is_traced((array, seen)) else np
    if array.ndim < seen.ndim:
        array = xp.broadcast_to(array[..., None, :], shapes[0])
    lacking = xp.isnan(array) & seen.any(axis=-1, keepdims=True)
    if xp is np and lacking.any():
        index = tuple(np.argwhere(lacking)[0].tolist())
        raise InputError(f"covariates has NaN at index {index}, where a value was observed")
    return xp.where(xp.isnan(array) & ~lacking, 0.0, array)


def as_activities(
    y: Any,
    structure: Structure,
    *,
    covariates: Any = None,
    hazard_covariates: Any = None,
    hazard_size: int = 0,
    name: str = "y",
    axes: tuple[str, ...] = ("activities", "steps", "channels"),
) -> Activity:
    """Check an array with the given `axes` and split it into values and a mask."""
    values = as_array(name, y, missing=True)
    if values.ndim != len(axes):
        raise InputError(f"{name} must have shape ({', '.join(axes)}), not {values.shape}")
    if values.size == 0:
        raise InputError(f"{name} is empty: its shape is {values.shape}")
    *leading, length, channels = values.shape
    if channels != structure.channels:
        raise InputError(f"{name} has {channels} channels, but the model has {structure.channels}")
    check_length(structure, length, name)
    xp: Any = jnp if is_traced(values) else np
    seen = ~xp.isnan(values)
    return Activity(
        values=xp.where(seen, values, 0.0),
        seen=seen,
        covariates=per_sample(covariates, seen, structure.covariates),
        hazard_covariates=as_covariates(
            "hazard_covariates", hazard_covariates, [(*leading, hazard_size)]
        ),
    )
