"""The hidden states of one level: a segment's, or an activity's own."""

from __future__ import annotations

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray, as_array, check_covariance, check_shape


class Process(eqx.Module):
    """The n hidden states of one level of a `System`, and how the P channels see them.

    The process adds `design @ z[t]` to the values, where::

        z[0] ~ N(initial_mean, initial_cov)
        z[t + 1] = transition @ z[t] + N(0, noise_cov)

    The first three matrices may each have a leading time axis (T,). Covariances may be singular.

    Args:
        design: How the channels see the states (P, n).
        transition: How the states move from one step to the next (n, n).
        noise_cov: The covariance of their noise (n, n).
        initial_mean: Their mean at the first step (n,).
        initial_cov: Their covariance at the first step (n, n).
        covariate_design: A matrix for each covariate (C, P, n), which is added to `design` times
            that covariate's value. The design then differs from one activity to the next.
    """

    design: Float[AnyArray, "*T P n"]
    transition: Float[AnyArray, "*T n n"]
    noise_cov: Float[AnyArray, "*T n n"]
    initial_mean: Float[AnyArray, " n"]
    initial_cov: Float[AnyArray, "n n"]
    covariate_design: Float[AnyArray, "C P n"] | None = eqx.field(
        default=None, metadata={"later": True}
    )

    def __init__(
        self,
        design: Any,
        transition: Any,
        noise_cov: Any,
        initial_mean: Any,
        initial_cov: Any,
        *,
        covariate_design: Any = None,
    ) -> None:
        self.design = as_array("design", design)
        self.transition = as_array("transition", transition)
        self.noise_cov = as_array("noise_cov", noise_cov)
        self.initial_mean = as_array("initial_mean", initial_mean)
        self.initial_cov = as_array("initial_cov", initial_cov)
        self.covariate_design = (
            None if covariate_design is None else as_array("covariate_design", covariate_design)
        )
        self.check()

    @property
    def states(self) -> int:
        return self.design.shape[-1]

    @property
    def covariates(self) -> int:
        return 0 if self.covariate_design is None else len(self.covariate_design)

    def design_by(self, covariates: int) -> Float[AnyArray, "C P n"]:
        """`covariate_design` for that many covariates, of which it uses the first."""
        unused = np.zeros((covariates - self.covariates, *self.design.shape[-2:]))
        own = self.covariate_design
        return unused if own is None else jnp.concatenate([own, unused])

    def check(self, prefix: str = "") -> None:
        """Refuse wrong shapes and invalid covariances, naming each field after `prefix`."""
        if self.design.ndim not in (2, 3):
            raise InputError(
                f"{prefix}design must have shape (channels, states) or (T, channels, states), "
                f"not {self.design.shape}"
            )
        if (by := self.covariate_design) is not None and by.shape[1:] != self.design.shape[-2:]:
            wanted = "(covariates, {}, {})".format(*self.design.shape[-2:])
            raise InputError(f"{prefix}covariate_design must have shape {wanted}, not {by.shape}")
        square = (self.states, self.states)
        check_shape(f"{prefix}transition", self.transition, square, timed=True)
        check_shape(f"{prefix}noise_cov", self.noise_cov, square, timed=True)
        check_shape(f"{prefix}initial_mean", self.initial_mean, (self.states,))
        check_shape(f"{prefix}initial_cov", self.initial_cov, square)
        check_covariance(f"{prefix}noise_cov", self.noise_cov)
        check_covariance(f"{prefix}initial_cov", self.initial_cov)
