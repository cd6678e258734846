"""What keeps a linear Gaussian model able to see changes: the variance of what segments share."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcp.compiling.compiled import compiled_quickly
from jaxcp.model.equations import Equation, Equations
from jaxcp.model.learned import flatten
from jaxcp.model.structure import FREE, Matrices, Structure
from jaxcp.segments.abilities import batch_of_one
from jaxcp.segments.gaussian.expected import expected_log_density
from jaxcp.segments.gaussian.units import members_variances

# The least sum, over an activity's values, of a change's variance over their own; and the least
# ratio between the variances of two kinds of regime that differ.
_FAINTEST, _OTHER_KIND = 0.25, 1.2


def _each_kind(model: Any, structure: Structure) -> Matrices:
    matrices = Matrices.of(model, structure)
    return matrices.kinds or batch_of_one(matrices)


def one_segment(start: Any, model: Any, structure: Structure) -> Float[Array, ""]:
    """The expected log-density under `model` of the first states of a segment from `start`.

    A parameter that another equation has too is taught by every step, and is left free.
    """
    if not any((pattern.marks == FREE).any() for pattern in structure.patterns.segment_start):
        return jnp.zeros(())
    origin, rebuild = flatten(start)

    def first_states(point: Array) -> tuple[Equation, Equations]:
        equations = _each_kind(rebuild(point), structure).equations
        return equations.segment_start, equations._replace(segment_start=None)  # type: ignore[arg-type]

    def mixed(point: Array) -> Float[Array, ""]:
        """Any sum in which no two entries cancel."""
        others = jax.tree.leaves(first_states(point)[1])
        return sum(jnp.sum(x.ravel() * np.sqrt(2.0 + np.arange(x.size))) for x in others)  # type: ignore[return-value]

    point = jnp.where(jax.grad(mixed)(origin) == 0, flatten(model)[0], origin)
    drawn, judged = (first_states(x)[0] for x in (origin, point))
    return expected_log_density(drawn, judged) / len(drawn.cov)


def is_blind(
    model: Any, structure: Structure, length: int, noise_at: Callable[[np.ndarray], Any]
) -> bool:
    """Whether all its segments would look alike.

    `noise_at` gives the variance that the matrices leave out, from the means (kinds, T, P).
    """
    shared, own, mean = map(np.asarray, _variances(model, structure, length))
    own = own + noise_at(mean)
    with np.errstate(divide="ignore", invalid="ignore"):
        signal = np.nansum((shared + np.ptp(mean, axis=0) ** 2) / own, axis=(1, 2)).max()
        differ = (own.max(axis=0) > _OTHER_KIND * own.min(axis=0)).any()
    return bool(signal < _FAINTEST and not differ)


@compiled_quickly
def _variances(model: Any, structure: Structure, length: int) -> tuple[Array, Array, Array]:
    return jax.vmap(lambda kind: members_variances(kind, length))(_each_kind(model, structure))
