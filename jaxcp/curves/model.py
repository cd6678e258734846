"""The default model for repeated curves of any kind."""

from __future__ import annotations

from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcp.curves import settings
from jaxcp.curves.extraction import extract
from jaxcp.curves.family import CurvesFamily
from jaxcp.curves.features import Features
from jaxcp.curves.segments import FeatureSegments
from jaxcp.errors import InputError
from jaxcp.model.arrays import copy_with, to_device
from jaxcp.model.data import Activity, Inputs, per_sample
from jaxcp.model.history import History, as_history, is_several, padded
from jaxcp.model.learned import Effort, MadeFromData
from jaxcp.model.parameters import Positive
from jaxcp.model.process import Process
from jaxcp.model.system import Model, System
from jaxcp.model.wander import Wander
from jaxcp.segments.family import Family, HasFamily
from jaxcp.segments.interface import SegmentModel


class Curves(SegmentModel, Model, HasFamily, MadeFromData):
    """Any curves, judged by a few features of their shape and texture. Get one from `from_data`.

    Each feature has a level for the regime, a slow wander and noise. A regime also has a spread of
    its own, and may start from where the last one was. Every parameter has one value a feature.

    Attributes:
        regime_var: The variance of a regime's level, if it starts afresh.
        noise_var: That of one activity about it.
        wander_rate: The variance that the wander gains per activity.
        memory: For how many activities the wander lasts.
    """

    _effort: ClassVar[Effort] = settings.EFFORT

    features: Features
    regime_var: Positive
    noise_var: Positive
    wander_rate: Positive
    memory: Positive
    channels: tuple[str, ...] | None = eqx.field(static=True)

    @classmethod
    def from_data(cls, y: Any, covariates: Any = None) -> "Curves":
        """Find the features of one history or of several.

        Args:
            y: The activities (N, T, P), or anything else that `fit` takes.
            covariates: An array (N, C) or (N, T, C), or a list of those for several histories. What
                they explain is no change. The model then needs them wherever it is used.

        Returns:
            A model for activities with the same steps and channels, with parameters to `fit`.
        """
        histories: list[History] = []
        given = [covariates] if not is_several(y) else covariates or [None] * len(y)
        for part in y if is_several(y) else [y]:
            histories.append(as_history(part, histories[0].channels if histories else None))
            shape = histories[-1].values.shape
            if len(shape) != 3 or 0 in shape or shape[2] != histories[0].values.shape[2]:
                raise InputError(f"y must have shape (activities, steps, channels), not {shape}")
        if len(given) != len(histories):
            raise InputError(
                f"covariates must be a list with one entry for each of {len(histories)} histories"
            )
        values = histories[0].values
        if len(histories) > 1:
            values = padded("y", [row for history in histories for row in history.values], None)
        if np.isnan(values).all():
            raise InputError("y has no value: all of it is NaN")
        if np.nanmax(np.abs(values)) > 1e150:
            raise InputError("y has values beyond 1e150, which are too large to square")
        each = zip(*map(_labels, histories, given), strict=True)
        features = extract(values, *map(np.concatenate, each))
        start = {name: np.full(features.size, np.exp(m)) for name, (m, _) in settings.PRIOR.items()}
        start["regime_var"][: len(features.variance)] = np.maximum(features.variance - 1, 0.2)
        parameters = {name: Positive(value) for name, value in start.items()}
        return cls(features, **parameters, channels=histories[0].channels)

    def other_starts(self) -> list["Curves"]:
        """A slow drift can be climbed to as a staircase, unless the wander starts with a memory."""
        moves = np.exp(self.regime_var.raw) > settings.MOVES
        memory = Positive(np.where(moves, settings.LONG_MEMORY, np.exp(self.memory.raw)))
        return [copy_with(self, memory=memory)] if moves.any() else []

    def log_prior(self) -> Float[Array, ""]:
        distances = [
            (getattr(self, name).raw - mean) / sd for name, (mean, sd) in settings.PRIOR.items()
        ]
        return -jnp.sum(jnp.concatenate(distances) ** 2) / 2

    @property
    def is_linear_gaussian(self) -> bool:
        return False

    def family(self) -> Family:
        return CurvesFamily.of(self.features, len(self.memory.raw))

    def empty(self, length: int) -> Any:
        return self.family().build(self, FeatureSegments, length, False).empty(length)

    def update(self, summary: Any, activity: Activity) -> tuple[Float[Array, ""], Any]:
        """The log-density is that of the activity's features, and is tempered."""
        segments = self.family().build(self, FeatureSegments, len(activity.values), False)
        return segments.update(summary, activity)

    def wander(self) -> Wander:
        """Each feature's wander and noise, in a regime of the usual spread."""
        memory = self.memory.value
        var = self.wander_rate.value / -jnp.expm1(-2 / memory)
        return Wander(var, memory, scatter=self.noise_var.value[None])

    def typical_curves(self, xp: Any) -> tuple[Float[Any, "T P"], Float[Any, "T P r"]]:
        """The mean activity at the usual length, and how it moves with each feature."""
        features = self.features
        centre, unit, axes = features.on_own_steps(xp)
        load = unit[..., None] * axes @ features.loadings[: axes.shape[-1]]
        return centre, xp.pad(load, [(0, 0), (0, 0), (0, features.size - load.shape[-1])])

    def system(self) -> System:
        """The nearest linear Gaussian system, from which `simulate` draws. Nothing else uses it."""
        features, (centre, load) = to_device(self.features), to_device(self).typical_curves(jnp)
        _, unit, axes = features.on_own_steps(jnp)
        curves, shapes = unit[..., None] * axes, axes.shape[-1]
        rest = features.rest[: features.centre.size].reshape(features.centre.shape)
        noise = jnp.mean(jnp.broadcast_to(features.unit, rest.shape) ** 2 * rest, axis=0)

        def constants(design: Array, cov: Array) -> Process:
            size = len(cov)
            return Process(design, np.eye(size), np.zeros((size, size)), np.zeros(size), cov)

        return System(
            constants(load, jnp.diag(self.regime_var.value)),
            constants(curves, features.nuisance[:shapes, :shapes] + 1e-9 * np.eye(shapes)),
            jnp.diag(noise),
            offset=centre,
            regression=np.zeros((centre.shape[1], features.covariates)),
            tails=settings.TAILS,
            wander=self.wander(),
        )


def _labels(history: History, covariates: Any) -> tuple[np.ndarray, ...]:
    """Each activity's mean covariates, its index, and when it began in days."""
    seen, count = ~np.isnan(history.values), len(history.values)
    steps = seen.any(axis=2, keepdims=True)
    each = per_sample(covariates, seen, Inputs(None, None, None))
    days = np.full(count, np.nan) if history.days is None else history.days
    return (
        (steps * each).sum(axis=1) / np.maximum(steps.sum(axis=1), 1),
        np.arange(1.0 * count),
        days,
    )
