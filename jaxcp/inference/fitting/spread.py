"""How much the data vary, measured so that a few wild or stuck activities do not count.

It is done in NumPy, unless the data are traced.
"""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxcp.model.arrays import AnyArray, is_traced
from jaxcp.model.data import Activity
from jaxcp.model.tails import Tails

_FLAT, _FEWEST_CHANGES = 1 / 25, 8


def numpy_for(arrays: Any) -> Any:
    return jnp if is_traced(arrays) else np


@contextlib.contextmanager
def _quietly(arrays: Any) -> Iterator[Any]:
    """`numpy_for` them, with no warning about a channel that has no value."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        yield numpy_for(arrays)


def informative(activities: Activity, tails: Tails) -> Bool[AnyArray, " N"]:
    """Which activities to fit to: with a free noise scale, not those that are all but flat.

    The density of a constant activity has no bound, so a few would outweigh all the others.
    """
    if tails.dof is None:
        return np.ones(len(activities.values), bool)
    changes = _changes(_with_nan(activities))
    with _quietly(changes) as xp:
        own = xp.nanmean(changes, axis=1)
        usual = xp.nanmedian(own, axis=0, keepdims=True)
    judged = xp.isfinite(own) & (usual > 0)
    enough = (xp.isfinite(changes).sum(axis=1) * judged).sum(axis=1) >= _FEWEST_CHANGES
    return ~(enough & ((own < _FLAT * usual) | ~judged).all(axis=1))


def _typical(squares: Float[AnyArray, "N T P"]) -> Float[AnyArray, " P"]:
    """The median activity's mean, or the overall mean if that is zero. Zero without data."""
    with _quietly(squares) as xp:
        each = xp.nanmean(squares, axis=1)
        median, mean = xp.nanmedian(each, axis=0), xp.nanmean(each, axis=0)
    return xp.nan_to_num(xp.where(median > 0, median, mean))


def _with_nan(activities: Activity) -> Float[AnyArray, "N T P"]:
    return numpy_for(activities).where(activities.seen, activities.values, np.nan)


def _changes(values: Float[AnyArray, "N T P"]) -> Float[AnyArray, "N T P"]:
    """Half the square of each value's difference from the last that its channel had."""
    with _quietly(values) as xp:
        steps = xp.where(xp.isnan(values), 0, np.arange(values.shape[1])[None, :, None])
        last = (np.maximum.accumulate if xp is np else jax.lax.cummax)(steps, 1)
        return (values[:, 1:] - xp.take_along_axis(values, last, axis=1)[:, :-1]) ** 2 / 2


def roughness(activities: Activity) -> Float[AnyArray, " P"]:
    """The variance of white noise that is as rough: along activities, or else across them."""
    values = _with_nan(activities)
    along, across = (
        _typical(_changes(x)) for x in (values, values.reshape(1, -1, values.shape[2]))
    )
    return numpy_for(values).where(along > 0, along, across)


def square_and_variance(
    activities: Activity, expected: Float[AnyArray, "N T P"]
) -> tuple[Float[AnyArray, " P"], Float[AnyArray, " P"]]:
    """The mean square about what is `expected`, infinite if there is none; and the variance."""
    residual = _with_nan(activities) - expected
    with _quietly(residual) as xp:
        square = _typical(residual**2)
        variance = _typical((residual - xp.nanmedian(residual, axis=(0, 1), keepdims=True)) ** 2)
    return xp.where(square > 0, square, np.inf), variance
