"""A model, and the linear Gaussian system that it gives the activities of one segment."""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray, as_array, check_covariance, check_shape, is_traced
from jaxcp.model.learned import Constant, Effort, natural_values
from jaxcp.model.observation import Observed, as_observed, gaussian_channels
from jaxcp.model.process import Process
from jaxcp.model.tails import Tails
from jaxcp.model.wander import Wander


class AnyModel(eqx.Module):
    """What a `Model` and a `SegmentModel` share: their fields are their parameters."""

    _effort: ClassVar[Effort] = Effort()

    @property
    def is_linear_gaussian(self) -> bool:
        """Whether inference works on the matrices of a `system()`."""
        return False

    def log_prior(self) -> Float[ArrayLike, ""]:
        """Override this to give the parameters a prior, which learning adds to the log-likelihood.

        Returns:
            Its log-density at the current parameters, up to a constant. By default it is 0.
        """
        return 0.0

    def parameters(self) -> dict[str, Float[AnyArray, "..."]]:
        """The learned parameters on their natural scale.

        Returns:
            A dict of arrays, keyed by the names of their fields.
        """
        return natural_values(self)


class Model(AnyModel):
    """The base class of state-space models. Subclass it, and implement `system`.

    Every float array among the fields is learned, however deeply it is nested. Wrap one in
    `Positive`, `Bounded` or `Covariance` to constrain it, or in `Fixed` to freeze it.

    Warning:
        JAX traces `system` once and keeps the result. A global variable that it reads is frozen at
        that first trace, so make anything that may change a field.
    """

    @abc.abstractmethod
    def system(self) -> "System":
        """Build the matrices at the current parameters. JAX traces this, so use `jax.numpy`.

        Returns:
            A `System`.
        """

    @property
    def is_linear_gaussian(self) -> bool:
        return True


