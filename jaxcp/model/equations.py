"""A system restated as five regressions, the form that filtering and learning work on."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from jaxcp.model.arrays import AnyArray, to_device
from jaxcp.model.system import System


class Equation(NamedTuple):
    """response = coefficients @ regressors + N(0, cov); either may vary over time."""

    coefficients: Float[AnyArray, "*T rows columns"]
    cov: Float[AnyArray, "*T rows rows"]


class Equations(NamedTuple):
    """The complete-data model. The comments give each equation's regressors."""

    observation: Equation  # segment states, activity states, 1, covariates
    segment: Equation  # segment states
    activity: Equation  # segment states, activity states
    segment_start: Equation  # 1
    activity_start: Equation  # 1


def side_by_side(*blocks: Float[AnyArray, "*T rows _"]) -> Float[AnyArray, "*T rows columns"]:
    """Join matrices horizontally, repeating over time those that do not vary if any does."""
    leading = jnp.broadcast_shapes(*(block.shape[:-2] for block in blocks))
    return jnp.concatenate([jnp.broadcast_to(b, leading + b.shape[-2:]) for b in blocks], axis=-1)


def equations_of(system: System) -> Equations:
    system = to_device(system)
    segment, activity = system.segment, system.activity
    observed = side_by_side(
        segment.design, activity.design, system.offset[..., None], system.regression
    )
    return Equations(
        observation=Equation(observed, system.noise_cov),
        segment=Equation(segment.transition, segment.noise_cov),
        activity=Equation(side_by_side(system.coupling, activity.transition), activity.noise_cov),
        segment_start=Equation(segment.initial_mean[:, None], segment.initial_cov),
        activity_start=Equation(activity.initial_mean[:, None], activity.initial_cov),
    )
