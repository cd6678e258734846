"""Whether float32 can hold a model's first states beside its noise.

A filter subtracts what the first samples teach from the initial covariance. If that is far larger
than the noise, what is left is mostly rounding error.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray, is_traced
from jaxcp.model.equations import Equations

LARGEST_RATIO = 1e5
_STEPS = 3  # enough for a slope to show


def initial_ratio(equations: Equations) -> Float[AnyArray, ""]:
    """The largest variance that the first states give a channel, over that of its noise."""
    xp: Any = jnp if is_traced(equations) else np
    observation, segment, activity, segment_start, activity_start = equations
    m, k = len(segment_start.cov), len(activity_start.cov)

    def timed(matrix: AnyArray) -> AnyArray:
        return matrix if matrix.ndim == 3 else matrix[None]

    design, start, noise = timed(observation.coefficients), [], [timed(observation.cov)]
    for load, transition, first, shocks in (
        (design[..., :m], segment.coefficients, segment_start.cov, segment.cov),
        (design[..., m : m + k], activity.coefficients[..., m:], activity_start.cov, activity.cov),
    ):
        for _ in range(_STEPS):
            start.append(load @ first[None] @ load.mT)
            noise.append(load @ timed(shocks) @ load.mT)
            load = load @ timed(transition)
    above, below = (xp.diagonal(sum(x), axis1=1, axis2=2) for x in (start, noise))
    return xp.max(xp.where(below > 0, above / _STEPS / xp.where(below > 0, below, 1.0), 0.0))


def check_ratio(ratio: float) -> None:
    if ratio > LARGEST_RATIO:
        raise InputError(
            f"the model's initial covariance is {ratio:.2g} times its noise, which is too large "
            f"for float32 (the limit is {LARGEST_RATIO:.0e}): use float64, or a smaller initial_cov"
        )