class System(Model, Constant):
    """The matrices of a model. By itself it is a model with nothing to learn.

    With `s` the M states that a segment shares, `a` an activity's K own states and `x` its C
    covariates, the P values at step t are::

        y[t] = segment.design @ s[t] + activity.design @ a[t]
               + offset + regression @ x[t] + N(0, noise_cov)

    Each of the four arrays may have a leading time axis (T,), and those left out are zero.

    Args:
        segment: The `Process` of the states that a segment shares.
        activity: The `Process` of the states that each activity has for itself.
        noise_cov: The covariance (P, P) of the noise. Beside an `observation` it must be diagonal,
            and zero in the channels that have one.
        offset: What is added to the channels (P,).
        regression: The effect of each covariate on each channel (P, C).
        coupling: A matrix (K, M), whose product with `s[t]` is added to `a[t + 1]`.
        tails: `Tails`, for a heavy-tailed noise scale and one-offs.
        wander: A `Wander`, which is added to `s[0]`.
        observation: An `Observation` in place of the Gaussian noise, or a list with one for each
            channel, in which None is Gaussian. The rest of such a channel's sum is its signal.
    """

    segment: Process
    activity: Process
    noise_cov: Float[AnyArray, "*T P P"]
    offset: Float[AnyArray, "*T P"]
    regression: Float[AnyArray, "*T P C"]
    coupling: Float[AnyArray, "*T K M"]
    tails: Tails = eqx.field(static=True)
    wander: Wander | None = eqx.field(default=None, metadata={"later": True})
    observation: Observed = eqx.field(default=None, metadata={"later": True})

    def __init__(
        self,
        segment: Process,
        activity: Process,
        noise_cov: Any = None,
        *,
        offset: Any = None,
        regression: Any = None,
        coupling: Any = None,
        tails: Tails | None = None,
        wander: Wander | None = None,
        observation: Any = None,
    ) -> None:
        for name, process in (("segment", segment), ("activity", activity)):
            if not isinstance(process, Process):
                raise InputError(f"{name} must be a Process, not {type(process).__name__}")

        def optional(name: str, value: Any, *shape: int) -> AnyArray:
            return np.zeros(shape) if value is None else as_array(name, value)

        self.segment, self.activity = segment, activity
        self.observation = as_observed(observation, self.channels)
        if noise_cov is None and gaussian_channels(self.observation, self.channels):
            raise InputError("noise_cov must be given, unless every channel has an observation")
        self.noise_cov = optional("noise_cov", noise_cov, self.channels, self.channels)
        self.offset = optional("offset", offset, self.channels)
        self.regression = optional("regression", regression, self.channels, 0)
        if (unused := max(segment.covariates, activity.covariates) - self.covariates) > 0:
            widths = [(0, 0)] * (self.regression.ndim - 1) + [(0, unused)]
            self.regression = (jnp if is_traced(regression) else np).pad(self.regression, widths)
        self.coupling = optional("coupling", coupling, activity.states, segment.states)
        if not isinstance(wander, Wander | None):
            raise InputError(f"wander must be a Wander, not {type(wander).__name__}")
        self.tails, self.wander = tails or Tails(), wander
        self.check()

    def system(self) -> "System":
        return self

    def each(self, alter: Callable[["System"], "System"]) -> "System":
        """This system altered; if its regimes are of several kinds, each of them."""
        return alter(self)

    @property
    def channels(self) -> int:
        return self.segment.design.shape[-2]

    @property
    def covariates(self) -> int:
        return self.regression.shape[-1] if self.regression.ndim > 1 else 1

    @property
    def covariate_design(self) -> Float[AnyArray, "C P M+K"] | None:
        """That of both levels, or None if neither has one."""
        if not (self.segment.covariates or self.activity.covariates):
            return None
        levels = self.segment, self.activity
        return jnp.concatenate([level.design_by(self.covariates) for level in levels], axis=-1)

    @property
    def length(self) -> int | None:
        """The length of the time axis, or None if no matrix varies over time."""
        return next(iter(self._lengths().values()), None)

    def _lengths(self) -> dict[str, int]:
        return {
            name: len(array)
            for name, array in self._arrays().items()
            if array.ndim == (2 if name == "offset" else 3)
            and not name.endswith("covariate_design")
        }

    def _arrays(self) -> dict[str, AnyArray]:
        names = ("segment", "activity", "noise_cov", "offset", "regression", "coupling")
        return {
            jax.tree_util.keystr(path, simple=True, separator="."): array
            for path, array in jax.tree.leaves_with_path(self)
            if path[0].name in names
        }

    def check(self) -> None:
        """Refuse wrong shapes, values that are not finite and invalid covariances."""
        for name, array in self._arrays().items():
            as_array(name, array)
        self.segment.check("segment.")
        self.activity.check("activity.")
        p, m, k = self.channels, self.segment.states, self.activity.states
        check_shape("activity.design", self.activity.design, (p, k), timed=True)
        check_shape("noise_cov", self.noise_cov, (p, p), timed=True)
        check_shape("offset", self.offset, (p,), timed=True)
        check_shape("regression", self.regression, (p, self.covariates), timed=True)
        check_shape("coupling", self.coupling, (k, m), timed=True)
        check_covariance("noise_cov", self.noise_cov)
        if self.wander:
            self.wander.check(m)
        if self.observation is not None:
            self._check_observed()
        if len(set(self._lengths().values())) > 1:
            found = ", ".join(f"{name} has {size}" for name, size in self._lengths().items())
            raise InputError(f"time axes must have one length, but {found}")

    def _check_observed(self) -> None:
        """Refuse what needs Gaussian noise."""
        if self.tails.dof is not None:
            raise InputError(
                "an observation has no Gaussian noise to scale, so HeavyTailed and Tails need "
                "dof=None with it, which gives one-offs alone"
            )
        if self.wander and not is_traced(self.wander.scatter) and self.wander.scatter.any():
            raise InputError(
                "wander.scatter cannot go with an observation: give the activity an offset"
            )
        if is_traced(self.noise_cov):
            return
        noisy: Any = (
            np.asarray(self.noise_cov).reshape(-1, self.channels, self.channels).any(axis=0)
        )
        gaussian = gaussian_channels(self.observation, self.channels)
        for p in sorted(set(np.flatnonzero(noisy.any(axis=1))) - set(gaussian)):
            raise InputError(f"noise_cov must be 0 in channel {p}, which has an observation")
        if np.triu(noisy, 1).any():
            raise InputError(
                "noise_cov must be diagonal beside an observation; correlated noise can be states "
                "of the activity, as in a VAR with no transition"
            )
