"""The verbs that work under `jit`, `vmap` and `grad`. They follow JAX's precision setting."""

from __future__ import annotations

from typing import Any

import equinox as eqx
from jaxtyping import Array, ArrayLike, Float

from jaxcp.em.online import OnlineEM
from jaxcp.inference import chunks
from jaxcp.inference.arguments import (
    as_exact,
    as_lookahead,
    bucket,
    checked,
    for_history,
    has_gaps,
    suited,
)
from jaxcp.inference.engine import Engine, Paths
from jaxcp.inference.traced import check_own_code, choices_for, guarded
from jaxcp.model.arrays import full_products, is_traced, to_device
from jaxcp.model.data import Activity
from jaxcp.model.hazard import Hazard
from jaxcp.model.learned import flatten
from jaxcp.model.system import AnyModel
from jaxcp.segments.choice import Choice, Purpose, choose, family_of
from jaxcp.smc.reading import Reading


def segment_log_likelihood(
    model: AnyModel,
    y: Float[ArrayLike, "N T P"],
    *,
    covariates: Any = None,
    gaps: bool | None = None,
    exact: bool | None = None,
    times: Any = None,
) -> Float[Array, ""]:
    """The log-density of a history as one segment, in time linear in N.

    It works under `jit`, `vmap` and `grad`, in JAX's own precision.

    Args:
        model: A `Model` or a `SegmentModel`.
        y: The activities (N, T, P), with NaN where missing, or anything else that `detect` takes.
        covariates: Those of the model's regression, of shape (N, C) or (N, T, C).
        gaps: Whether a traced `y` can contain NaN. Saying so saves compiling both cases.
        exact: Whether gaps must be handled exactly, as for `detect`.
        times: When each activity began (N,), for wander over time.

    Returns:
        One number, as a JAX array.

    Example:
        >>> model = jaxcp.components.Composed(1, segment=jaxcp.components.Offset(25))
        >>> y = np.random.default_rng(0).normal(size=(30, 10, 1))
        >>> y[12:] += 2
        >>> whole = jaxcp.segment_log_likelihood(model, y)
        >>> y[12:] -= 2
        >>> bool(jaxcp.segment_log_likelihood(model, y) > whole)
        True
    """
    family = family_of(model)
    family.check_precision(model)
    activities = checked(model, family, y, covariates, times)
    family, length = suited(family, model, activities), activities.values.shape[1]
    # Without gaps, the one pass over a mean series is too brief to gain from blocks.
    choice = choose(family, length, Purpose(joint=True))
    choices = choices_for(choice, Purpose(exact=as_exact(exact)), has_gaps(activities, gaps))
    with full_products():
        total = _segment(model, choices, activities)
    check_own_code(model, family, total)
    return total


def log_likelihood(
    model: AnyModel,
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
    """The log-density of a history, summed over its segmentations.

    It works under `jit`, `vmap` and `grad`, in JAX's own precision.

    Args:
        model: A `Model` or a `SegmentModel`.
        y: The activities (N, T, P), with NaN where missing, or anything else that `detect` takes.
        hazard: The prior probability of a change at each activity, or a `Hazard`.
        particles: How many delays to keep, by merging similar ones. With None the sum is exact.
        covariates: Those of the model's regression, of shape (N, C) or (N, T, C).
        hazard_covariates: Those of a logistic hazard, of shape (N, H).
        gaps: Whether a traced `y` can contain NaN. Saying so saves compiling both cases.
        exact: Whether gaps must be handled exactly, as for `detect`.
        times: When each activity began (N,), for wander over time.

    Returns:
        One number, as a JAX array.

    Example:
        >>> model = jaxcp.components.Composed(1, segment=jaxcp.components.Offset(25))
        >>> y = np.random.default_rng(0).normal(size=(30, 10, 1))
        >>> y[12:] += 2
        >>> import jax
        >>> by_hazard = jax.vmap(lambda hazard: jaxcp.log_likelihood(model, y, hazard=hazard))
        >>> int(by_hazard(np.array([0.001, 0.03, 0.5])).argmax())
        1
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
    purpose = engine.purpose(exact=as_exact(exact))
    choices = choices_for(engine.choice, purpose, has_gaps(activities, gaps))
    with full_products():
        total = _marginal(
            engine, choices, *chunks.padded(activities, bucket(len(activities.values)))
        )
    check_own_code(model, engine.choice.family, total)
    return total


def probability_paths(
    model: AnyModel,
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

    This is `detect(..., paths=True).paths` without the alarms, as one compiled call that works
    under `jit` and `vmap`, in JAX's own precision.

    Args:
        model: A `Model` or a `SegmentModel`.
        y: The activities (N, T, P), with NaN where missing, or anything else that `detect` takes.
        hazard: The prior probability of a change at each activity, or a `Hazard`.
        particles: How many delays to keep. None keeps them all.
        learn: True or an `OnlineEM` updates the parameters after each activity.
        lookahead: That of the monitoring, as for `Detector.monitor`.
        covariates: Those of the model's regression, of shape (N, C) or (N, T, C).
        hazard_covariates: Those of a logistic hazard, of shape (N, H).
        gaps: Whether a traced `y` can contain NaN. Saying so saves compiling both cases.
        exact: Whether gaps must be handled exactly, as for `detect`.
        times: When each activity began (N,), for wander over time.

    Returns:
        Every sample's `Reading`, with leading axes (N, T).

    Example:
        >>> model = jaxcp.components.Composed(1, segment=jaxcp.components.Offset(25))
        >>> y = np.random.default_rng(0).normal(size=(30, 10, 1))
        >>> y[12:] += 2
        >>> path = jaxcp.probability_paths(model, y).probability[12]
        >>> bool(path[0] < 0.5 < path[-1])
        True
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
    with full_products():
        if not is_traced((engine, activities)):
            engine = chunks.before_warm_start(engine, activities)
        purpose = engine.purpose(exact=as_exact(exact))
        choices = choices_for(engine.choice, purpose, has_gaps(activities, gaps))
        paths = _paths(engine, choices, activities)
    check_own_code(model, engine.choice.family, paths.probability)
    return paths


@eqx.filter_jit
def _segment(model: AnyModel, choices: tuple[Choice, ...], activities: Activity) -> Array:
    def run(choice: Choice) -> Array:
        return choice.build(model).log_likelihood(to_device(activities))

    return guarded(run, choices, model, activities)


@eqx.filter_jit
def _marginal(
    engine: Engine, choices: tuple[Choice, ...], activities: Activity, valid: Any
) -> Array:
    def run(choice: Choice) -> Array:
        parameters, _ = flatten((engine.model, engine.hazard))
        return engine.replace(choice=choice).log_likelihood(parameters, activities, valid)

    return guarded(run, choices, engine.model, activities, valid)


@eqx.filter_jit
def _paths(engine: Engine, choices: tuple[Choice, ...], activities: Activity) -> Any:
    def run(choice: Choice) -> Any:
        return engine.replace(choice=choice).analyse(activities)[1].path

    return guarded(run, choices, engine.model, activities)
