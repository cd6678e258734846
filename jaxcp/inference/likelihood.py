"""The differentiable functions. They follow JAX's precision setting."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxcp.filter.pool import Pool, whole_segment
from jaxcp.inference.arguments import bucket, for_history, has_gaps
from jaxcp.inference.chunks import padded
from jaxcp.inference.engine import Engine
from jaxcp.model.arrays import to_device
from jaxcp.model.data import Activity, as_activities
from jaxcp.model.hazard import Hazard
from jaxcp.model.learned import flatten
from jaxcp.model.structure import Matrices, Structure, structure_of
from jaxcp.model.system import Model
from jaxcp.smc.particles import Particles, correct


def segment_log_likelihood(
    model: Model, y: Float[ArrayLike, "N T P"], *, covariates: Any = None, gaps: bool | None = None
) -> Float[Array, ""]:
    """The log-density of all of `y` as one segment, in time linear in N.

    Args:
        covariates: for the model's regression, of shape (N, C) or (N, T, C).
        gaps: whether a traced `y` can contain NaN. Saying so saves compiling both cases.
    """
    structure = structure_of(model)
    activities = as_activities(y, structure, covariates=covariates)
    return _segment(model, structure, activities, has_gaps(activities, gaps))


def log_likelihood(
    model: Model,
    y: Float[ArrayLike, "N T P"],
    *,
    hazard: ArrayLike | Hazard = 0.05,
    particles: int | None = 32,
    covariates: Any = None,
    hazard_covariates: Any = None,
    gaps: bool | None = None,
) -> Float[Array, ""]:
    """The log-density of `y`, summed over segmentations.

    With `particles=None` the sum is complete; otherwise it leaves out the segmentations that were
    dropped. The other arguments are as in `detect` and `segment_log_likelihood`.
    """
    engine, activities = for_history(
        model,
        y,
        hazard=hazard,
        particles=particles,
        covariates=covariates,
        hazard_covariates=hazard_covariates,
    )
    size = bucket(len(activities.values))
    missing = has_gaps(activities, gaps)
    return _marginal(engine, *padded(activities, size), ~activities.seen.all(), missing)


def _by_path(function: Callable[[bool], Array], gaps: bool | None, any_missing: Any) -> Array:
    """Choose between the pair and the contrast: when compiling if possible, else when running."""
    if gaps is None:
        return jax.lax.cond(any_missing, lambda: function(True), lambda: function(False))
    # The contrast would read a missing value as zero, so a broken promise must not give a number.
    return function(True) if gaps else jnp.where(any_missing, jnp.nan, function(False))


@eqx.filter_jit
def _marginal(
    engine: Engine, activities: Activity, valid: Any, any_missing: Any, gaps: bool | None
) -> Array:
    parameters, _ = flatten((engine.model, engine.hazard))

    def total(gaps: bool) -> Array:
        return engine.replace(gaps=gaps).log_likelihood(parameters, activities, valid)

    return _by_path(total, gaps, any_missing)


@eqx.filter_jit
def _segment(model: Model, structure: Structure, activities: Activity, gaps: bool | None) -> Array:
    matrices, activities = Matrices.of(model, structure), to_device(activities)

    def total(gaps: bool) -> Array:
        if not gaps and not structure.tails.heavy:
            return whole_segment(matrices, activities).log_density()
        only = Particles.initial(Pool.empty(structure, activities.values.shape[1]), 1)
        add = jax.checkpoint(
            lambda only, activity: correct(matrices, only, activity, gaps=gaps)[:2]
        )
        return jax.lax.scan(add, only, activities)[1].sum()

    return _by_path(total, gaps, ~activities.seen.all())
