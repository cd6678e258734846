"""The default models for a person's runs and rides."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcp.model.history import SuppliesCovariates, as_history
from jaxcp.model.learned import Effort, MadeFromData
from jaxcp.model.parameters import Bounded, Fixed, Positive
from jaxcp.model.process import Process
from jaxcp.model.system import System
from jaxcp.model.wander import Wander
from jaxcp.presets.runner import Runner
from jaxcp.readers.activities import Activities

# Pairs are (heart rate in bpm, effort in m/s or the equivalent power).
_JUMP_SD = 12.0
_WANDER_SD = np.array([4.0, 0.15])
_MEMORY, _INTERVAL = 60.0, 2.5  # days
_INDOOR_SD = (6.0, 0.4)
# A Student-t with three degrees of freedom, as three Gaussians.
_SCATTERS, _SCATTER_WEIGHTS = np.array([0.55, 2.0, 12.0]), np.array([0.5, 0.4, 0.1])
_FEWEST_OF_A_PLACE = 3
# Speed is taken to be at least this rough, in m/s for each bpm of heart rate's roughness. Beside a
# treadmill's constant speed, every run outdoors would otherwise look like a failed sensor.
_LEAST_ROUGHNESS = 0.1


class BetweenRuns(NamedTuple):
    """The variances of heart rate at a given speed, between runs at the usual interval."""

    scatter: Float[np.ndarray, " G"]
    weights: Float[np.ndarray, " G"]
    kept: float  # the share of the wander that lasts
    added: float
    jump: float


class Fitness(Runner, SuppliesCovariates, MadeFromData):
    """A `Runner` whose heart rate at a given speed wanders. Get one from `from_data`.

    Training and the seasons move that heart rate slowly, and a change is a jump in it. Speed only
    wanders, so a new pace is never a change. A run's own offset has heavy tails of its own, and
    counts no more for being smooth.

    Attributes:
        wander_var: The variances (2,) of the wander in heart rate at a given speed, and in speed.
        memory: How long the wander lasts, in days.
        indoor: What being indoors adds to those two; None unless the history has both places.
        interval: The usual days between runs. Without dates, runs are taken to be that far apart.
    """

    _effort: ClassVar[Effort] = Effort(4, 0.05, restarts=False)

    wander_var: Positive = eqx.field(kw_only=True)
    memory: Positive = eqx.field(kw_only=True)
    indoor: Bounded | None = eqx.field(kw_only=True)
    indoor_share: Fixed = eqx.field(kw_only=True)
    interval: Fixed = eqx.field(kw_only=True)
    is_dated: bool = eqx.field(static=True, kw_only=True)

    @classmethod
    def from_data(cls, y: Any, step: float | None = None) -> Self:
        """Make the model for one athlete.

        Args:
            y: The runs (N, T, 2), or anything else that `detect` takes. An `Activities` also gives
                their dates, and which were indoors.
            step: Seconds per bin. By default it is that of an `Activities`, and otherwise 10.

        Returns:
            A model with the runs' median curve, and typical parameters to `fit`.
        """
        history = as_history(y, cls.channels)
        gaps = np.zeros(0) if history.days is None else np.diff(history.days)
        places = np.array(history.source.indoor if history.source else (), bool)
        has_both = min(np.sum(places == 0), np.sum(places == 1)) >= _FEWEST_OF_A_PLACE
        return cls(
            **cls._fields_for(y, step),
            wander_var=Positive(_WANDER_SD**2),
            memory=Positive(_MEMORY),
            indoor=Bounded(np.zeros(2), -5, 5) if has_both else None,
            indoor_share=Fixed(places.mean() if has_both else 0.0),
            interval=Fixed(np.median(gaps[gaps > 0]) if (gaps > 0).any() else _INTERVAL),
            is_dated=history.days is not None,
        )

    def covariates_of(self, activities: Activities) -> Float[np.ndarray, "N 1"] | None:
        if self.indoor is None or not activities.indoor:
            return None
        return self.covariate(np.array(activities.indoor, bool))

    def covariate(self, indoor: Float[np.ndarray, " N"]) -> Float[np.ndarray, "N 1"]:
        return (indoor - self.indoor_share.raw)[:, None]

    def log_prior(self) -> Float[Array, ""]:
        distances = [
            self.wander_var.raw - np.log(_WANDER_SD**2),
            self.memory.raw[None] - math.log(_MEMORY),
            self.indoor.value if self.indoor else np.zeros(0),
        ]
        return Runner.log_prior(self) - jnp.sum(jnp.concatenate(distances) ** 2) / 2

    def parameters(self) -> dict[str, Any]:
        found = Runner.parameters(self)
        return found | {"indoor": found["indoor"] * np.array(_INDOOR_SD)} if self.indoor else found

    def between_runs(self) -> BetweenRuns:
        found = self.parameters()
        kept = math.exp(-float(self.interval.raw) / found["memory"])
        added = found["wander_var"][0] * (1 - kept**2)
        (heart, speed), slope = found["persistence"], found["slope"]
        lasting = np.array([1 / (1 - heart), (found["response"] - slope) / (1 - speed)])
        within = lasting**2 @ found["shock_var"] + found["noise_var"] @ [1, slope**2]
        within = min(within / len(self.baseline.raw), found["shock_var"][0] / (1 - heart**2))
        scatter = found["run_var"][0] * _SCATTERS + within
        return BetweenRuns(scatter, _SCATTER_WEIGHTS, kept, added, _JUMP_SD**2)

    def system(self) -> System:
        eye, zero = np.eye(2), np.zeros((2, 2))
        pace, within = self._pace, self._within
        least = _LEAST_ROUGHNESS**2 * (self.shock_var.value[0] + self.noise_var.value[0])
        shocks = within.noise_cov + least * np.diag([0.0, 1.0])
        scatter = self.run_var.value[None] * np.column_stack([_SCATTERS, np.ones(3)])
        memory = self.memory.value / (1.0 if self.is_dated else self.interval.value)
        return System(
            segment=Process(pace, eye, zero, np.zeros(2), np.diag([_JUMP_SD**2, 0.0])),
            activity=dataclasses.replace(within, design=self._unit, noise_cov=shocks),
            noise_cov=self._unit**2 * jnp.diag(self.noise_var.value),
            offset=self.baseline.value,
            regression=self.indoor and pace @ (jnp.array(_INDOOR_SD) * self.indoor.value)[:, None],
            tails=self.tails,
            wander=Wander(
                self.wander_var.value,
                jnp.full(2, memory),
                over="time" if self.is_dated else "order",
                interval=self.interval.value,
                jumps=True,
                scatter=scatter,
                scatter_weights=_SCATTER_WEIGHTS,
            ),
        )

    @property
    def _unit(self) -> Float[np.ndarray, "2 2"]:
        return np.diag([1.0, self.effort_unit])

    @property
    def _pace(self) -> Float[Array, "2 2"]:
        return self._unit @ jnp.array([[1.0, self.slope.value], [0.0, 1.0]])


class Cycling(Fitness):
    """`Fitness` with power in place of speed. Get one from `from_data`.

    Its parameters count power in units of 100 W.
    """

    channels: ClassVar[tuple[str, ...]] = ("heart_rate", "power")
    effort_unit: ClassVar[float] = 100.0
