"""The verbs that work under `jit`, `vmap` and `grad`. They follow JAX's precision setting."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxcp.em.online import OnlineEM
from jaxcp.filter.choice import (
    Filter,
    cheapest_filter,
    empty_summary,
    filter_for_gaps,
    segment_filter,
)
from jaxcp.filter.pool import whole_segment
from jaxcp.filter.summaries import PoolFilter
from jaxcp.inference import chunks
from jaxcp.inference.accuracy import FILLED_GAPS
from jaxcp.inference.arguments import (
    as_exact,
    as_lookahead,
    bucket,
    checked,
    for_history,
    has_gaps,
)
from jaxcp.inference.engine import Engine, Paths
from jaxcp.model.arrays import is_traced, to_device
from jaxcp.model.data import Activity
from jaxcp.model.hazard import Hazard
from jaxcp.model.learned import flatten
from jaxcp.model.rounding import LARGEST_RATIO, initial_ratio
from jaxcp.model.structure import Matrices, Structure, computable_structure
from jaxcp.model.system import Model
from jaxcp.smc.correction import correct
from jaxcp.smc.particles import Particles
from jaxcp.smc.sample import Reading


def segment_log_likelihood(
    model: Model,
    y: Float[ArrayLike, "N T P"],
    *,
    covariates: Any = None,
    gaps: bool | None = None,
    exact: bool | None = None,
    times: Any = None,
) -> Float[Array, ""]:
    """The log-density of all of `y` as one segment, in time linear in N.

    Args:
        covariates: for the model's regression, of shape (N, C) or (N, T, C).
        gaps: whether a traced `y` can contain NaN. Saying so saves compiling both cases.
        exact, times: as in `detect`.
    """
    structure = dataclasses.replace(computable_structure(model), tempered=False)
    activities = checked(model, structure, y, covariates, times)
    filters = _filters(cheapest_filter(structure), structure, activities, gaps, as_exact(exact))
    return _segment(model, structure, filters, activities)


def log_likelihood(
    model: Model,
    y: Float[ArrayLike, "N T P"],
    *,
    hazard: ArrayLike | Hazard = 0.05,
    particles: int | None = 32,
    covariates: Any = None,
    hazard_covariates: Any = None,
    gaps: bool | None = None,
    exact: bool | None = None,
    times: Any = None,
) -> Float[Array, ""]:
    """The log-density of `y`, summed over segmentations.

    With `particles=None` the sum is exact; otherwise similar segmentations are merged. The other
    arguments are as in `detect` and `segment_log_likelihood`.
    """
    engine, activities = for_history(
        model,
        y,
        hazard=hazard,
        particles=particles,
        covariates=covariates,
        hazard_covariates=hazard_covariates,
        exact=exact,
        times=times,
    )
    filters = _filters(engine.filter, engine.structure, activities, gaps, exact)
    return _marginal(engine, filters, *chunks.padded(activities, bucket(len(activities.values))))


def probability_paths(
    model: Model,
    y: Float[ArrayLike, "N T P"],
    *,
    hazard: ArrayLike | Hazard = 0.05,
    particles: int | None = 32,
    learn: bool | OnlineEM = False,
    lookahead: int | None = None,
    covariates: Any = None,
    hazard_covariates: Any = None,
    gaps: bool | None = None,
    exact: bool | None = None,
    times: Any = None,
) -> Reading:
    """Monitor every activity of a history, under the parameters current at the time.

    This is `detect(..., paths=True).paths` as one compiled call that works under `jit` and `vmap`
    and follows JAX's precision setting. If `y` is traced and complete, `gaps=False` is faster.
    """
    engine, activities = for_history(
        model,
        y,
        hazard=hazard,
        particles=particles,
        learn=learn,
        covariates=covariates,
        hazard_covariates=hazard_covariates,
        paths=Paths(as_lookahead(lookahead)),
        exact=exact,
        times=times,
    )
    if not is_traced((engine, activities)):
        engine = chunks.before_warm_start(engine, activities)
    filters = _filters(engine.filter, engine.structure, activities, gaps, exact)
    return _paths(engine, filters, activities)


def _filters(
    usual: Filter, structure: Structure, activities: Activity, gaps: bool | None, exact: bool | None
) -> tuple[Filter, ...]:
    """The filter to use; or, if only the running code can tell, one without gaps and one with."""
    missing, length = has_gaps(activities, gaps), activities.values.shape[1]
    if missing is False:
        return (usual,)
    gappy = usual if usual.takes_gaps else filter_for_gaps(structure, length, exact)
    if missing and exact is None and not gappy.is_exact:
        warnings.warn(FILLED_GAPS, stacklevel=3)
    return (gappy,) if missing or gappy is usual else (usual, gappy)


def _guarded(
    run: Callable[[Filter], Any], filters: tuple[Filter, ...], matrices: Matrices, missing: Array
) -> Any:
    """Traced input cannot be refused, so what would be a wrong number is NaN."""
    result = jax.lax.switch(missing.astype(int), [functools.partial(run, f) for f in filters])
    is_wrong = missing & (not filters[-1].takes_gaps)
    if jnp.result_type(float) == jnp.float32:
        is_wrong |= initial_ratio(jax.lax.stop_gradient(matrices.equations)) > 10 * LARGEST_RATIO
    return jax.tree.map(lambda x: jnp.where(is_wrong, jnp.nan, x), result)


@eqx.filter_jit
def _marginal(
    engine: Engine, filters: tuple[Filter, ...], activities: Activity, valid: Any
) -> Array:
    parameters, _ = flatten((engine.model, engine.hazard))
    return _guarded(
        lambda kind: engine.replace(filter=kind).log_likelihood(parameters, activities, valid),
        filters,
        Matrices.of(engine.model, engine.structure),
        jnp.any(~activities.seen.all(axis=(1, 2)) & valid),
    )


@eqx.filter_jit
def _paths(engine: Engine, filters: tuple[Filter, ...], activities: Activity) -> Reading:
    return _guarded(
        lambda kind: engine.replace(filter=kind).analyse(activities)[1].path,
        filters,
        Matrices.of(engine.model, engine.structure),
        ~activities.seen.all(),
    )


@eqx.filter_jit
def _segment(
    model: Model, structure: Structure, filters: tuple[Filter, ...], activities: Activity
) -> Array:
    matrices, activities = Matrices.of(model, structure), to_device(activities)
    length = activities.values.shape[1]

    def total(kind: Filter) -> Array:
        if kind is PoolFilter and not structure.tails.heavy and not structure.kinds:
            return whole_segment(matrices, activities).log_density()
        segments = segment_filter(kind, matrices, length)

        @jax.checkpoint
        def add(only: Particles, new: Activity) -> tuple[Particles, Array]:
            summary = segments.advance(only.summary, only.log_weight, only.delay == 0, new.elapsed)
            only = only._replace(delay=only.delay + 1, summary=summary)
            return correct(segments, only, segments.digest(new))[:2]

        first = Particles.initial(empty_summary(kind, structure, length), 1)
        return jax.lax.scan(add, first, activities)[1].sum()

    return _guarded(total, filters, matrices, ~activities.seen.all())
