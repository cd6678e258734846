"""What a model's parameters amount to in the units of its channels."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcp.filter.space import Step
from jaxcp.model.data import Activity
from jaxcp.model.equations import Equation, Equations
from jaxcp.model.learned import DIMENSIONAL, flatten, parameter_kinds
from jaxcp.model.structure import Matrices, Structure
from jaxcp.model.system import Model
from jaxcp.segments.gaussian.forms import members_form, regression


class Implied(NamedTuple):
    """What a model says of one activity before any data. Variances are averages over time."""

    mean: Float[Array, "T P"]  # without the offset and the covariates' effect
    variance: Float[Array, "2 P"]  # from the segment's first states, and from everything else
    state_square: Float[Array, " n"]


def typical_size(activities: Activity) -> Float[Array, " C"]:
    """Each covariate's root mean square."""
    return (activities.covariates**2).mean(axis=(0, 1)) ** 0.5


def _by_source(matrices: Matrices, length: int) -> tuple[Array, Float[Array, "T 4 P"], Array]:
    """Each value's mean, its variance by source, and each state's mean square.

    The sources are the segment's first states, their wander, the segment's noise, and the rest.
    """
    space, m = members_form(matrices, [1.0]), matrices.structure.segment_states
    is_shared = (np.arange(len(space.start.cov)) < m)[None, :, None]
    first, _, later, own = np.eye(4, dtype=bool)[..., None, None]

    def advance(carry: tuple[Array, Array], t: Array) -> tuple[tuple[Array, Array], tuple]:
        (mean, covs), step = carry, Step(*(x[None] for x in space.at(t)))
        seen = step.design @ covs @ step.design.mT + own * step.noise_cov
        square = mean**2 + jnp.diagonal(covs.sum(axis=0))
        now = step.design[0] @ mean, jnp.diagonal(seen, axis1=1, axis2=2), square
        added = np.where(is_shared, later, own) * step.state_cov
        return (step.transition[0] @ mean, step.transition @ covs @ step.transition.mT + added), now

    covs = np.where(is_shared, first, own) * jnp.asarray(space.start.cov)[None]
    if matrices.wander is not None:
        covs = covs.at[1, :m, :m].add(jnp.diag(matrices.wander.var + matrices.wander.scatter_var))
    return jax.lax.scan(advance, (space.start.mean[:, 0], covs), jnp.arange(length))[1]


def implied_by(matrices: Matrices, length: int, covariates: Float[Array, " C"]) -> Implied:
    mean, variance, square = _by_source(matrices.at(covariates), length)
    first, others = variance[:, 0], variance[:, 1:].sum(axis=1)
    return Implied(mean, jnp.stack([first, others]).mean(axis=1), square.mean(axis=0))


def members_variances(matrices: Matrices, length: int) -> tuple[Array, Array, Array]:
    """Each value's variance from what its segment shares and from the rest, and its mean."""
    mean, variance, _ = _by_source(matrices, length)
    offset = regression(matrices, jnp.zeros((length, matrices.structure.covariates)))
    return variance[:, 0] + variance[:, 2], variance[:, 3], mean + offset


def natural_steps(model: Model, structure: Structure, activities: Activity) -> Float[Array, " D"]:
    """See `Family.natural_steps`. A step moves no entry of the matrices by more than its unit."""
    point, rebuild = flatten(model)
    (quantities,) = np.nonzero(parameter_kinds(model) == DIMENSIONAL)
    if not len(quantities):
        return jnp.ones_like(point)
    matrices = Matrices.of(model, structure)
    units = _entry_units(matrices, activities)
    usual = typical_size(activities)
    _, change = jax.linearize(
        lambda x: Matrices.of(rebuild(x), structure).at(usual).equations, point
    )

    def size(index: Array) -> Float[Array, ""]:
        moved = jax.tree.leaves(change(jnp.zeros_like(point).at[index].set(1.0)))
        pairs = zip(moved, jax.tree.leaves(units), strict=True)
        return jnp.stack([_largest(entries, unit) for entries, unit in pairs]).max()

    sizes = jax.lax.map(size, quantities)
    usable: Bool[Array, " D"] = jnp.isfinite(sizes) & (sizes > 0)
    return jnp.ones_like(point).at[quantities].set(jnp.where(usable, 1 / sizes, 1.0))


def _largest(entries: Float[Array, "*T r c"], unit: Float[Array, "r c"]) -> Float[Array, ""]:
    unit = jnp.broadcast_to(unit, entries.shape)
    return jnp.where(unit > 0, jnp.abs(entries) / unit, 0.0).max(initial=0.0)


def _entry_units(matrices: Matrices, activities: Activity) -> Equations:
    """A coefficient's unit is the spread of its response over that of its regressor."""
    inputs = typical_size(activities)
    implied = implied_by(matrices, activities.values.shape[1], inputs)
    m, one = matrices.structure.segment_states, jnp.ones(1)
    channels, states = jnp.sqrt(implied.variance.sum(axis=0)), jnp.sqrt(implied.state_square)

    def units(equation: Equation, response: Array, regressors: Array) -> Equation:
        noise = jnp.sqrt(jnp.diagonal(equation.cov, axis1=-2, axis2=-1))
        noise = noise.mean(axis=0) if noise.ndim > 1 else noise
        return Equation(response[:, None] / regressors[None, :], jnp.outer(noise, noise))

    responses = (channels, states[:m], states[m:], states[:m], states[m:])
    regressors = (jnp.concatenate([states, one, inputs]), states[:m], states, one, one)
    return Equations(*map(units, matrices.equations, responses, regressors))
