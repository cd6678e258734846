"""Standard errors from the curvature of the likelihood, and the parameters that have none.

The host asks only for the gradients that it turns out to need. Traced code takes them all.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxcp.inference.engine import Engine
from jaxcp.inference.fitting.climb import Coordinates
from jaxcp.inference.fitting.objective import Objective
from jaxcp.inference.fitting.spread import numpy_for
from jaxcp.inference.fitting.starts import Point
from jaxcp.model.arrays import AnyArray, to_host
from jaxcp.smc.reading import half_width

ValueAndGradient = Callable[[AnyArray], tuple[AnyArray, AnyArray]]
"""An unconstrained vector to the objective's value and gradient there."""

Named = dict[str, AnyArray]
Intervals = dict[str, tuple[Float[AnyArray, "..."], Float[AnyArray, "..."]]]

BOUNDARY, UNIDENTIFIED = "at a boundary", "not identified"

_STEP = 1e-5
_FLAT = 0.02  # curvature below which a coordinate is probed for a boundary
_FAR = 30.0  # a move that takes a logarithm or a logit all the way to its limit
_SINGULAR = 1e-6  # an eigenvalue of the normalised Hessian below this is a flat direction


class Uncertainty(NamedTuple):
    standard_errors: Named
    at_boundary: Named  # a flag for each parameter
    unidentified: Named  # likewise
    shortfall: Float[AnyArray, ""]  # what a Newton step would gain; infinite away from a maximum
    moves: Named  # (..., D): the likeliest to raise an entry by its error

    @classmethod
    def unknown(cls, settled: Bool[AnyArray, ""]) -> "Uncertainty":
        """Without the curvature there is only the search's own word."""
        return cls({}, {}, {}, numpy_for(settled).where(settled, 0.0, np.nan), {})

    @property
    def problems(self) -> dict[str, str]:
        return {
            name: BOUNDARY if self.at_boundary[name] else UNIDENTIFIED
            for name in self.standard_errors
            if self.at_boundary[name] or self.unidentified[name]
        }


def _agree(sides: Float[AnyArray, "2 D"]) -> Bool[AnyArray, ""]:
    norm = numpy_for(sides).linalg.norm
    return norm(sides[0] - sides[1]) < 0.01 * norm(sides, axis=1).max()


def _row(sides: Float[AnyArray, "2 D"], further: Float[AnyArray, " D"]) -> Float[AnyArray, " D"]:
    """Of minus the Hessian, by differences of the exact gradient.

    The gradient jumps a little where other particles are merged. If the differences on the two
    sides disagree, one has crossed such a place, and the next difference along shows which.
    """
    xp = numpy_for(sides)
    nearer = sides[xp.linalg.norm(sides - further[None], axis=1).argmin()]
    return xp.where(_agree(sides), sides.mean(axis=0), nearer) / _STEP


def _is_boundary(falls: Float[AnyArray, "2 *D"]) -> Bool[AnyArray, "*D"]:
    """Whether the objective is level towards one limit of a coordinate and falls the other way."""
    falls = numpy_for(falls).nan_to_num(falls, nan=np.inf)
    return (falls.min(axis=0) < 0.1) & (falls.max(axis=0) > 1.0)


def assess(objective: ValueAndGradient, point: Point, jacobians: Named) -> Uncertainty:
    """The uncertainty of each named parameter, given its Jacobian in `point`."""
    (top, centre), rows, boundary = objective(point), [], []
    for index, axis in enumerate(np.eye(len(point))):
        ahead = objective(point + _STEP * axis)[1]
        sides = np.array([centre - ahead, objective(point - _STEP * axis)[1] - centre])
        further = sides[0] if _agree(sides) else ahead - objective(point + 2 * _STEP * axis)[1]
        rows.append(_row(sides, further))
        falls = (top - objective(point + side * _FAR * axis)[0] for side in (1, -1))
        boundary.append(abs(rows[-1][index]) < _FLAT and _is_boundary(np.array(list(falls))))
    return _by_delta_method(np.array(rows), centre, np.array(boundary, bool), jacobians)


def _traced_assess(objective: ValueAndGradient, size: int, jacobians: Named) -> Uncertainty:
    """The same at zero, with one call of the objective to compile."""
    moves = np.kron([[_STEP], [-_STEP], [2 * _STEP], [_FAR], [-_FAR]], np.eye(size))
    values, gradients = jax.lax.map(objective, jnp.pad(moves, [(1, 0), (0, 0)]))
    centre, (ahead, behind, beyond, *_) = gradients[:1], gradients[1:].reshape(5, size, size)
    rows = jax.vmap(_row)(jnp.stack([centre - ahead, behind - centre], axis=1), ahead - beyond)
    falls = values[0] - values[1:].reshape(5, size)[3:]
    boundary = (jnp.abs(jnp.diagonal(rows)) < _FLAT) & _is_boundary(falls)
    return _by_delta_method(rows, centre[0], boundary, jacobians)


