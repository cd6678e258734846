"""Changepoint probabilities for a whole history."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike, Float, PRNGKeyArray

from jaxcp.em.online import OnlineEM
from jaxcp.inference import chunks
from jaxcp.inference.arguments import as_lookahead, for_history, has_gaps
from jaxcp.inference.detection import Detection
from jaxcp.inference.engine import Engine
from jaxcp.model.arrays import precision
from jaxcp.model.hazard import Hazard
from jaxcp.model.system import Model
from jaxcp.smc.sample import Reading

_analyse = eqx.filter_jit(Engine.analyse)


def detect(
    model: Model,
    y: Float[ArrayLike, "N T P"],
    *,
    hazard: float | Hazard = 0.05,
    particles: int | None = 32,
    learn: bool | OnlineEM = False,
    resampling: str = "deterministic",
    key: PRNGKeyArray | int = 0,
    covariates: Any = None,
    hazard_covariates: Any = None,
    paths: bool = False,
    lookahead: int | None = None,
    dtype: Any = "float64",
    progress: chunks.Progress | None = None,
) -> Detection:
    """Give each activity its probability of opening a new segment.

    Args:
        y: the activities in order, with NaN for a missing value.
        hazard: the prior probability of a change at each activity, or a `Hazard`.
        particles: how many delays to keep; None keeps them all.
        learn: update the parameters after each activity. The warm start's activities are scored
            with parameters fitted to them, so their probabilities have hindsight.
        resampling: how to choose the delay to drop: "deterministic" (the lightest), "optimal"
            or "multinomial". The last two draw from `key`.
        covariates: for the model's regression, of shape (N, C) or (N, T, C).
        hazard_covariates: for a logistic hazard, of shape (N, H).
        paths: also monitor every activity sample by sample, with this `lookahead`.
        progress: called with the number of activities done and their total.
    """
    with precision(dtype):
        engine, activities = for_history(
            model,
            y,
            hazard=hazard,
            particles=particles,
            learn=learn,
            resampling=resampling,
            key=key,
            covariates=covariates,
            hazard_covariates=hazard_covariates,
        )
        engine = engine.replace(paths=paths, lookahead=as_lookahead(lookahead))
        state, record = chunks.run(
            engine, chunks.start(engine, activities), activities, progress=progress
        )
        chunks.check_finite(record)
        hindsight = min(engine.learning.warm_start, len(record.delay)) if engine.learning else 0
        final = chunks.fixed_at(engine, state.parameters)
        return Detection(record, final, activities, dtype, hindsight)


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
    )
    engine = engine.replace(
        gaps=has_gaps(activities, gaps) is not False, paths=True, lookahead=as_lookahead(lookahead)
    )
    paths = _analyse(engine, activities)[1].path
    # The contrast would read a missing value as zero, so a broken promise must not give numbers.
    broken = False if engine.gaps else ~activities.seen.all()
    return jax.tree.map(lambda x: jnp.where(broken, jnp.nan, x), paths)
