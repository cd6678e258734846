"""Fitting a model to a whole history."""

import itertools
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcp.em.online import OnlineEM
from jaxcp.errors import InputError
from jaxcp.inference import chunks, optimisers
from jaxcp.inference.arguments import for_history
from jaxcp.inference.engine import Engine
from jaxcp.inference.fitted import Fit
from jaxcp.inference.uncertainty import Uncertainty, assess
from jaxcp.model.arrays import AnyArray, as_count, check_choice, precision, to_host
from jaxcp.model.data import Activity
from jaxcp.model.hazard import Hazard
from jaxcp.model.system import Model

_METHODS = {
    "ml": optimisers.by_gradient,
    "em": optimisers.by_em,
    "online-em": optimisers.by_online_em,
}
_CLOSE_ENOUGH = 0.05  # in log-likelihood: about a third of a standard error


def fit(
    model: Model,
    y: Float[ArrayLike, "N T P"],
    *,
    hazard: float | Hazard = 0.05,
    method: str = "ml",
    particles: int | None = 32,
    covariates: Any = None,
    hazard_covariates: Any = None,
    max_iterations: int = 500,
    tolerance: float = 1e-6,
    passes: int = 1,
    online: OnlineEM | None = None,
    standard_errors: bool = True,
    dtype: Any = "float64",
    progress: chunks.Progress | None = None,
) -> Fit:
    """Learn the parameters of `model`, and of `hazard` if it is a `Hazard`, with changes unknown.

    Args:
        method: "ml" (L-BFGS on the marginal likelihood), "em" or "online-em".
        max_iterations: the most evaluations of the likelihood that "ml" or "em" may make.
        tolerance: they stop once a step gains less log-likelihood than this.
        passes: how often "online-em" goes through the history, with the settings `online`.
        standard_errors: False saves two gradients per parameter. `converged` then only says
            that the method met its own stopping rule.
        progress: called with the number of iterations done, and None.

    The other arguments are as in `detect`.
    """
    check_choice("method", method, tuple(_METHODS))
    is_online = method == "online-em"
    if not is_online and (passes != 1 or online is not None):
        raise InputError(f"passes and online belong to method 'online-em', not to {method!r}")
    if not tolerance > 0:
        raise InputError(f"tolerance must be positive, not {tolerance}")
    passes = as_count("passes", passes, least=1)
    limit = passes if is_online else as_count("max_iterations", max_iterations, least=1)
    done = itertools.count(1)

    def tick() -> None:
        if progress is not None:
            progress(next(done), None)

    with precision(dtype):
        engine, activities = for_history(
            model,
            y,
            hazard=hazard,
            particles=particles,
            learn=online or is_online,
            covariates=covariates,
            hazard_covariates=hazard_covariates,
        )
        point, trace, settled = _METHODS[method](engine, activities, limit, tolerance, tick)
        if not np.isfinite(trace).all():
            raise InputError(
                "y has no finite likelihood under this model: a channel may have no noise at "
                "all, or the data may be far outside the model's scale"
            )
        log_likelihood = trace[-1] - float(optimisers.log_prior(engine, point))
        if engine.fits_by_shortcut:
            log_likelihood = optimisers.log_likelihood_at(engine, point, activities)
        engine = chunks.fixed_at(engine, point)

    found = Uncertainty({}, {}, 0.0 if settled or not point.size else np.nan)
    if standard_errors and point.size:
        with precision("float64"):
            found = _uncertainty(engine, activities, point.astype(float))
    return Fit(
        model=engine.model,
        hazard=engine.hazard,
        method=method,
        log_likelihood=log_likelihood,
        converged=found.shortfall < _CLOSE_ENOUGH,
        standard_errors=found.standard_errors,
        problems=found.problems,
        notes=_notes(found),
        trace=np.array(trace),
        size=point.size,
        observations=int(activities.seen.sum()),
    )


@eqx.filter_jit
def _jacobians(engine: Engine, point: Float[AnyArray, " D"]) -> dict[str, AnyArray]:
    def natural(point: Float[Array, " D"]) -> dict[str, Array]:
        model, hazard = engine.unpack(point)
        return model.parameters() | hazard.parameters()

    return jax.jacfwd(natural)(point)


def _uncertainty(engine: Engine, activities: Activity, point: np.ndarray) -> Uncertainty:
    jacobians = to_host(_jacobians(engine, point))
    names = engine.model.parameters() | engine.hazard.parameters()
    in_order = {name: jacobians[name] for name in names}
    return assess(optimisers.objective_of(engine, activities), point, in_order)


def _notes(found: Uncertainty) -> tuple[str, ...]:
    notes = [f"{name} is {problem}." for name, problem in found.problems.items()]
    if np.isnan(found.shortfall):
        notes.append("The search ended before its steps had become small.")
    elif np.isinf(found.shortfall):
        notes.append("This is not a maximum of the likelihood, so standard errors mean little.")
    elif found.shortfall >= _CLOSE_ENOUGH:
        notes.append(f"The log-likelihood could still rise by about {found.shortfall:.2g}.")
    return tuple(notes)
