"""A model that is a sum of components."""

from __future__ import annotations

from collections.abc import Sequence

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jaxcp.components.arguments import (
    Setting,
    by_channel,
    count_and_names,
    covariance,
    library,
    unwrap,
    variance,
)
from jaxcp.components.base import Component
from jaxcp.components.stack import Stack
from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray
from jaxcp.model.floors import DefaultFloors
from jaxcp.model.learned import natural_values
from jaxcp.model.observation import Observation, Observed, as_observed, gaussian_channels
from jaxcp.model.parameters import Fixed, Parameter
from jaxcp.model.system import Model, System


class Composed(Model, DefaultFloors):
    """A model that adds up the components that a segment shares, each activity's, and noise.

    Every number is where learning starts, unless it is wrapped in `Fixed`.

    Args:
        channels: Their number P, or their names, which are then kept as `channels`.
        segment: A component or a list, whose states all the activities of a segment share.
        activity: Likewise, those whose states each activity draws for itself.
        noise_var: The variance of the independent noise, as a number or (P,); 1 by default.
        noise_cov: Instead of `noise_var`, the covariance (P, P) of noise that is correlated.
        offset: The mean of the channels, as a number or (P,). Without it the mean is zero.
        regression: The effect of each covariate on each channel (P, C).
        observation: An `Observation` such as `Poisson()`, in place of Gaussian noise; or a list
            with one for each channel, in which None is Gaussian. All else is then on the scale of
            its signal.

    Example:
        >>> from jaxcp.components import AR, Composed, Offset
        >>> model = Composed(["load"], segment=Offset(), activity=AR(jaxcp.Fixed(0.8)))
        >>> list(model.parameters())
        ['segment.offset.var', 'activity.ar.noise_var', 'noise_var']
    """

    segment: Stack
    activity: Stack
    noise_var: Parameter | None
    noise_cov: Parameter | None
    offset: Fixed | Float[AnyArray, " P"] | None
    regression: Fixed | Float[AnyArray, "P C"] | None
    channels: tuple[str, ...] | None = eqx.field(static=True)
    observation: Observed = eqx.field(default=None, metadata={"later": True})

    def __init__(
        self,
        channels: int | Sequence[str],
        *,
        segment: Component | Sequence[Component],
        activity: Component | Sequence[Component] = (),
        noise_var: Setting | None = None,
        noise_cov: Setting | None = None,
        offset: Setting | None = None,
        regression: Setting | None = None,
        observation: Observation | Sequence[Observation | None] | None = None,
    ) -> None:
        count, self.channels = count_and_names(channels)
        self.segment = Stack("segment", segment, channels)
        self.activity = Stack("activity", activity, channels)
        if not self.segment.states:
            raise InputError("segment needs a component: without one, nothing can change")
        self.noise_var = self.noise_cov = None
        self.observation = as_observed(observation, count)
        gaussian = gaussian_channels(self.observation, count)
        if self.observation is not None and noise_cov is not None:
            raise InputError("noise_cov cannot go with an observation: give noise_var")
        if not gaussian:
            if noise_var is not None:
                raise InputError(
                    "noise_var cannot go with an observation in every channel. For more variation, "
                    "use NegativeBinomial, or give the activity a component"
                )
        elif noise_cov is None:
            self.noise_var = variance("noise_var", _for_noisy(noise_var, gaussian, count))
        elif noise_var is None:
            self.noise_cov = covariance("noise_cov", noise_cov, count)
        else:
            raise InputError("give noise_var or noise_cov, not both")
        self.offset = None if offset is None else _for_each("offset", offset, count)
        self.regression = None if regression is None else _regression(regression, count)

    def system(self) -> System:
        noise_cov = _value(self.noise_cov)
        if noise_cov is None:
            eye = np.eye(self.segment.channel_count)
            noisy = eye[gaussian_channels(self.observation, len(eye))]
            noise_cov = noisy.T @ (_value(self.noise_var)[:, None] * noisy) if len(noisy) else None
        return System(
            self.segment.process(),
            self.activity.process(),
            noise_cov,
            offset=_value(self.offset),
            regression=_value(self.regression),
            observation=self.observation,
        )

    def parameters(self) -> dict[str, Float[AnyArray, "..."]]:
        """The learned parameters on their natural scale.

        Returns:
            A dict of arrays. A component's are keyed as in `segment.trend.slope_var`, and the
            model's own as its arguments are.
        """
        own = {
            key: getattr(self, key)
            for key in ("noise_var", "noise_cov", "offset", "regression", "observation")
        }
        return self.segment.parameters() | self.activity.parameters() | natural_values(own)


def _value(field: Parameter | AnyArray) -> AnyArray:
    return field.value if isinstance(field, Parameter) else field


def _for_each(name: str, setting: Setting, count: int) -> Fixed | Float[AnyArray, " P"]:
    array = by_channel(name, setting)
    if len(array) not in (1, count):
        raise InputError(f"{name} is for {len(array)} channels, but the model has {count}")
    array = library(array).broadcast_to(array, (count,)).copy()
    return Fixed(array) if isinstance(setting, Fixed) else array


def _for_noisy(setting: Setting | None, gaussian: list[int], count: int) -> Setting:
    """The noise of the `gaussian` channels, from one for each of them or of all the channels."""
    if setting is not None and len(array := by_channel("noise_var", setting)) == count:
        array = array[np.array(gaussian)]
        return Fixed(array) if isinstance(setting, Fixed) else array
    return _for_each("noise_var", 1.0 if setting is None else setting, len(gaussian))


def _regression(setting: Setting, count: int) -> Fixed | Float[AnyArray, "P C"]:
    array = unwrap("regression", setting)
    if array.ndim != 2 or len(array) != count:
        raise InputError(f"regression must have shape ({count}, covariates), not {array.shape}")
    return Fixed(array) if isinstance(setting, Fixed) else array
