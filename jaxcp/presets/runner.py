"""A person's runs, as regimes of constant fitness."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcp.errors import InputError
from jaxcp.model.history import as_history
from jaxcp.model.learned import Effort
from jaxcp.model.parameters import Bounded, Fixed, Positive
from jaxcp.model.process import Process
from jaxcp.model.system import Model, System
from jaxcp.model.tails import Tails
from jaxcp.presets.baseline import median_curve
from jaxcp.readers.activities import Activities

# Pairs are (heart rate in bpm, speed in m/s).
_TYPICAL_CURVE = (140.0, 2.8)
_REGIME_SD = np.array([15.0, 0.1])  # heart rate at a given speed, and speed
_FLOOR = 1e-6

# How far, on its unconstrained scale, a parameter usually lies from its typical value.
_PRIOR_SD = {
    "slope": 0.4,
    "run_var": np.array([0.7, 1.5]),
    "persistence": 1.0,
    "response": 0.7,
    "shock_var": 1.5,
    "start_var": 1.0,
    "noise_var": 1.5,
}


def _typical(step: float) -> dict[str, Positive | Bounded]:
    """Round figures for a recreational runner, in bins of `step` seconds."""
    persistence = np.exp(-step / np.array([60.0, 40.0]))
    values = {
        "slope": 18.0,
        "run_var": np.array([5.0, 0.25]) ** 2,
        "response": 12.0,
        "shock_var": np.array([6.0, 0.35]) ** 2 * (1 - persistence**2),
        "start_var": np.array([15.0, 0.5]) ** 2,
        "noise_var": np.array([1.0, 0.1]) ** 2,
    }
    positive = {name: Positive(value, floor=_FLOOR) for name, value in values.items()}
    return {**positive, "persistence": Bounded(np.maximum(persistence, 0.01), 0, 1)}


class Runner(Model):
    """Heart rate and speed in regimes of constant fitness. Get one from `from_data`.

    A regime shifts both from the athlete's `baseline` by a constant, and so does each run. Either
    shift in speed brings `slope` times as much heart rate with it, so a faster run with a matching
    heart rate is no news. Within a run both wander as a VAR(1) in which speed drives heart rate.
    Tails are heavy, and a weak prior keeps the parameters sensible when there are few runs.

    Attributes:
        baseline: The athlete's median curve (T, 2), which is not learned.
        slope: The bpm per m/s between runs.
        run_var: The variances (2,) between runs of heart rate at a given speed, and of speed.
        persistence: The VAR's diagonal (2,).
        response: The bpm per m/s at which heart rate settles after a change of pace in a run.
        shock_var: The variances (2,) of the VAR's noise.
        start_var: Those (2,) of its first states.
        noise_var: The sensors' variances (2,).
        step: Seconds per bin.
        tails: Its `Tails`.
    """

    channels: ClassVar[tuple[str, ...]] = ("heart_rate", "speed")
    effort_unit: ClassVar[float] = 1.0  # of the second channel, as the parameters count it
    _effort: ClassVar[Effort] = Effort(32, 1e-3, restarts=False)  # it starts at its prior's centre

    baseline: Fixed
    slope: Positive
    run_var: Positive
    persistence: Bounded
    response: Positive
    shock_var: Positive
    start_var: Positive
    noise_var: Positive
    step: float = eqx.field(static=True)
    tails: Tails = eqx.field(static=True, default=Tails(dof=4.0, one_off=0.1, spread=4.0))

    @classmethod
    def from_data(cls, y: Any, step: float | None = None) -> "Runner":
        """Make the model for one athlete.

        Args:
            y: The runs (N, T, 2), or anything else that `detect` takes.
            step: Seconds per bin. By default it is that of an `Activities`, and otherwise 10.

        Returns:
            A model with the runs' median curve, and typical parameters to `fit`.
        """
        return cls(**cls._fields_for(y, step))

    @classmethod
    def _fields_for(cls, y: Any, step: float | None) -> dict[str, Any]:
        runs = as_history(y, cls.channels).values
        if step is None:
            step = y.step if isinstance(y, Activities) else 10
        if runs.ndim != 3 or runs.shape[2] != 2 or not runs.size:
            raise InputError(
                f"y must have shape (runs, steps, 2) with heart rate and {cls.channels[1]}, "
                f"not {runs.shape}"
            )
        if not 0 < step < math.inf:
            raise InputError(f"step must be a positive number of seconds, not {step}")
        width = max(60 / step / math.sqrt(len(runs)), 0.5)
        typical = np.multiply(_TYPICAL_CURVE, (1, cls.effort_unit))
        curves = [
            median_curve(series, width)
            if np.isfinite(series).any()
            else np.full(runs.shape[1], usual)
            for series, usual in zip(np.moveaxis(runs, 2, 0), typical, strict=True)
        ]
        return {"baseline": Fixed(np.column_stack(curves)), "step": float(step), **_typical(step)}

    def log_prior(self) -> Float[Array, ""]:
        distances = [
            jnp.ravel((getattr(self, name).raw - usual.raw) / _PRIOR_SD[name])
            for name, usual in _typical(self.step).items()
        ]
        return -jnp.sum(jnp.concatenate(distances) ** 2) / 2

    @property
    def _within(self) -> Process:
        """How heart rate and speed move during a run."""
        heart, speed = self.persistence.value
        transition = jnp.array([[heart, (1 - heart) * self.response.value], [0.0, speed]])
        shocks, start = jnp.diag(self.shock_var.value), jnp.diag(self.start_var.value)
        return Process(np.eye(2), transition, shocks, np.zeros(2), start)

    def system(self) -> System:
        eye, zero = np.eye(2), np.zeros((2, 2))
        pace = jnp.array([[1.0, self.slope.value], [0.0, 1.0]])
        within = self._within

        def shifts(variances: Float[ArrayLike, " 2"]) -> Float[Array, "2 2"]:
            return pace @ jnp.diag(variances) @ pace.T

        def diagonal(shift: ArrayLike, within: ArrayLike) -> Float[Array, "4 4"]:
            return jnp.block([[shift, zero], [zero, within]])

        return System(
            segment=Process(eye, eye, zero, np.zeros(2), shifts(_REGIME_SD**2)),
            activity=Process(
                design=np.hstack([eye, eye]),
                transition=diagonal(eye, within.transition),
                noise_cov=diagonal(zero, within.noise_cov),
                initial_mean=np.zeros(4),
                initial_cov=diagonal(shifts(self.run_var.value), within.initial_cov),
            ),
            noise_cov=jnp.diag(self.noise_var.value),
            offset=self.baseline.value,
            tails=self.tails,
        )
