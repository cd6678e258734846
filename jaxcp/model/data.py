"""Activities and their covariates, checked against a model."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray, as_array, check_shape, is_traced
from jaxcp.model.history import is_ragged, padded
from jaxcp.model.structure import Structure


class Activity(NamedTuple):
    """One activity, or with a leading axis several. Missing values are zero and not `seen`."""

    values: Float[AnyArray, "*N T P"]
    seen: Bool[AnyArray, "*N T P"]
    covariates: Float[AnyArray, "*N T C"]
    hazard_covariates: Float[AnyArray, "*N H"]
    elapsed: Float[AnyArray, "*N"] | None = None  # since the one before, if wander needs it

    @property
    def has_data(self) -> Bool[AnyArray, ""]:
        return self.seen.any()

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


def elapsed_between(times: Any, structure: Structure, count: int) -> Float[AnyArray, " N"] | None:
    """The time before each activity, which is NaN where it is not known."""
    if not _is_used("times", times, structure):
        return np.full(count, np.nan) if structure.is_timed else None
    array = as_array("times", times, missing=True)
    check_shape("times", array, (count,))
    xp: Any = jnp if is_traced(array) else np
    elapsed = xp.diff(array, prepend=np.nan)
    if xp is np and (elapsed < 0).any():
        raise InputError(f"times must not decrease, but do at index {np.argmax(elapsed < 0)}")
    return elapsed


def as_elapsed(given: Any, structure: Structure) -> Float[np.ndarray, ""] | None:
    """The same for one activity."""
    if not _is_used("elapsed", given, structure):
        return np.array(np.nan) if structure.is_timed else None
    elapsed = as_array("elapsed", given, missing=True)
    if elapsed.shape or elapsed < 0:
        raise InputError(f"elapsed must be one number that is 0 or more, not {elapsed}")
    return elapsed


def _is_used(name: str, given: Any, structure: Structure) -> bool:
    if given is not None and not structure.is_timed:
        raise InputError(f'{name} is only for a model that wanders with over="time"')
    return given is not None


def per_sample(
    given: Any, seen: Bool[AnyArray, "*N T P"], structure: Structure
) -> Float[AnyArray, "*N T C"]:
    """Covariates for every sample. They may be missing only where the whole sample is."""
    (*leading, length, _), count = seen.shape, structure.covariates
    if given is None and not structure.needs_covariates:
        return np.zeros((*leading, length, count))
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
        per_sample(covariates, seen, structure),
        as_covariates("hazard_covariates", hazard_covariates, [(*leading, hazard_size)]),
    )


def as_activities(
    y: Any,
    structure: Structure,
    *,
    covariates: Any = None,
    hazard_covariates: Any = None,
    hazard_size: int = 0,
    times: Any = None,
) -> Activity:
    """Check a history of shape (N, T, P)."""
    axes = ("activities", "steps", "channels")
    activities = _split("y", y, axes, structure, covariates, hazard_covariates, hazard_size)
    check_length(structure, activities.values.shape[1], "y")
    return activities._replace(elapsed=elapsed_between(times, structure, len(activities.values)))


def as_one_activity(
    given: Any,
    structure: Structure,
    length: int,
    covariates: Any,
    hazard_covariates: Any,
    hazard_size: int,
    elapsed: Any = None,
) -> Activity:
    """Check an activity of at most `length` steps, and pad it to that with missing values."""
    axes = ("steps", "channels")
    *series, hazard, _ = _split(
        "activity", given, axes, structure, covariates, hazard_covariates, hazard_size
    )
    steps = len(series[0])
    if steps > length:
        raise InputError(f"activity has {steps} steps, but the detector's length is {length}")
    values, seen, covariates = (np.pad(x, [(0, length - steps), (0, 0)]) for x in series)
    return Activity(values, seen, covariates, hazard, as_elapsed(elapsed, structure))
