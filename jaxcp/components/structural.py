"""The components of structural time series: offsets, levels, trends and seasons."""

from __future__ import annotations

import math
from numbers import Real

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy

from jaxcp.components.arguments import Selection, Setting, by_channel, variance
from jaxcp.components.base import Block, Univariate
from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray, as_count
from jaxcp.model.parameters import Bounded, Fixed, Parameter


def _diagonal(*entries: AnyArray) -> AnyArray:
    return jnp.stack(entries)[:, None] * np.eye(len(entries))


class Offset(Univariate):
    """A constant, drawn from N(0, var) once for each segment or each activity.

    Args:
        var: Its variance, as a number or one for each channel.
        channels: Those that it acts on, by name or index. None is all of them.
        shared: Whether the channels learn one value of each parameter, rather than one each.
        name: Its part of the keys of the model's `parameters()`.
    """

    var: Parameter

    def __init__(
        self,
        var: Setting = 1.0,
        *,
        channels: Selection = None,
        shared: bool = False,
        name: str = "offset",
    ) -> None:
        super().__init__(channels, name, shared)
        self.var = variance("var", var)

    def block(self) -> Block:
        return Block(np.eye(1), np.eye(1), np.zeros((1, 1)), _diagonal(self.var.value))


class Level(Univariate):
    """A random walk over the steps of an activity.

    Args:
        noise_var: The variance of a step, as a number or one for each channel.
        initial_var: Likewise, that of its first value, whose mean is zero.
        channels: Those that it acts on, by name or index. None is all of them.
        shared: Whether the channels learn one value of each parameter, rather than one each.
        name: Its part of the keys of the model's `parameters()`.
    """

    noise_var: Parameter
    initial_var: Parameter

    def __init__(
        self,
        noise_var: Setting = 0.1,
        *,
        initial_var: Setting = 1.0,
        channels: Selection = None,
        shared: bool = False,
        name: str = "level",
    ) -> None:
        super().__init__(channels, name, shared)
        self.noise_var = variance("noise_var", noise_var)
        self.initial_var = variance("initial_var", initial_var)

    def block(self) -> Block:
        noise_cov, initial_cov = _diagonal(self.noise_var.value), _diagonal(self.initial_var.value)
        return Block(np.eye(1), np.eye(1), noise_cov, initial_cov)


class Trend(Univariate):
    """A level and its slope, both random walks.

    Each variance is a number or one for each channel, and the states move as::

        level[t + 1] = level[t] + slope[t] + N(0, level_var)
        slope[t + 1] = slope[t] + N(0, slope_var)

    Args:
        level_var: The variance of the level's steps. `Fixed(0)` makes the trend smooth.
        slope_var: That of the slope's steps.
        initial_var: That of the first level.
        initial_slope_var: That of the first slope.
        channels: Those that it acts on, by name or index. None is all of them.
        shared: Whether the channels learn one value of each parameter, rather than one each.
        name: Its part of the keys of the model's `parameters()`.
    """

    level_var: Parameter
    slope_var: Parameter
    initial_var: Parameter
    initial_slope_var: Parameter

    def __init__(
        self,
        level_var: Setting = 0.1,
        slope_var: Setting = 0.01,
        *,
        initial_var: Setting = 1.0,
        initial_slope_var: Setting = 0.1,
        channels: Selection = None,
        shared: bool = False,
        name: str = "trend",
    ) -> None:
        super().__init__(channels, name, shared)
        self.level_var = variance("level_var", level_var)
        self.slope_var = variance("slope_var", slope_var)
        self.initial_var = variance("initial_var", initial_var)
        self.initial_slope_var = variance("initial_slope_var", initial_slope_var)

    @property
    def states_per_channel(self) -> int:
        return 2

    def block(self) -> Block:
        return Block(
            design=np.eye(1, 2),
            transition=np.array([[1.0, 1.0], [0.0, 1.0]]),
            noise_cov=_diagonal(self.level_var.value, self.slope_var.value),
            initial_cov=_diagonal(self.initial_var.value, self.initial_slope_var.value),
        )


