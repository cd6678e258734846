"""The counterpart of `fit` that works under `jit` and `vmap`."""

from __future__ import annotations

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxcp.compiling.in_turn import in_turn
from jaxcp.em.online import OnlineEM
from jaxcp.errors import InputError
from jaxcp.inference.arguments import as_exact, has_gaps
from jaxcp.inference.engine import Engine
from jaxcp.inference.fitting.fit import check_method
from jaxcp.inference.fitting.on_device import Method, Optimum, optimum
from jaxcp.inference.fitting.spread import informative
from jaxcp.inference.fitting.starts import Starts, adapted
from jaxcp.inference.posterior import for_padded_history
from jaxcp.inference.traced import check_own_code, choices_for, guarded
from jaxcp.model.arrays import full_products, is_traced
from jaxcp.model.data import Activity
from jaxcp.model.hazard import Hazard
from jaxcp.model.history import as_history, channel_names
from jaxcp.model.system import AnyModel
from jaxcp.segments.choice import Choice, family_of


class Estimate(eqx.Module):
    """What a fit found, as a pytree. Get one from `estimate`.

    Under `vmap` every array has the batch's axes first. If a history cannot be fitted, because it
    has no value or no finite likelihood, every number is NaN and `converged` is False.

    Attributes:
        parameters: the estimates by name, on their natural scale: the model's, and the hazard's
            if it is learned.
        log_likelihood: of the history at the estimates.
        converged: whether the search met its stopping rule. With standard errors, whether the
            result is a maximum of the likelihood, to within 0.05.
        evaluations: how many passes over the history the search made.
        standard_errors: keyed as `parameters`, or empty if they were not asked for. NaN marks a
            parameter that is at a boundary or not identified.
        intervals: the lower and upper 95% limits, keyed likewise.
    """

    parameters: dict[str, Float[Array, "..."]]
    log_likelihood: Float[Array, "*batch"]
    converged: Bool[Array, "*batch"]
    evaluations: Int[Array, "*batch"]
    standard_errors: dict[str, Float[Array, "..."]]
    intervals: dict[str, tuple[Float[Array, "..."], Float[Array, "..."]]]
    _arrays: tuple[AnyModel, Hazard] = eqx.field(repr=False)
    _rest: tuple[AnyModel, Hazard] = eqx.field(static=True, repr=False)

    @property
    def model(self) -> AnyModel:
        """The fitted model, which `posterior` takes inside the same traced function."""
        return eqx.combine(self._arrays[0], self._rest[0])

    @property
    def hazard(self) -> Hazard:
        """The hazard, fitted if it is learned."""
        return eqx.combine(self._arrays[1], self._rest[1])


