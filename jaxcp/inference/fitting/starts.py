"""Starting points and floors in the data's own units, for any linear Gaussian model.

A parameter counts as a variance if it is learned as a logarithm and the channels' variance grows
with it. It is *balanced* when it alone accounts for half of what the data show.
"""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcp.compiling.compiled import compiled_quickly
from jaxcp.inference.engine import Engine
from jaxcp.inference.fitting.spread import numpy_for, roughness, square_and_variance
from jaxcp.model.arrays import AnyArray, is_traced, to_device, to_host
from jaxcp.model.data import Activity
from jaxcp.model.floors import with_floors_below
from jaxcp.model.learned import DIMENSIONLESS, LOGARITHM, MadeFromData, flatten, parameter_kinds
from jaxcp.model.structure import Matrices, Structure, structure_of
from jaxcp.segments.choice import family_of
from jaxcp.segments.gaussian.forms import regression
from jaxcp.segments.gaussian.units import implied_by, typical_size

Point = Float[AnyArray, " D"]

_OFF_SCALE = 100.0  # a ratio of variances
_COLLAPSED = math.log(300.0)
_FLOOR = math.log(1e-8)


class Starts(NamedTuple):
    """Points as `flatten((model, hazard))` gives them."""

    first: Point
    balanced: Point  # against the data's variance
    tight: Point  # against their roughness, which leaves more to changes; coefficients mirrored
    floor: Point  # -inf for what is not a variance
    own: tuple[Point, ...] = ()  # further starts that the model proposes

    @classmethod
    def only(cls, given: Point, own: tuple[Point, ...] = ()) -> "Starts":
        return cls(given, given, given, np.full(len(given), -np.inf), own)

    def others(self, found: Point) -> tuple[Float[AnyArray, "n D"], Bool[AnyArray, " n"]]:
        """Where to start again, and which of those places are far from all that were tried.

        The likelihood is level in a tiny variance, so none comes back of itself.
        """
        xp = numpy_for((self, found))
        collapsed = xp.isfinite(self.floor) & (found < self.tight - _COLLAPSED)
        points = [self.first, found, xp.where(collapsed, self.tight, found)]
        points += [self.balanced, self.tight]
        is_new = [xp.asarray(True)] * 2
        for point in points[2:]:
            pairs = zip(points, is_new, strict=False)
            near = [tried & (abs(point - other) <= 1).all() for other, tried in pairs]
            is_new.append(~xp.stack(near).any())
        is_new = is_new[:1] * len(self.own) + is_new[2:]
        return xp.stack([*self.own, *points[2:]]), xp.stack(is_new)


def adapted(engine: Engine, activities: Activity) -> tuple[Engine, Starts]:
    """The engine with floors that suit the data, and where its searches should start.

    The first start is the model's own, unless that is far off the data's scale and has no prior.
    """
    signals = engine.choice.family.as_signals(engine.model, activities)
    if isinstance(engine.model, MadeFromData) or signals is None:
        others = engine.model.other_starts() if isinstance(engine.model, MadeFromData) else []
        own = tuple(np.asarray(start_of(engine.replace(model=model))) for model in others)
        return engine, Starts.only(np.asarray(start_of(engine), float), own)
    rough = roughness(signals)
    model = with_floors_below(engine.model, float(np.min(rough, initial=np.inf, where=rough > 0)))
    if model is not engine.model:
        choice = dataclasses.replace(engine.choice, family=family_of(model))
        engine = engine.replace(model=model, choice=choice)
    return engine, _on_scale(engine, np.asarray(start_of(engine), float), signals)


def traced_starts(engine: Engine, activities: Activity) -> Starts:
    """The starts of `adapted`, or just the model's own where those need concrete values."""
    given = flatten((engine.model, engine.hazard))[0]
    is_gaussian = engine.model.is_linear_gaussian and not engine.choice.family.inputs.supports
    if isinstance(engine.model, MadeFromData) or not is_gaussian:
        return Starts.only(given)
    return _on_scale(engine, given, activities)


