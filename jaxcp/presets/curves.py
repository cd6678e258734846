"""The default model for repeated curves of any kind."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcp.errors import InputError
from jaxcp.model.arrays import copy_with, to_device
from jaxcp.model.features import Features, FeatureSystem
from jaxcp.model.history import as_history
from jaxcp.model.learned import MadeFromData
from jaxcp.model.parameters import Positive
from jaxcp.model.process import Process
from jaxcp.model.system import Model, System
from jaxcp.model.tails import Tails
from jaxcp.model.wander import Wander
from jaxcp.presets.extraction import extract

# The mean and standard deviation of each parameter's logarithm. A feature's noise is about 1.
_PRIOR = {
    "regime_var": (0.0, 2.0),
    "noise_var": (0.0, 0.5),
    "wander_rate": (-3.0, 2.0),
    "memory": (1.0, 2.0),
}
_LONG_MEMORY = 200.0
_MOVES = 2.5  # the variance of a feature that is more than noise
_TAILS = Tails(one_off=0.001, spread=2.0)


class Curves(Model, MadeFromData):
    """Any curves, judged by up to twelve features of their shape and texture.

    Each feature has a level for the regime, a slow wander and noise. A regime also has a spread of
    its own, and may start from where the last one was. Every parameter has one value a feature.

    Attributes:
        regime_var: the variance of a regime's level, if it starts afresh.
        noise_var: that of one activity about it.
        wander_rate, memory: the variance that the wander gains per activity, and for how many
            activities it lasts.
    """

    features: Features
    regime_var: Positive
    noise_var: Positive
    wander_rate: Positive
    memory: Positive
    channels: tuple[str, ...] | None = eqx.field(static=True)

    @classmethod
    def from_data(cls, y: Any) -> "Curves":
        """The features of a history, with parameters to `fit`. `y` is as for `detect`."""
        history = as_history(y, None)
        if history.values.ndim != 3 or not history.values.size:
            raise InputError(
                f"y must have shape (activities, steps, channels), not {history.values.shape}"
            )
        if np.isnan(history.values).all():
            raise InputError("y has no value: all of it is NaN")
        if np.nanmax(np.abs(history.values)) > 1e150:
            raise InputError("y has values beyond 1e150, which are too large to square")
        features = extract(history.values)
        start = {
            name: np.full_like(features.variance, np.exp(mean))
            for name, (mean, _) in _PRIOR.items()
        }
        start["regime_var"] = np.maximum(features.variance - 1, 0.2)
        parameters = {name: Positive(value) for name, value in start.items()}
        return cls(features, **parameters, channels=history.channels)

    def other_starts(self) -> list["Curves"]:
        """A slow drift can be climbed to as a staircase, unless the wander starts with a memory."""
        moves = self.features.variance > _MOVES
        memory = Positive(np.where(moves, _LONG_MEMORY, np.exp(self.memory.raw)))
        return [copy_with(self, memory=memory)] if moves.any() else []

    def log_prior(self) -> Float[Array, ""]:
        distances = [(getattr(self, name).raw - mean) / sd for name, (mean, sd) in _PRIOR.items()]
        return -jnp.sum(jnp.concatenate(distances) ** 2) / 2

    def system(self) -> System:
        """The matrices are the nearest Gaussian ones, which serve for simulating."""
        features, memory = to_device(self.features), self.memory.value
        (length, channels), shapes = features.centre.shape, features.shape_axes.shape[1]
        curves = features.unit[None, :, None] * features.shape_axes.reshape(length, channels, -1)
        rest = features.rest[: length * channels].reshape(length, channels).mean(axis=0)

        def constants(design: Array, cov: Array) -> Process:
            size = len(cov)
            return Process(design, np.eye(size), np.zeros((size, size)), np.zeros(size), cov)

        return FeatureSystem(
            features,
            constants(curves @ features.loadings[:shapes], jnp.diag(self.regime_var.value)),
            constants(curves, features.nuisance[:shapes, :shapes] + 1e-9 * np.eye(shapes)),
            jnp.diag(features.unit**2 * rest),
            offset=features.centre,
            tails=_TAILS,
            wander=Wander(
                self.wander_rate.value / -jnp.expm1(-2 / memory),
                memory,
                scatter=self.noise_var.value[None],
            ),
        )
