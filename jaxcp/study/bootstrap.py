"""The parametric bootstrap: fit histories that are drawn from a fitted model."""

from __future__ import annotations

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxcp.compiling.in_turn import in_turn
from jaxcp.errors import InputError
from jaxcp.inference import accuracy
from jaxcp.inference.arguments import for_history
from jaxcp.inference.chunks import Progress
from jaxcp.inference.engine import Engine
from jaxcp.inference.fitting.estimate import Estimate
from jaxcp.inference.fitting.fit import check_method
from jaxcp.inference.fitting.on_device import Method, optimum
from jaxcp.inference.fitting.starts import Starts, adapted, start_of
from jaxcp.inference.results.fitted import Fit
from jaxcp.inference.traced import refuse_tracing
from jaxcp.model.arrays import as_count, as_key, precision, to_device, to_host
from jaxcp.model.data import Activity
from jaxcp.model.hazard import Hazard
from jaxcp.model.history import is_several
from jaxcp.study import memory
from jaxcp.study.batches import Devices, Layout, run_batch


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """The estimates from R simulated histories, as NumPy arrays. Get one from `bootstrap`.

    Attributes:
        parameters: each parameter's estimates by name, with the R replicates along the first axis.
            They are NaN for a replicate that could not be fitted.
        converged: of shape (R,), whether each replicate's search met its stopping rule. One that
            did not still counts in `standard_errors` and `intervals`.
        warnings: sentences about replicates that failed or did not converge, and about any
            approximation.
    """

    parameters: dict[str, Float[np.ndarray, "R ..."]]
    converged: Bool[np.ndarray, " R"]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        head = f"Bootstrap(replicates={len(self.converged)}, parameters={list(self.parameters)})"
        return head + "".join(f"\nWarning: {text}" for text in self.warnings)

    @property
    def standard_errors(self) -> dict[str, Float[np.ndarray, "..."]]:
        """The standard deviation of each parameter's estimates, in the parameter's shape."""
        return {name: np.nanstd(x, axis=0, ddof=1) for name, x in self.parameters.items()}

    def intervals(
        self, level: float = 0.95
    ) -> dict[str, tuple[Float[np.ndarray, "..."], Float[np.ndarray, "..."]]]:
        """Percentile intervals: the quantiles that hold the central share of the estimates.

        Args:
            level: that share, strictly between 0 and 1.

        Returns:
            For each parameter by name, the lower and the upper limit in the parameter's shape.
        """
        if not 0 < level < 1:
            raise InputError(f"level must be strictly inside (0, 1), not {level}")
        ends = [(1 - level) / 2, (1 + level) / 2]
        return {name: tuple(np.nanquantile(x, ends, axis=0)) for name, x in self.parameters.items()}


