"""A system restated as five regressions, the form that filtering and learning work on."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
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


def blocks(xp: Any, rows: list[list[AnyArray]]) -> AnyArray:
    """`block`, for matrices of which some may have a time axis."""
    leading = np.broadcast_shapes(*(block.shape[:-2] for row in rows for block in row))
    full = [[xp.broadcast_to(block, leading + block.shape[-2:]) for block in row] for row in rows]
    return xp.concatenate([xp.concatenate(row, axis=-1) for row in full], axis=-2)


def equations_of(system: System) -> Equations:
    system = to_device(system)
    segment, activity = system.segment, system.activity
    observed = [segment.design, activity.design, system.offset[..., None], system.regression]
    moved = [system.coupling, activity.transition]
    return Equations(
        observation=Equation(blocks(jnp, [observed]), system.noise_cov),
        segment=Equation(segment.transition, segment.noise_cov),
        activity=Equation(blocks(jnp, [moved]), activity.noise_cov),
        segment_start=Equation(segment.initial_mean[:, None], segment.initial_cov),
        activity_start=Equation(activity.initial_mean[:, None], activity.initial_cov),
    )