def estimate(
    model: AnyModel,
    y: Float[ArrayLike, "N T P"],
    *,
    count: Int[ArrayLike, ""] | None = None,
    hazard: ArrayLike | Hazard = 0.05,
    method: str = "ml",
    particles: int | None = 32,
    covariates: Any = None,
    hazard_covariates: Any = None,
    max_iterations: int = 500,
    tolerance: float = 1e-6,
    passes: int = 1,
    online: OnlineEM | None = None,
    standard_errors: bool = False,
    restarts: bool = True,
    gaps: bool | None = None,
    exact: bool | None = None,
    times: Any = None,
) -> Estimate:
    """`fit` as one compiled call, which works under `jit` and `vmap` in JAX's precision.

    Each history of a batch has a search of its own, so one that fails or is slow to converge
    changes no other's result. It cannot add particles or warn, so look at `converged`.

    Two things that `fit` does need values that are not traced. It lowers the default floor of 1e-8
    under a built-in model's variances for data in tiny units; traced, such data give
    `converged=False`. And it finds other starts for `Curves` and for a model with an
    `observation`; traced, those climb from their own parameters alone.

    Args:
        model: the model whose parameters are learned. Its values are where the search starts,
            unless they are far off the data's scale.
        y: one history of shape (N, T, P): N activities of T steps and P channels, with NaN where
            a value is missing. For several histories, use `jax.vmap`.
        count: how many of the activities are real, so that histories of unequal length can be
            padded to one shape. By default all are.
        hazard: the prior probability of a change at each activity, or a `Hazard` to learn.
        method: "ml" (L-BFGS on the marginal likelihood), "em" or "online-em".
        particles: how many delays (lengths of the current segment) to keep. None keeps all.
        covariates: for the model's regression, of shape (N, C) or (N, T, C).
        hazard_covariates: for a logistic hazard, of shape (N, H).
        max_iterations: the most evaluations of the likelihood in one climb of "ml" or "em". On an
            accelerator a batch takes as long as its slowest member, which this bounds.
        tolerance: those methods stop once a step gains less log-likelihood than this.
        passes: how often "online-em" goes through the history.
        online: the settings of "online-em". By default those of `OnlineEM()`.
        standard_errors: whether to compute standard errors and intervals. They cost five gradients
            for each parameter and a longer compilation, and need float64.
        restarts: whether "ml" and "em" check their result by short climbs from other starts.
        gaps: whether a traced `y` can contain NaN, padding aside. Saying so saves compiling the
            search for both cases.
        exact: whether gaps must be handled exactly, as in `detect`.
        times: when each activity began, of shape (N,), for a model that wanders over time.

    Returns:
        An `Estimate`, with the parameters, the log-likelihood and whether the search converged.

    Example:
        >>> import jax
        >>> from jaxcp.components import Composed, Offset
        >>> model = Composed(1, segment=Offset(var=jaxcp.Fixed(4.0)), noise_var=1.0)
        >>> noise = np.random.default_rng(0).normal(size=(2, 20, 50, 1))
        >>> histories = noise * np.reshape([1.0, 2.0], (2, 1, 1, 1))
        >>> found = jax.vmap(lambda y: jaxcp.estimate(model, y, gaps=False))(histories)
        >>> found.converged.tolist(), found.parameters["noise_var"].round().ravel().tolist()
        ([True, True], [1.0, 4.0])
    """
    check_method(method, max_iterations, tolerance, passes, online)
    if standard_errors and jnp.result_type(float) != jnp.float64:
        raise InputError(
            'standard_errors need float64: call jax.config.update("jax_enable_x64", True), '
            "or use jaxcp.fit or jaxcp.bootstrap"
        )
    engine, activities, valid = for_padded_history(
        model,
        as_history(y, channel_names(model), family_of(model).inputs.length),
        count,
        hazard=hazard,
        particles=particles,
        learn=online or method == "online-em",
        covariates=covariates,
        hazard_covariates=hazard_covariates,
        exact=exact,
        times=times,
    )
    limits = int(max_iterations), float(tolerance), bool(restarts), bool(standard_errors)
    how, starts = Method(method, *limits, int(passes)), None
    with full_products():
        if not is_traced((engine, activities, valid, jnp.zeros(()))):
            real = activities.take(valid)
            engine, starts = adapted(
                engine, real.take(informative(real, engine.choice.family.tails))
            )
        purpose = engine.purpose(exact=as_exact(exact))
        choices = choices_for(engine.choice, purpose, has_gaps(activities, gaps))
        found = _estimate(engine, choices, activities, valid, how, starts)
    check_own_code(model, engine.choice.family, found.log_likelihood)
    return found


@eqx.filter_jit
def _estimate(engine: Engine, *arguments: Any) -> Estimate:
    found = in_turn(_guarded, engine, *arguments)
    model, hazard = engine.unpack(found.point)
    return Estimate(
        model.parameters() | hazard.parameters(),
        found.log_likelihood,
        found.converged,
        found.evaluations,
        found.uncertainty.standard_errors,
        found.intervals,
        *eqx.partition((model, hazard), eqx.is_array),
    )


def _guarded(
    engine: Engine,
    choices: tuple[Choice, ...],
    activities: Activity,
    valid: Bool[Array, " N"],
    how: Method,
    starts: Starts | None,
) -> Optimum:
    def run(choice: Choice) -> Optimum:
        return optimum(engine.replace(choice=choice), activities, valid, how, starts)

    return guarded(run, choices, engine.model, activities, valid)
