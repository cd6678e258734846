"""The counterpart of `detect` that works under `jit` and `vmap`."""

from __future__ import annotations

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxcp.em.online import OnlineEM
from jaxcp.errors import InputError
from jaxcp.inference import chunks
from jaxcp.inference.arguments import as_exact, for_history, has_gaps
from jaxcp.inference.engine import Engine
from jaxcp.inference.traced import check_own_code, choices_for, guarded, voided
from jaxcp.model.arrays import AnyArray, as_count, full_products, is_traced
from jaxcp.model.data import Activity
from jaxcp.model.hazard import Hazard
from jaxcp.model.history import History, as_history, channel_names
from jaxcp.model.system import AnyModel
from jaxcp.segments.choice import Choice, family_of
from jaxcp.smc.record import best_segmentation, look_back, moved_in_all, recent_change


class Posterior(eqx.Module):
    """What a `Detection` has, as a pytree of JAX arrays. Get one from `posterior`.

    Under `vmap` every array gains a leading axis. Padding has zeros. Where `detect` would refuse
    its input, every number is NaN and every flag False.

    Attributes:
        probability: That each activity opens a segment (N,), given it and the earlier ones.
        smoothed_probability: The same given all of them (N,).
        one_off_probability: That each belongs to no segment (N,), given all of them.
        is_changepoint: The most probable segmentation (N,). The first activity opens a segment.
        log_likelihood: The sum of each activity's log-density given the earlier ones.
        moved_mass: The total probability that was merged or dropped to make room for particles.
        exact: False if more particles could not make it exact, as for `Detection.exact`.
        parameters: The model's, and the hazard's if it is learned, after the last activity.
    """

    probability: Float[Array, "*batch N"]
    smoothed_probability: Float[Array, "*batch N"]
    one_off_probability: Float[Array, "*batch N"]
    is_changepoint: Bool[Array, "*batch N"]
    log_likelihood: Float[Array, "*batch"]
    moved_mass: Float[Array, "*batch"]
    exact: Bool[Array, "*batch"]
    parameters: dict[str, Float[Array, "..."]]
    _delay: Int[Array, "*batch N B"]
    _log_weight: Float[Array, "*batch N B"]

    def recent_change(self, within: int = 5) -> Float[Array, "*batch N"]:
        """The probability of a recent change, as it was known after each activity.

        Args:
            within: How many activities old the current segment may be.

        Returns:
            An array (N,). The first segment counts too.
        """
        within = as_count("within", within, least=1)
        return jnp.asarray(recent_change(self._delay, self._log_weight, within))


def posterior(
    model: AnyModel,
    y: Float[ArrayLike, "N T P"],
    *,
    count: Int[ArrayLike, ""] | None = None,
    hazard: ArrayLike | Hazard = 0.05,
    particles: int | None = 32,
    learn: bool | OnlineEM = False,
    resampling: str = "merge",
    key: PRNGKeyArray | int = 0,
    covariates: Any = None,
    hazard_covariates: Any = None,
    gaps: bool | None = None,
    exact: bool | None = None,
    times: Any = None,
) -> Posterior:
    """`detect` as one compiled call, which works under `jit` and `vmap` in JAX's precision.

    It cannot add particles or warn, so look at `moved_mass` and `exact` in the result.

    Args:
        model: A `Model` or a `SegmentModel`.
        y: The activities (N, T, P), with NaN where missing, or anything else that `detect` takes.
        count: How many of the activities are real, so that histories of unequal length can be
            padded to one shape. Whatever follows them is ignored, in the covariates and times too.
        hazard: The prior probability of a change at each activity, or a `Hazard`.
        particles: How many delays to keep. None keeps them all.
        learn: True or an `OnlineEM` updates the parameters after each activity. If anything is
            traced, the warm start begins at the model's own parameters, however far off the data's
            scale they are, and keeps the flat activities that `detect` skips.
        resampling: How to make room for a new delay, as for `detect`.
        key: A seed or a JAX key, for the rules of resampling that draw.
        covariates: Those of the model's regression, of shape (N, C) or (N, T, C).
        hazard_covariates: Those of a logistic hazard, of shape (N, H).
        gaps: Whether a traced `y` can contain NaN, padding aside. Saying so saves compiling and,
            under `vmap`, running both cases.
        exact: Whether gaps must be handled exactly, as for `detect`.
        times: When each activity began (N,), for wander over time.

    Returns:
        A `Posterior`.

    Example:
        >>> model = jaxcp.components.Composed(1, segment=jaxcp.components.Offset(25))
        >>> y = np.random.default_rng(0).normal(size=(30, 10, 1))
        >>> y[12:] += 2
        >>> import jax
        >>> first = jax.vmap(lambda count: jaxcp.posterior(model, y, count=count))
        >>> first(np.array([10, 30])).is_changepoint.sum(axis=1).tolist()
        [1, 2]
    """
    history = as_history(y, channel_names(model), family_of(model).inputs.length)
    engine, activities, valid = for_padded_history(
        model,
        history,
        count,
        hazard=hazard,
        particles=particles,
        learn=learn,
        resampling=resampling,
        key=key,
        covariates=covariates,
        hazard_covariates=hazard_covariates,
        exact=exact,
        times=times,
    )
    with full_products():
        if not is_traced((engine, activities, valid)):
            engine = chunks.before_warm_start(engine, activities.take(valid))
        purpose = engine.purpose(exact=as_exact(exact))
        choices = choices_for(engine.choice, purpose, has_gaps(activities, gaps))
        found = _guarded(engine, choices, activities, valid)
    check_own_code(model, engine.choice.family, found.log_likelihood)
    return found


