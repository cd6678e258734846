"""Regimes with parameters of their own, for any model."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcp.components.arguments import check_size
from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray, as_array, is_traced
from jaxcp.model.equations import blocks
from jaxcp.model.history import channel_names
from jaxcp.model.learned import HasKinds, natural_values
from jaxcp.model.mixture import MixtureSystem, kinds_in
from jaxcp.model.observation import gaussian_channels
from jaxcp.model.parameters import Fixed, Parameter
from jaxcp.model.process import Process
from jaxcp.model.system import AnyModel, Model, System
from jaxcp.model.wrapper import wrapped_system

_MOST_KINDS = 64


class Regimes(Model, HasKinds):
    """Each regime draws one of the `models`, one `noise_scale` and one `autoregression`.

    The kinds of regime are all those combinations, with the last varying fastest. A list of
    numbers is a fixed grid; a `Positive` or a `Bounded` one is learned.

    Args:
        models: One model, or several of equal sizes that each learn their own parameters.
            Segment models must be of one class, and take neither of the next two.
        noise_scale: Factors on the standard deviation of all that is an activity's own.
        autoregression: Coefficients that make the model's noise an AR(1) of the same variance.
        probabilities: Those of the `kinds`, in proportion. They are equal by default.
    """

    models: tuple[AnyModel, ...]
    noise_scale: Parameter | None
    autoregression: Parameter | None
    probabilities: Fixed

    def __init__(
        self,
        models: AnyModel | Sequence[AnyModel],
        *,
        noise_scale: Any = None,
        autoregression: Any = None,
        probabilities: Any = None,
    ) -> None:
        self.models = tuple(models) if isinstance(models, list | tuple) else (models,)  # type: ignore[assignment]
        if not self.models or not all(isinstance(model, AnyModel) for model in self.models):
            raise InputError(f"models must be a Model or a list of them, not {models!r:.60}")
        self.noise_scale = _choices("noise_scale", noise_scale, 0, math.inf)
        self.autoregression = _choices("autoregression", autoregression, -1, 1)
        count = len(self.kinds)
        check_size("kinds of regime", count, _MOST_KINDS)
        given = np.ones(count) if probabilities is None else probabilities
        self.probabilities = Fixed(as_array("probabilities", given))
        if self.probabilities.raw.shape != (count,):
            raise InputError(f"probabilities must be {count} numbers, one for each kind of regime")

    @property
    def channels(self) -> tuple[str, ...] | None:
        return channel_names(self.models[0])

    @property
    def is_linear_gaussian(self) -> bool:
        return all(model.is_linear_gaussian for model in self.models)

    @property
    def kinds(self) -> list[dict[str, Any]]:
        """For each kind, its `model`'s index, and its `noise_scale` and `autoregression` if any."""
        grids = {"model": range(len(self.models))} | {
            name: grid.raw if isinstance(grid, Fixed) else grid.value
            for name in ("noise_scale", "autoregression")
            if (grid := getattr(self, name))
        }
        return [dict(zip(grids, kind, strict=True)) for kind in itertools.product(*grids.values())]

    def by_kind(self) -> tuple[str, ...]:
        return ("noise_scale", "autoregression", *["models"] * (len(self.models) > 1))

    def system(self) -> System:
        given = [wrapped_system(model, self) for model in self.models]
        systems: list[System] = []
        probabilities = []
        for kind, probability in zip(self.kinds, self.probabilities.value, strict=True):
            system = given[kind["model"]]
            for name, alter in (("noise_scale", _scaled), ("autoregression", _autoregressive)):
                if name in kind:
                    system = system.each(lambda one: alter(one, kind[name]))  # noqa: B023
            inner, shares = kinds_in(system)
            systems += inner
            probabilities.append(probability * shares)
        return MixtureSystem(systems, jnp.concatenate(probabilities))

    def log_prior(self) -> Float[ArrayLike, ""]:
        return sum(model.log_prior() for model in self.models)

    def parameters(self) -> dict[str, Float[AnyArray, "..."]]:
        """The learned parameters on their natural scale.

        Returns:
            A dict of arrays. With several models, their keys begin with `regime0.`, `regime1.` and
            so on.
        """
        found = {
            f"regime{index}.{name}" if len(self.models) > 1 else name: value
            for index, model in enumerate(self.models)
            for name, value in model.parameters().items()
        }
        own = {"noise_scale": self.noise_scale, "autoregression": self.autoregression}
        return found | natural_values({"regimes": own})


def _choices(name: str, given: Any, lower: float, upper: float) -> Parameter | None:
    if given is None:
        return None
    grid = given if isinstance(given, Parameter) else Fixed(as_array(name, given))
    if grid.raw.ndim != 1 or not grid.raw.size:
        raise InputError(f"{name} must be a list of numbers, not of shape {grid.raw.shape}")
    if not is_traced(values := grid.value) and not np.all((lower < values) & (values < upper)):
        raise InputError(f"{name} must be strictly inside ({lower:g}, {upper:g}), not {values}")
    return grid


def _scaled(system: System, scale: Float[Array, ""]) -> System:
    own = system.activity
    if not (own.states or gaussian_channels(system.observation, system.channels)):
        raise InputError("noise_scale has nothing to scale: an observation has no Gaussian noise")
    covs = {"noise_cov": scale**2 * own.noise_cov, "initial_cov": scale**2 * own.initial_cov}
    return dataclasses.replace(
        system, activity=dataclasses.replace(own, **covs), noise_cov=scale**2 * system.noise_cov
    )


def _autoregressive(system: System, coefficient: Float[Array, ""]) -> System:
    """The noise becomes further states of the activity."""
    if not gaussian_channels(system.observation, system.channels):
        raise InputError("autoregression needs Gaussian noise, which an observation does not have")
    own, noise, eye = system.activity, system.noise_cov, np.eye(system.channels)
    zero = np.zeros((own.states, system.channels))

    def diagonal(old: AnyArray, new: AnyArray) -> AnyArray:
        return blocks(jnp, [[old, zero], [zero.T, new]])

    by = own.covariate_design
    activity = Process(
        design=blocks(jnp, [[own.design, eye]]),
        transition=diagonal(own.transition, coefficient * eye),
        noise_cov=diagonal(own.noise_cov, (1 - coefficient**2) * noise),
        initial_mean=jnp.pad(own.initial_mean, (0, system.channels)),
        initial_cov=diagonal(own.initial_cov, noise[0] if noise.ndim == 3 else noise),
        covariate_design=None if by is None else jnp.pad(by, [(0, 0), (0, 0), (0, len(eye))]),
    )
    coupling = blocks(jnp, [[system.coupling], [np.zeros((len(eye), system.segment.states))]])
    return dataclasses.replace(system, activity=activity, noise_cov=0 * eye, coupling=coupling)