def _on_scale(engine: Engine, given: Point, activities: Activity) -> Starts:
    xp, kinds = numpy_for((given, activities)), parameter_kinds(engine.model)
    logarithms, coefficients = (
        np.pad(kinds == kind, (0, len(given) - len(kinds))) for kind in (LOGARITHM, DIMENSIONLESS)
    )
    if not logarithms.any():
        return Starts.only(given)
    about = engine, structure_of(engine.model), typical_size(activities)

    def probes(points: list[Point], *targets: tuple) -> _Probe:
        """Each of the `targets` has the two variances, by channel, that its point is held to."""
        stacks = xp.stack(points), 1 / xp.asarray(targets)
        if is_traced(stacks):
            return jax.vmap(lambda *one: _probe(*about, *one))(*stacks)
        each = [to_host(_compiled_probe(*about, *one)) for one in zip(*stacks, strict=True)]
        return jax.tree.map(lambda *parts: np.stack(parts), *each)

    rough = roughness(activities)
    implied = jax.tree.map(lambda x: x[0], probes([given], (xp.ones_like(rough),) * 2))
    effect = xp.einsum("ntc,ctp->ntp", activities.covariates, implied.effects)
    square, variance = square_and_variance(activities, implied.mean[None] + effect)
    varies = rough > 0
    variance = xp.where(varies, xp.maximum(variance, rough), square)
    rough = xp.where(varies, rough, square)

    targets = (square, variance), (square, variance), (square, rough), (rough, rough)
    share, doubled, *closer = probes([given, given + logarithms, given, given], *targets).share
    with np.errstate(all="ignore"):
        is_variance = logarithms & (share > 0) & xp.isfinite(doubled) & (doubled > 1.5 * share)
        power = xp.where(doubled > 5 * share, 2.0, 1.0)  # 2 for a standard deviation
        balanced, tight, least = (
            xp.where(is_variance, given - xp.log(2 * own / power) / power, given)
            for own in (share, *closer)
        )
        first, other = implied.variance
        too_small = (first + other < square / _OFF_SCALE) | (other < rough / _OFF_SCALE)
    is_off = (is_variance & (share > _OFF_SCALE)).any() | (too_small & varies).any()
    is_off &= probes([balanced], targets[0]).log_prior[0] == implied.log_prior
    floor = xp.where(is_variance, least + _FLOOR / power, -np.inf)
    tight = xp.where(coefficients, -given, tight)
    return Starts(xp.where(is_off, balanced, given), balanced, tight, floor)


@compiled_quickly
def start_of(engine: Engine) -> Float[Array, " D"]:
    return flatten((engine.model, engine.hazard))[0]


class _Probe(NamedTuple):
    mean: Float[AnyArray, "T P"]
    effects: Float[AnyArray, "C T P"]
    variance: Float[AnyArray, "2 P"]
    share: Float[AnyArray, " D"]  # the derivative of the weighted variances
    log_prior: Float[AnyArray, ""]


def _probe(
    engine: Engine, structure: Structure, usual: Array, point: Point, weights: AnyArray
) -> _Probe:
    length = engine.choice.length

    def total(point: Array) -> tuple[Array, tuple]:
        model, _ = engine.unpack(point)
        matrices = Matrices.of(model, structure)
        implied = implied_by(matrices, length, to_device(usual))
        return jnp.sum(weights * implied.variance), (matrices, implied, model.log_prior())

    share, (matrices, implied, prior) = jax.grad(total, has_aux=True)(to_device(point))
    count = structure.covariates
    each = jnp.broadcast_to(jnp.eye(count)[:, None], (count, length, count))
    mean = implied.mean + regression(matrices, jnp.zeros((length, count)))
    return _Probe(mean, regression(matrices, each, intercept=0.0), implied.variance, share, prior)


_compiled_probe = compiled_quickly(_probe)