def for_padded_history(
    model: AnyModel, history: History, count: Any, **settings: Any
) -> tuple[Engine, Activity, Bool[AnyArray, " N"]]:
    """`for_history`, where only the first `count` activities are real; and which those are."""
    valid = _valid(count, history.values.shape)
    for name in ("covariates", "hazard_covariates"):
        settings[name] = _blanked(settings[name], valid)
    history = history._replace(values=_blanked(history.values, valid))
    return *for_history(model, history, valid=valid, **settings), valid


def _valid(count: Any, shape: tuple[int, ...]) -> Bool[AnyArray, " N"]:
    """Which activities are real: none, if a traced `count` is out of range."""
    if len(shape) != 3:
        advice = "; for several histories use jax.vmap" if len(shape) == 4 else ""
        raise InputError(f"y must have shape (activities, steps, channels), not {shape}{advice}")
    size = shape[0]
    if count is None:
        return np.ones(size, bool)
    count = (jnp if is_traced(count) else np).asarray(count)
    is_whole = count.ndim == 0 and count.dtype.kind in "iu"
    if not is_whole or not (is_traced(count) or 1 <= count <= size):
        raise InputError(f"count must be one whole number from 1 to {size}, not {count}")
    return (count > np.arange(size)) & (count <= size)


def _blanked(given: Any, valid: Bool[AnyArray, " N"]) -> Any:
    """An array with zeros for its padding. Anything else is left for the usual checks."""
    if not eqx.is_array(given) or given.shape[:1] != valid.shape:
        return given
    if not is_traced(valid) and valid.all():
        return given
    xp: Any = jnp if is_traced((given, valid)) else np.ma if np.ma.isMA(given) else np
    return xp.where(valid.reshape(-1, *[1] * (given.ndim - 1)), given, 0.0)


@eqx.filter_jit
def _guarded(
    engine: Engine, choices: tuple[Choice, ...], activities: Activity, valid: Bool[Array, " N"]
) -> Posterior:
    def run(choice: Choice) -> Posterior:
        return _posterior(engine.replace(choice=choice), activities, valid)

    return guarded(run, choices, engine.model, activities, valid)


def _posterior(engine: Engine, activities: Activity, valid: Bool[Array, " N"]) -> Posterior:
    state, record = engine.analyse(activities, valid)
    record = record._replace(log_weight=jnp.where(valid[:, None], record.log_weight, -jnp.inf))
    hindsight, (model, hazard) = look_back(record), engine.unpack(state.parameters)
    found = Posterior(
        probability=record.recent_change(1),
        smoothed_probability=hindsight.opens,
        one_off_probability=hindsight.one_off,
        is_changepoint=best_segmentation(record),
        log_likelihood=record.log_evidence.sum(),
        moved_mass=moved_in_all(record, hindsight),
        exact=jnp.asarray(engine.choice.is_exact),
        parameters=model.parameters() | hazard.parameters(),
        _delay=record.delay,
        _log_weight=record.log_weight,
    )
    return voided(found, ~valid[0] | ~jnp.isfinite(found.log_likelihood))
