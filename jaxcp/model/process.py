"""The hidden states of one level: a segment's, or an activity's own."""

from typing import Any

import equinox as eqx
from jaxtyping import Float

from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray, as_array, check_covariance, check_shape


class Process(eqx.Module):
    """Hidden states and how the channels see them.

        x[0] ~ N(initial_mean, initial_cov)
        x[t + 1] = transition @ x[t] + N(0, noise_cov)

    The process adds `design @ x[t]` to the observation. `design`, `transition` and `noise_cov`
    may each have a leading time axis. Covariances may be singular.
    """

    design: Float[AnyArray, "*T P n"]
    transition: Float[AnyArray, "*T n n"]
    noise_cov: Float[AnyArray, "*T n n"]
    initial_mean: Float[AnyArray, " n"]
    initial_cov: Float[AnyArray, "n n"]

    def __init__(
        self, design: Any, transition: Any, noise_cov: Any, initial_mean: Any, initial_cov: Any
    ) -> None:
        self.design = as_array("design", design)
        self.transition = as_array("transition", transition)
        self.noise_cov = as_array("noise_cov", noise_cov)
        self.initial_mean = as_array("initial_mean", initial_mean)
        self.initial_cov = as_array("initial_cov", initial_cov)
        self.check()

    @property
    def states(self) -> int:
        return self.design.shape[-1]

    def check(self, prefix: str = "") -> None:
        """Refuse wrong shapes and invalid covariances, naming each field after `prefix`."""
        if self.design.ndim not in (2, 3):
            raise InputError(
                f"{prefix}design must have shape (channels, states) or (T, channels, states), "
                f"not {self.design.shape}"
            )
        square = (self.states, self.states)
        check_shape(f"{prefix}transition", self.transition, square, timed=True)
        check_shape(f"{prefix}noise_cov", self.noise_cov, square, timed=True)
        check_shape(f"{prefix}initial_mean", self.initial_mean, (self.states,))
        check_shape(f"{prefix}initial_cov", self.initial_cov, square)
        check_covariance(f"{prefix}noise_cov", self.noise_cov)
        check_covariance(f"{prefix}initial_cov", self.initial_cov)