def bootstrap(
    fitted: Fit | Estimate,
    y: Any,
    *,
    replicates: int = 200,
    key: PRNGKeyArray | int = 0,
    particles: int | None = 32,
    covariates: Any = None,
    hazard_covariates: Any = None,
    times: Any = None,
    max_iterations: int = 500,
    tolerance: float = 1e-6,
    restarts: bool = True,
    exact: bool | None = None,
    dtype: Any = "float64",
    progress: Progress | None = None,
) -> Bootstrap:
    """Show how uncertain a fit is, by fitting histories that are simulated from it.

    Each history has the shape, the gaps, the covariates and the times of `y`. Its changes are
    drawn from the fit's hazard, and its values from the fit's model. It is then fitted by maximum
    likelihood from those parameters, as `estimate` does, in batches over all local devices.

    Args:
        fitted: the result of `fit`, or of `estimate` for one history. Its model must be one that
            `simulate` can draw from.
        y: the history that was fitted, in any form that `detect` takes, such as an array
            (N, T, P) with NaN where a value is missing.
        replicates: how many histories to simulate; at least 2.
        key: a JAX random key, or a whole number as its seed.
        particles: how many delays (lengths of the current segment) to keep. None keeps all.
        covariates: for the model's regression, of shape (N, C) or (N, T, C).
        hazard_covariates: for a logistic hazard, of shape (N, H).
        times: when each activity began, of shape (N,), for a model that wanders over time.
        max_iterations: the most evaluations of the likelihood in one climb.
        tolerance: a climb stops once a step gains less log-likelihood than this.
        restarts: whether to check each result by short climbs from other starts. Without them, a
            variance that the fit put at zero stays there in every replicate.
        exact: whether gaps must be handled exactly, as in `detect`.
        dtype: "float64" or "float32".
        progress: called with the number of replicates done and their total.

    Returns:
        A `Bootstrap`, with every replicate's estimates, their standard errors and intervals.

    Example:
        >>> from jaxcp.components import Composed, Offset
        >>> model = Composed(1, segment=Offset(var=jaxcp.Fixed(4.0)), noise_var=2.0)
        >>> y = np.random.default_rng(0).normal(size=(20, 10, 1))
        >>> fitted = jaxcp.fit(model, y)
        >>> found = jaxcp.bootstrap(fitted, y, replicates=100)
        >>> found.parameters["noise_var"].shape
        (100, 1)
        >>> found.standard_errors["noise_var"].round(1)
        array([0.1])
    """
    refuse_tracing("bootstrap", "use jaxcp.simulate and jaxcp.estimate there", (y, key))
    if not isinstance(fitted, Fit | Estimate) or np.ndim(fitted.log_likelihood):
        raise InputError("fitted must be the result of jaxcp.fit or estimate, for one history")
    if not np.isfinite(fitted.log_likelihood):
        raise InputError("fitted has no estimates: its history could not be fitted")
    if is_several(y):
        raise InputError("y must be one history: a fit to several cannot be bootstrapped")
    check_method("ml", max_iterations, tolerance, 1, None)
    count = as_count("replicates", replicates, least=2)
    how = Method("ml", int(max_iterations), float(tolerance), bool(restarts), False)
    with precision(dtype):
        model, hazard = to_host((fitted.model, fitted.hazard))
        given = {"covariates": covariates, "hazard_covariates": hazard_covariates, "times": times}
        engine, activities = for_history(
            model, y, hazard=hazard, particles=particles, exact=exact, **given
        )
        engine.choice.family.check_can_draw(model)
        if not (names := list(model.parameters() | hazard.parameters())):
            raise InputError("the model and its hazard have no parameter that is learned")
        engine, starts = adapted(engine, activities)
        starts = starts._replace(first=start_of(engine))
        refit = to_device(_Refit(engine, activities, starts, as_key(key), how))
        layout, parts = _layout(engine, len(activities.values), count), []
        for numbers in layout.split(range(count)):
            found = run_batch(_Refit.replicate, refit, layout.mesh, layout.numbers(numbers))
            parts.append(to_host(found))
            if progress is not None:
                progress(numbers.stop, count)
    parameters, converged = jax.tree.map(lambda *x: np.concatenate(x)[:count], *parts)
    failed = int(np.isnan(parameters[names[0]].reshape(count, -1)).any(axis=1).sum())
    if failed > count - 2:
        raise InputError(f"the simulated histories cannot be fitted: {engine.choice.family.fault}")
    notes = list(accuracy.approximations(engine, exact))
    notes += accuracy.about_times(engine.choice.family, accuracy.untimed(activities))
    if not fitted.converged:
        notes.append("The fit itself has not converged.")
    for name, problem in getattr(fitted, "problems", {}).items():
        notes.append(f"{name} is {problem} in the fit, where a bootstrap can mislead.")
    if failed:
        notes.append(f"{failed} of {count} replicates could not be fitted, and are left out.")
    if unsettled := count - failed - int(converged.sum()):
        notes.append(f"{unsettled} of {count} replicates did not converge.")
    return Bootstrap({name: parameters[name] for name in names}, converged, tuple(notes))


def _layout(engine: Engine, activities: int, replicates: int) -> Layout:
    numbers = memory.data_numbers(engine, activities) + memory.fit_numbers(engine, activities)
    devices, size = Devices.local(), jnp.result_type(float).itemsize
    return Layout.of(replicates, int(min(max(devices.holding(size * numbers), 1), devices.useful)))


class _Refit(eqx.Module):
    engine: Engine
    like: Activity
    starts: Starts
    key: PRNGKeyArray
    how: Method

    def replicate(self, number: Int[Array, ""]) -> tuple[dict[str, Array], Bool[Array, ""]]:
        engine, like = self.engine, self.like
        where, what = jax.random.split(jax.random.fold_in(self.key, number))
        opens = draw_changes(engine.hazard, like.hazard_covariates, where)
        drawn = engine.choice.family.draw(engine.model, opens, like.covariates, like.elapsed, what)
        history = like._replace(values=jnp.where(like.seen, drawn.values, 0.0))
        found = in_turn(optimum, engine, history, jnp.ones_like(opens), self.how, self.starts)
        model, hazard = engine.unpack(found.point)
        return model.parameters() | hazard.parameters(), found.converged


def draw_changes(
    hazard: Hazard, covariates: Float[Array, "N H"], key: PRNGKeyArray
) -> Bool[Array, " N"]:
    """Which activities open a segment, under the hazard's own law."""

    def step(delay: Int[Array, ""], now: tuple[Array, Array]) -> tuple[Array, Array]:
        opens = now[1] < jax.nn.sigmoid(hazard.logit(now[0], delay[None]).sum())
        return jnp.where(opens, 1, delay + 1), opens

    lots = jax.random.uniform(key, (len(covariates) - 1,), jnp.float32)
    return jnp.append(True, jax.lax.scan(step, jnp.int32(1), (covariates[1:], lots))[1])