class DampedTrend(Univariate):
    """A trend whose slope dies away. The slope starts from its stationary distribution.

    Each parameter is a number or one for each channel, and the states move as::

        level[t + 1] = level[t] + slope[t] + N(0, level_var)
        slope[t + 1] = damping * slope[t] + N(0, slope_var)

    Args:
        level_var: The variance of the level's steps.
        slope_var: That of the slope's steps.
        damping: The share of the slope that lasts for a step, between 0 and 1.
        initial_var: The variance of the first level.
        channels: Those that it acts on, by name or index. None is all of them.
        shared: Whether the channels learn one value of each parameter, rather than one each.
        name: Its part of the keys of the model's `parameters()`.
    """

    level_var: Parameter
    slope_var: Parameter
    damping: Parameter
    initial_var: Parameter

    def __init__(
        self,
        level_var: Setting = 0.1,
        slope_var: Setting = 0.01,
        damping: Setting = 0.9,
        *,
        initial_var: Setting = 1.0,
        channels: Selection = None,
        shared: bool = False,
        name: str = "damped_trend",
    ) -> None:
        super().__init__(channels, name, shared)
        self.level_var = variance("level_var", level_var)
        self.slope_var = variance("slope_var", slope_var)
        self.initial_var = variance("initial_var", initial_var)
        rate = by_channel("damping", damping)
        bounded = Bounded(rate, 0, 1, name="damping")
        self.damping = Fixed(rate) if isinstance(damping, Fixed) else bounded

    @property
    def states_per_channel(self) -> int:
        return 2

    def block(self) -> Block:
        damping, slope_var = self.damping.value, self.slope_var.value
        return Block(
            design=np.eye(1, 2),
            transition=jnp.array([[1.0, 1.0], [0.0, damping]]),
            noise_cov=_diagonal(self.level_var.value, slope_var),
            initial_cov=_diagonal(self.initial_var.value, slope_var / (1 - damping**2)),
        )


class Seasonal(Univariate):
    """A pattern that repeats within an activity, as a sum of sinusoids that drift.

    Args:
        period: The steps after which it repeats, at least 2. It need not be whole.
        harmonics: How many sinusoids there are; by default `period // 2`, enough for any pattern.
        noise_var: The variance of each state's steps, as a number or one for each channel.
            `Fixed(0)` makes the pattern rigid.
        initial_var: Likewise, that of each first state.
        channels: Those that it acts on, by name or index. None is all of them.
        shared: Whether the channels learn one value of each parameter, rather than one each.
        name: Its part of the keys of the model's `parameters()`.
    """

    noise_var: Parameter
    initial_var: Parameter
    period: float = eqx.field(static=True)
    harmonics: int = eqx.field(static=True)

    def __init__(
        self,
        period: float,
        *,
        harmonics: int | None = None,
        noise_var: Setting = 0.01,
        initial_var: Setting = 1.0,
        channels: Selection = None,
        shared: bool = False,
        name: str = "seasonal",
    ) -> None:
        super().__init__(channels, name, shared)
        if not isinstance(period, Real) or not 2 <= period <= 1e9:
            raise InputError(f"period must be a number of steps from 2 to 1e9, not {period!r}")
        most = int(period // 2)
        self.period = float(period)
        self.harmonics = most if harmonics is None else as_count("harmonics", harmonics, least=1)
        if self.harmonics > most:
            raise InputError(f"harmonics must be at most half the period, {most}, not {harmonics}")
        self.noise_var = variance("noise_var", noise_var)
        self.initial_var = variance("initial_var", initial_var)

    @property
    def states_per_channel(self) -> int:
        # A harmonic that turns by half a circle each step only alternates in sign: one state.
        return 2 * self.harmonics - (2 * self.harmonics == self.period)

    def block(self) -> Block:
        size = self.states_per_channel
        angles = 2 * math.pi * np.arange(1, self.harmonics + 1) / self.period
        turns = [[[math.cos(a), math.sin(a)], [-math.sin(a), math.cos(a)]] for a in angles]
        return Block(
            design=np.resize([1.0, 0.0], (1, size)),
            transition=scipy.linalg.block_diag(*turns)[:size, :size],
            noise_cov=self.noise_var.value * np.eye(size),
            initial_cov=self.initial_var.value * np.eye(size),
        )
