"""Simulating a history with changepoints, from any model that can draw activities."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PRNGKeyArray

from jaxcp.errors import InputError
from jaxcp.model.arrays import as_count, as_key, full_products
from jaxcp.model.data import check_length, per_sample
from jaxcp.model.simulate import Simulated
from jaxcp.model.system import AnyModel
from jaxcp.model.times import elapsed_between
from jaxcp.segments.choice import family_of


def simulate(
    model: AnyModel,
    *,
    activities: int,
    length: int,
    changepoints: int | Sequence[int],
    key: PRNGKeyArray | int,
    covariates: Any = None,
    times: Any = None,
) -> Simulated:
    """Draw a history with changepoints from a model. It works under `jit` and `vmap`.

    Args:
        model: A `Model`, or a `SegmentModel` that can draw.
        activities: N, how many to draw.
        length: T, the number of steps in each.
        changepoints: The indices that open a new segment, or how many to place at random.
        key: A seed or a JAX key. It gives the same data, to rounding, in float32 and float64.
        covariates: Those of the model's regression, of shape (N, C) or (N, T, C).
        times: When each activity begins (N,), for wander over time.

    Returns:
        A `Simulated`, with the values and the truth about them.

    Example:
        >>> model = jaxcp.components.Composed(1, segment=jaxcp.components.Offset(25))
        >>> data = jaxcp.simulate(model, activities=30, length=10, changepoints=[12], key=0)
        >>> data.values.shape, np.flatnonzero(data.is_changepoint)
        ((30, 10, 1), array([ 0, 12]))
    """
    activities = as_count("activities", activities, least=1)
    length = as_count("length", length, least=1)
    family = family_of(model)
    inputs = family.inputs
    family.check_can_draw(model)
    check_length(inputs, length, "the simulation")
    seen = np.ones((activities, length, inputs.channels or 0), bool)
    covariates = per_sample(covariates, seen, inputs)
    elapsed = elapsed_between(times, inputs.is_timed, activities)
    where_key, values_key = jax.random.split(as_key(key))
    opens = _place(changepoints, activities, where_key)
    with full_products():
        return family.draw(model, opens, covariates, elapsed, values_key)


def _place(changepoints: Any, activities: int, key: PRNGKeyArray) -> Bool[Array, " N"]:
    if isinstance(changepoints, Integral):
        count = as_count("changepoints", changepoints, least=0)
        if count >= activities:
            raise InputError(f"{count} changepoints do not fit in {activities} activities")
        return jnp.append(True, jax.random.permutation(key, activities - 1) < count)
    indices = np.asarray(changepoints)
    if indices.ndim != 1 or not np.isin(indices, np.arange(activities)).all():
        raise InputError(
            f"changepoints must be a count or indices below {activities}, not {changepoints}"
        )
    return jnp.asarray(np.isin(np.arange(activities), [0, *indices]))