def _by_delta_method(
    rows: Float[AnyArray, "D D"], gradient: Point, boundary: Bool[AnyArray, " D"], jacobians: Named
) -> Uncertainty:
    """Coordinates at a boundary are held there. Entries that depend mainly on them, or at all on a
    flat direction, get NaN.
    """
    xp, size = numpy_for(rows), len(rows)
    is_sound = xp.isfinite(rows).all()  # if not, every direction counts as flat
    information, boundary = xp.where(is_sound, (rows + rows.T) / 2, 0.0), boundary & is_sound
    curvature = xp.abs(xp.diagonal(information))
    flat = {name: j.reshape(-1, size) for name, j in jacobians.items()}
    uses = {name: (j != 0).any(axis=0) for name, j in flat.items()}
    held = boundary
    for used in uses.values():  # a singular covariance also loses its hold on some correlations
        held = held | ((curvature < _FLAT) & used & (used & boundary).any())

    scale = xp.where(held, 0.0, 1 / xp.sqrt(xp.where(curvature > 0, curvature, 1.0)))
    values, vectors = xp.linalg.eigh(xp.outer(scale, scale) * information + xp.diag(1.0 * held))
    regular, axes = (values > _SINGULAR)[None], scale[:, None] * vectors
    root = regular * axes / xp.sqrt(xp.maximum(values, _SINGULAR))[None]
    shortfall = xp.sum((gradient @ root) ** 2) / 2 + xp.where(boundary, abs(gradient), 0.0).sum()
    found = Uncertainty(
        {}, {}, {}, xp.where(is_sound & (values.min() >= -1e-3), shortfall, np.inf), {}
    )
    for name, jacobian in flat.items():
        shape, at_boundary = jacobians[name].shape, (uses[name] & boundary).any()
        drift, reach, error = (
            xp.linalg.norm(jacobian @ x, axis=1) for x in (~regular * axes, axes, root)
        )
        adrift = (drift > 1e-2 * reach) | ~is_sound
        pinned = (abs(jacobian) * boundary[None]).sum(axis=1) >= abs(jacobian).sum(axis=1) / 2
        pinned &= jacobian.any(axis=1) | at_boundary
        error = xp.where(adrift | pinned, np.nan, error)
        moves = jacobian @ root @ root.T / xp.where(error == 0, 1.0, error)[:, None]
        found.standard_errors[name] = error.reshape(shape[:-1])[()]
        found.at_boundary[name], found.unidentified[name] = at_boundary, adrift.any()
        found.moves[name] = moves.reshape(shape)
    return found


def _values(engine: Engine, point: Point) -> Named:
    model, hazard = engine.unpack(point)
    return model.parameters() | hazard.parameters()


@eqx.filter_jit
def _jacobians(engine: Engine, point: Point, slopes: Point) -> Named:
    here = jnp.zeros_like(point)
    return jax.jacfwd(lambda move: _values(engine, point + slopes * move))(here)


@eqx.filter_jit
def _intervals(engine: Engine, point: Point, slopes: Point, moves: Named) -> Intervals:
    """An interval's ends are the entry's values 1.96 standard errors away in the search's space."""

    def ends(name: str) -> tuple[AnyArray, AnyArray]:
        def entry(move: Point, index: AnyArray) -> AnyArray:
            return _values(engine, point + slopes * move)[name].ravel()[index]

        own = half_width(0.95) * moves[name].reshape(-1, len(point))
        found = jax.vmap(entry)(jnp.vstack([-own, own]), jnp.tile(jnp.arange(len(own)), 2))
        lower, upper = found.reshape(2, *moves[name].shape[:-1])
        return lower, upper

    return {name: ends(name) for name in moves}


def errors_and_intervals(objective: Objective, point: Point) -> tuple[Uncertainty, Intervals]:
    engine, coordinates, here = objective.engine, objective.around(point), np.zeros_like(point)
    slopes, names = coordinates.slopes(here), engine.model.parameters() | engine.hazard.parameters()
    jacobians = to_host(_jacobians(engine, point, slopes))
    along = functools.partial(objective.along, coordinates)
    found = assess(along, here, {name: jacobians[name] for name in names})
    ends = to_host(_intervals(engine, point, slopes, found.moves))
    return found, {name: (ends[name][0][()], ends[name][1][()]) for name in names}


def traced_errors_and_intervals(
    engine: Engine, along: ValueAndGradient, coordinates: Coordinates
) -> tuple[Uncertainty, Intervals]:
    """The same at the origin of these `coordinates`, in which `along` gives the objective."""
    here = jnp.zeros_like(coordinates.origin)
    point, slopes = coordinates.point(here), coordinates.slopes(here)
    found = _traced_assess(along, len(point), _jacobians(engine, point, slopes))
    return found, _intervals(engine, point, slopes, found.moves)
