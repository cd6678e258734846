"""The verbs that work under `jit`, `vmap` and `grad`. They follow JAX's precision setting."""

import warnings
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxcp.em.online import OnlineEM
from jaxcp.filter.pool import whole_segment
from jaxcp.filter.summaries import PoolFilter
from jaxcp.inference import chunks
from jaxcp.inference.accuracy import FILLED_GAPS
from jaxcp.inference.arguments import as_lookahead, bucket, for_history, has_gaps, with_gaps
from jaxcp.inference.engine import Engine, Paths
from jaxcp.model.arrays import is_traced, to_device
from jaxcp.model.data import Activity
from jaxcp.model.hazard import Hazard
from jaxcp.model.learned import flatten
from jaxcp.model.rounding import LARGEST_RATIO, initial_ratio
from jaxcp.model.structure import Matrices
from jaxcp.model.system import Model
from jaxcp.smc.particles import Particles, correct
from jaxcp.smc.sample import Reading


def segment_log_likelihood(
    model: Model,
    y: Float[ArrayLike, "N T P"],
    *,
    covariates: Any = None,
    gaps: bool | None = None,
    exact: bool | None = None,
) -> Float[Array, ""]:
    """The log-density of all of `y` as one segment, in time linear in N.

    Args:
        covariates: for the model's regression, of shape (N, C) or (N, T, C).
        gaps: whether a traced `y` can contain NaN. Saying so saves compiling both cases.
        exact: as in `detect`.
    """
    engine, activities = for_history(
        model,
        y,
        hazard=_ANY,
        particles=2,
        covariates=covariates,
        hazard_covariates=None,
        exact=exact,
    )
    return _guarded(_segment, _engines(engine, activities, gaps, exact), activities)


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
    )
    engines = _engines(engine, activities, gaps, exact)
    return _guarded(_marginal, engines, *chunks.padded(activities, bucket(len(activities.values))))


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
    )
    if not is_traced((engine, activities)):
        engine = chunks.before_warm_start(engine, activities)
    return _guarded(_paths, _engines(engine, activities, gaps, exact), activities)


_ANY = Hazard(learn=False)


def _engines(
    engine: Engine, activities: Activity, gaps: bool | None, exact: bool | None
) -> list[Engine]:
    """The engine to use; or, if only the running code can tell, one without gaps and one with."""
    missing, gappy = (
        has_gaps(activities, gaps),
        with_gaps(engine, activities.values.shape[1], exact),
    )
    if missing and exact is None and not gappy.filter.is_exact:
        warnings.warn(FILLED_GAPS, stacklevel=3)
    if missing is None and gappy is not engine:
        return [engine, gappy]
    return [gappy if missing else engine]


@eqx.filter_jit
def _guarded(
    function: Callable[..., Any], engines: list[Engine], activities: Activity, valid: Any = None
) -> Any:
    """Traced input cannot be refused, so what would be a wrong number is NaN."""
    engine, activities = engines[-1], to_device(activities)
    valid = jnp.ones(len(activities.values), bool) if valid is None else valid
    missing = jnp.any(~activities.seen.all(axis=(1, 2)) & valid)
    branches = [lambda e=e: function(e, activities, valid) for e in engines]
    result = jax.lax.switch(missing.astype(int), branches)
    is_wrong = missing & (not engine.filter.takes_gaps)
    if activities.values.dtype == jnp.float32:
        equations = Matrices.of(engine.model, engine.structure).equations
        is_wrong |= initial_ratio(jax.lax.stop_gradient(equations)) > 10 * LARGEST_RATIO
    return jax.tree.map(lambda x: jnp.where(is_wrong, jnp.nan, x), result)


def _marginal(engine: Engine, activities: Activity, valid: Array) -> Array:
    return engine.log_likelihood(flatten((engine.model, engine.hazard))[0], activities, valid)


def _paths(engine: Engine, activities: Activity, _: Array) -> Reading | None:
    return engine.analyse(activities)[1].path


def _segment(engine: Engine, activities: Activity, _: Array) -> Array:
    structure, length = engine.structure, activities.values.shape[1]
    matrices = Matrices.of(engine.model, structure)
    if engine.filter is PoolFilter and not structure.tails.heavy:
        return whole_segment(matrices, activities).log_density()
    segments = engine.filter(matrices, length)

    @jax.checkpoint
    def add(only: Particles, activity: Activity) -> tuple:
        return correct(segments, only, segments.digest(activity))[:2]

    only = Particles.initial(segments.empty(structure, length), 1)
    return jax.lax.scan(add, only, activities)[1].sum()
