"""The family of a system with an `observation`."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray, precision, to_device, to_host
from jaxcp.model.data import Activity
from jaxcp.model.mixture import kinds_in
from jaxcp.model.observation import Counts, Observation, by_channel, offers
from jaxcp.model.structure import Structure
from jaxcp.segments.custom.core import blaming
from jaxcp.segments.family import Family
from jaxcp.segments.gaussian.basis import basis_size
from jaxcp.segments.gaussian.family import GaussianFamily
from jaxcp.segments.observed.core import ObservedCore

_LARGEST_THETA = 256  # a gradient keeps its covariance at every step
_LARGEST_IN_FLOAT32 = 1e4  # a count, whose precision is subtracted from a variance of about 1


@dataclasses.dataclass(frozen=True, kw_only=True)
class ObservedFamily(GaussianFamily):
    @classmethod
    @functools.lru_cache(maxsize=32)
    def of(cls, structure: Structure) -> "ObservedFamily":
        assert structure.observed is not None
        classes = [kind for kind in structure.observed.classes if kind is not None]
        names = " and ".join(dict.fromkeys(kind.__name__ for kind in classes))
        facts: dict[str, Any] = vars(GaussianFamily.of(structure)) | {
            "implementations": (ObservedCore,),
            "is_exact": False,
            "shares_a_curve": False,
            "models_curves": all(hasattr(kind, "moments") for kind in classes),
            "approximation": (
                f"With {names} observations the states are taken to be Gaussian after each value, "
                "so the results are approximate."
            ),
            "fault": (
                f"the log-density of {names}, or a derivative of it, is NaN or infinite. Look at "
                "the data's range, and give the offset and variances on the signal's scale"
            ),
        }
        return cls(**facts)

    def suited_to(self, model: Any, length: int, channels: int, covariates: int) -> Family:
        blocks = self._blocks(self.gains_from_blocks(length))
        if (size := max(basis_size(own, length) for _, own in blocks)) > _LARGEST_THETA:
            raise InputError(
                f"an observation needs a segment with no noise, or at most {_LARGEST_THETA} values "
                f"in the linked channels of an activity, not {size:,}. Use longer steps, or "
                "components with noise_var=Fixed(0)"
            )
        assert self.structure.observed is not None
        if not all(
            kind is None or issubclass(kind, Counts) for kind in self.structure.observed.classes
        ):
            eqx.filter_eval_shape(lambda model: list(map(_check, self._each(model))), model)
        return self

    def gains_from_blocks(self, length: int) -> bool:
        assert self.structure.observed is not None
        return self.structure.observed.is_common and super().gains_from_blocks(length)

    def _each(self, model: Any, kind: int = 0) -> tuple[Any, ...]:
        """Each channel's observation, in one kind of regime."""
        systems, _ = kinds_in(to_device(to_device(model).system()))
        return by_channel(systems[kind].observation, self.structure.channels)

    def _concrete(self, model: Any, kind: int = 0) -> tuple[Any, ...]:
        return to_host(eqx.filter_jit(self._each)(model, kind))

    def as_signals(self, model: Any, activities: Activity) -> Activity | None:
        each = self._concrete(model)
        if not all(isinstance(one, Counts | None) for one in each):
            return None
        columns = zip(each, np.moveaxis(activities.values, -1, 0), strict=True)
        return activities._replace(
            values=np.dstack([x if one is None else one.signal_near(x) for one, x in columns])
        )

    def response(self, model: Any, kind: int) -> "Means":
        return Means(self._concrete(model, kind))

    def _noise_at(self, model: Any, signal: Float[np.ndarray, "k T P"]) -> Any:
        """A value's variance, carried to the signal's scale by the delta method."""
        if self.structure.covariates:  # they may move the signal anywhere
            return 0.0
        each = (self.response(model, k).moments(own) for k, own in enumerate(signal))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.stack([variance / slope**2 for _, slope, variance in each])

    def checks(self, model: Any, activities: Activity, changepoints: Any) -> Iterator[str]:
        is_count = [own.whole for own in self.inputs.supports or ()]
        largest = activities.values[..., is_count].max(initial=0.0)
        if jnp.result_type(float) == jnp.float32 and largest > _LARGEST_IN_FLOAT32:
            yield f"Counts of up to {largest:,.0f} lose too many digits in float32. Use float64."

    def check_can_draw(self, model: Any) -> None:
        assert self.structure.observed is not None
        for kind in self.structure.observed.classes:
            if kind is not None and not hasattr(kind, "draw"):
                raise InputError(
                    f"{kind.__name__} cannot be simulated: that needs a method draw(signal, key)"
                )


class Means(eqx.Module):
    """From signals to the values' means. Without `moments`, a channel stays a signal."""

    observations: tuple[Observation | None, ...]

    def __call__(self, signal: Float[np.ndarray, "... P"]) -> tuple[np.ndarray, np.ndarray]:
        """The means, and their derivatives."""
        return self.moments(signal)[:2]

    def moments(self, signal: Float[np.ndarray, "... P"]) -> Any:
        """Those two, and the variances, which are 0 in a channel that stays a signal."""
        with precision("float64"):
            found = _moments(self.observations, signal.reshape(-1, signal.shape[-1]).astype(float))
        return tuple(np.asarray(x).reshape(signal.shape) for x in found)


@eqx.filter_jit
def _moments(observations: tuple, signal: Float[AnyArray, "n P"]) -> tuple[Array, Array, Array]:
    def moments(signal: Array) -> Array:
        pairs = zip(to_device(observations), signal.T, strict=True)
        each = [
            jax.vmap(one.moments)(x) if offers(one, "moments") else (x, 0 * x) for one, x in pairs
        ]
        return jnp.stack([jnp.stack(pair) for pair in each], axis=-1)

    (mean, variance), (slope, _) = jax.jvp(moments, (signal,), (jnp.ones_like(signal),))
    return mean, slope, variance


def _check(observation: Any) -> None:
    """Name what is wrong with a user's methods, before the filter buries it."""
    zero = jnp.zeros(())
    calls = {
        "log_density": (lambda: [observation.log_density(zero, zero)], 1, "one number"),
        "moments": (lambda: observation.moments(zero), 2, "two numbers: the mean and the variance"),
    }
    for method, (call, count, wanted) in calls.items():
        if offers(observation, method):
            with blaming(observation, method):
                if jnp.asarray(call(), float).shape != (count,):
                    raise InputError(f"must return {wanted}")
