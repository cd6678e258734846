"""VAR(1), kept stationary by the parametrisation of Ansley and Kohn.

With noise covariance L L' and any square matrix B, let G G' = L (I + B B') L'. Then the transition
L B G^-1 has the stationary covariance G G', and every stable transition arises from just one B.
"""

from __future__ import annotations

from typing import Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from jaxcp.components.arguments import (
    MAX_CHANNELS,
    Selection,
    Setting,
    check_size,
    covariance,
    library,
    unwrap,
)
from jaxcp.components.base import Component
from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray, is_traced
from jaxcp.model.learned import natural_values
from jaxcp.model.parameters import Fixed, Parameter
from jaxcp.model.process import Process

Square: TypeAlias = Float[AnyArray, "P P"]

_DOUBLINGS = 60  # 2**60 steps outlast any transition that float64 can tell from a unit root


def _stationary_cov(transition: Square, noise_cov: Square) -> Square:
    """The sum of A^k Q A^k' over all k, by doubling the number of terms."""

    def double(_: int, state: tuple[Square, Square]) -> tuple[Square, Square]:
        power, total = state
        return power @ power, total + power @ total @ power.T

    state = (transition, noise_cov)
    if is_traced(state):
        return jax.lax.fori_loop(0, _DOUBLINGS, double, state)[1]
    for step in range(_DOUBLINGS):
        state = double(step, state)
    return state[1]


def _unconstrained(transition: Square, noise_cov: Square) -> Square:
    """The matrix B."""
    linalg = library(transition, noise_cov).linalg
    try:
        with np.errstate(over="raise", invalid="raise"):
            root = linalg.cholesky(_stationary_cov(transition, noise_cov))
            return linalg.solve(linalg.cholesky(noise_cov), transition @ root)
    except (np.linalg.LinAlgError, FloatingPointError):
        raise InputError(
            "a learned transition needs a positive definite noise_cov and a finite variance"
        ) from None


class _Stable(Parameter):
    """The transition that `raw`, the matrix B, stands for beside this noise."""

    noise_cov: Parameter

    def stationary_cov(self) -> Square:
        carried = jnp.linalg.cholesky(self.noise_cov.value) @ self.raw
        return self.noise_cov.value + carried @ carried.T

    @property
    def value(self) -> Square:
        carried = jnp.linalg.cholesky(self.noise_cov.value) @ self.raw
        root = jnp.linalg.cholesky(self.stationary_cov())
        return solve_triangular(root.T, carried.T, lower=False).T


class VAR(Component):
    """Channels that drive each other, starting from their stationary distribution.

    It has a state for each of its n channels, and they move as::

        z[t + 1] = transition @ z[t] + N(0, noise_cov)

    Args:
        transition: A matrix (n, n), whose eigenvalues lie inside the unit circle.
        noise_cov: The covariance (n, n) of its noise. By default it starts from the identity.
        channels: Those that it acts on, by name or index. None is all of them.
        name: Its part of the keys of the model's `parameters()`.
    """

    dynamics: Fixed | Square  # the transition if it is frozen, and otherwise B
    noise_cov: Parameter

    def __init__(
        self,
        transition: Setting,
        noise_cov: Setting | None = None,
        *,
        channels: Selection = None,
        name: str = "var",
    ) -> None:
        super().__init__(channels, name)
        matrix = unwrap("transition", transition)
        if matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1]:
            raise InputError(f"transition must be a square matrix, not of shape {matrix.shape}")
        check_size("rows of transition", len(matrix), MAX_CHANNELS)
        if not is_traced(matrix) and not (radius := np.abs(np.linalg.eigvals(matrix)).max()) < 1:
            raise InputError(
                f"transition must be stationary, but has an eigenvalue of modulus {radius:.3g}"
            )
        noise = np.eye(len(matrix)) if noise_cov is None else noise_cov
        self.noise_cov = covariance("noise_cov", noise, len(matrix))
        frozen = isinstance(transition, Fixed)
        self.dynamics = (
            Fixed(matrix) if frozen else _unconstrained(matrix, unwrap("noise_cov", noise))
        )

    def sized(self, channels: int) -> Self:
        rows = len(self._transition().raw)
        if rows != channels:
            raise InputError(
                f"transition is for {rows} channels, but {self.name} acts on {channels}"
            )
        return self

    def process(self, channels: int) -> Process:
        transition, noise_cov = self._transition(), self.noise_cov.value
        if isinstance(transition, _Stable):
            initial_cov = transition.stationary_cov()
        else:
            initial_cov = _stationary_cov(transition.value, noise_cov)
        return Process(
            np.eye(channels), transition.value, noise_cov, np.zeros(channels), initial_cov
        )

    def parameters(self) -> dict[str, Float[AnyArray, "..."]]:
        return natural_values({"transition": self._transition(), "noise_cov": self.noise_cov})

    def _transition(self) -> Parameter:
        frozen = isinstance(self.dynamics, Fixed)
        return self.dynamics if frozen else _Stable(self.dynamics, self.noise_cov)
