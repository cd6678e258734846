"""Activities and their covariates, checked against a model."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray, as_array, is_traced
from jaxcp.model.history import is_ragged, padded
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
    if leading and is_ragged(given):
        given = padded("covariates", given, length)
    shapes = [(*leading, length, count), (*leading, count)]
    array = as_covariates("covariates", given, shapes, missing=True)
    if not count:
        return np.zeros(shapes[0])
    xp: Any = jnp if is_traced((array, seen)) else np
    if array.ndim < seen.ndim:
        array = xp.broadcast_to(array[..., None, :], shapes[0])
    lacking = xp.isnan(array) & seen.any(axis=-1, keepdims=True)
    if xp is np and lacking.any():
        index = tuple(np.argwhere(lacking)[0].tolist())
        raise InputError(f"covariates has NaN at index {index}, where a value was observed")
    return xp.where(xp.isnan(array) & ~lacking, 0.0, array)


def _split(
    name: str,
    given: Any,
    axes: tuple[str, ...],
    structure: Structure,
    covariates: Any,
    hazard_covariates: Any,
    hazard_size: int,
) -> Activity:
    values = as_array(name, given, missing=True)
    if values.size == 0:
        raise InputError(f"{name} is empty: its shape is {values.shape}")
    if values.ndim != len(axes):
        raise InputError(f"{name} must have shape ({', '.join(axes)}), not {values.shape}")
    *leading, _, channels = values.shape
    if channels != structure.channels:
        raise InputError(
            f"{name} has {channels} channels (its shape is {values.shape}), "
            f"but the model has {structure.channels}"
        )
    xp: Any = jnp if is_traced(values) else np
    seen = ~xp.isnan(values)
    return Activity(
        xp.where(seen, values, 0.0),
        seen,
        per_sample(covariates, seen, structure.covariates),
        as_covariates("hazard_covariates", hazard_covariates, [(*leading, hazard_size)]),
    )


def as_activities(
    y: Any,
    structure: Structure,
    *,
    covariates: Any = None,
    hazard_covariates: Any = None,
    hazard_size: int = 0,
) -> Activity:
    """Check a history of shape (N, T, P)."""
    axes = ("activities", "steps", "channels")
    activities = _split("y", y, axes, structure, covariates, hazard_covariates, hazard_size)
    check_length(structure, activities.values.shape[1], "y")
    return activities


def as_one_activity(
    given: Any,
    structure: Structure,
    length: int,
    covariates: Any,
    hazard_covariates: Any,
    hazard_size: int,
) -> Activity:
    """Check an activity of at most `length` steps, and pad it to that with missing values."""
    axes = ("steps", "channels")
    *series, hazard = _split(
        "activity", given, axes, structure, covariates, hazard_covariates, hazard_size
    )
    steps = len(series[0])
    if steps > length:
        raise InputError(f"activity has {steps} steps, but the detector's length is {length}")
    values, seen, covariates = (np.pad(x, [(0, length - steps), (0, 0)]) for x in series)
    return Activity(values, seen, covariates, hazard)
