"""Maximisation along optax's L-BFGS directions, one evaluation at a time.

`optax.lbfgs` calls the objective from two places, which compiles it twice. Our objectives take
seconds to compile, so the caller evaluates `search.trial` and passes the result to `tell`.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxcp.model.arrays import select

_SUFFICIENT_RISE = 1e-4  # Armijo's constant
_SHORTEST_STEP = 1e-10


class Search(eqx.Module):
    """The best point so far. It only ever moves to a finite value that is no lower."""

    position: Float[Array, " D"]
    value: Float[Array, ""]
    gradient: Float[Array, " D"]
    direction: Float[Array, " D"]
    step: Float[Array, ""]
    curvature: tuple  # the fields of optax's state
    evaluations: Int[Array, ""]
    memory: int = eqx.field(static=True)

    @classmethod
    def start(cls, position: Float[Array, " D"], memory: int) -> "Search":
        zero, one = jnp.zeros_like(position), jnp.ones(())
        curvature = tuple(_optax().scale_by_lbfgs(memory).init(position))
        return cls(position, -jnp.inf * one, zero, zero, one, curvature, jnp.zeros((), int), memory)

    @property
    def trial(self) -> Float[Array, " D"]:
        return self.position + self.step * self.direction

    @property
    def slope(self) -> Float[Array, ""]:
        return self.gradient @ self.direction

    def settled(self, tolerance: float | Float[Array, ""]) -> Bool[Array, ""]:
        """Whether the next step is expected to gain less than `tolerance`."""
        return jnp.isfinite(self.value) & (self.slope / 2 < tolerance)

    def stuck(self, tolerance: float | Float[Array, ""]) -> Bool[Array, ""]:
        """Whether failed steps have become too short to gain `tolerance`."""
        futile = (self.step < 1) & (self.step * self.slope < tolerance)
        return futile | (self.step < _SHORTEST_STEP)

    def tell(self, value: Float[Array, ""], gradient: Float[Array, " D"]) -> "Search":
        """Move to `trial` if its `value` is enough of a rise, and otherwise shorten the step."""
        trial, expected, count = self.trial, self.step * self.slope, self.evaluations + 1
        rounding = 4 * jnp.finfo(trial.dtype).eps * jnp.abs(value)
        finite = jnp.isfinite(value) & jnp.isfinite(gradient).all()
        accept = finite & (value + rounding >= self.value + _SUFFICIENT_RISE * expected)

        state = _optax().ScaleByLBFGSState(*self.curvature)
        learned = _optax().scale_by_lbfgs(self.memory).update(-gradient, state, trial)
        # Where the objective curves upwards L-BFGS has nothing to learn: go twice as far.
        convex = (gradient @ self.direction >= self.slope) & (self.slope > 0)
        onward = state._replace(params=trial, updates=-gradient)
        descent, curvature = select(convex, (-2 * self.step * self.direction, onward), learned)
        moved = Search(
            trial, value, gradient, -descent, jnp.ones(()), tuple(curvature), count, self.memory
        )

        peak = expected / (2 * (self.value + expected - value))  # of the interpolating parabola
        shorter = self.step * jnp.clip(jnp.nan_to_num(peak), 0.1, 0.5)
        return select(accept, moved, eqx.tree_at(_progress, self, (shorter, count)))


def _optax() -> Any:
    """Only tracing needs it, which a command that has kept its traces skips."""
    import optax

    return optax


def _progress(search: Search) -> tuple[Array, Array]:
    return search.step, search.evaluations


def maximise(
    objective: Callable[[Float[Array, " D"]], Float[Array, ""]],
    position: Float[Array, " D"],
    *,
    tolerance: float,
    evaluations: int,
    memory: int,
) -> Float[Array, " D"]:
    """Run a whole search on the device."""
    return jax.lax.while_loop(
        lambda s: ~s.settled(tolerance) & ~s.stuck(tolerance) & (s.evaluations < evaluations),
        lambda s: s.tell(*jax.value_and_grad(objective)(s.trial)),
        Search.start(position, memory),
    ).position
