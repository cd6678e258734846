"""Whether a simulated replicate's 95% bands and intervals hold the truth.

Bands are given the true segmentation. A trend is at the history's mean covariates, and a segment's
curve at its own.
"""

from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcp.inference.engine import Engine, State
from jaxcp.inference.fitting.uncertainty import Intervals
from jaxcp.inference.results.detection import Detection
from jaxcp.inference.results.segments import FEW_PARTICLES, curve_of, segment_of
from jaxcp.inference.results.trend import forward_pass, trend_after
from jaxcp.model.arrays import AnyArray, select
from jaxcp.model.data import Activity
from jaxcp.model.system import AnyModel
from jaxcp.segments.choice import family_of
from jaxcp.study import metrics
from jaxcp.study.draws import Drawn, Keys, Simulator
from jaxcp.study.scores import Measure, Scored, entries

Curves: TypeAlias = Float[AnyArray, "N T P"]


class Bands(NamedTuple):
    """What the device finds, of which the host makes bands."""

    moments: Any  # each segment's curve, or the forward pass of a trend
    covariates: Float[AnyArray, "T C"]  # the history's mean
    truth: Curves


def why_no_bands(model: AnyModel, truth: AnyModel) -> tuple[str, ...]:
    """A sentence, if there is no true curve that the model's bands are meant to hold."""
    family = family_of(model)
    if not family.models_curves:
        reason = f"those of {type(model).__name__} do not describe a curve in every direction"
    elif not truth.is_linear_gaussian:
        reason = f"{type(truth).__name__} cannot be simulated without its noise"
    elif family.inputs.covariates and family.tails.heavy and not family.wanders:
        reason = "heavy tails weight the covariates at which a segment's curve is given"
    else:
        return ()
    return (f"The coverage of bands is left out: {reason}.",)


def true_curves(noiseless: Simulator, keys: Keys, drawn: Drawn, wanders: bool) -> Curves:
    """The activities without their noise, at the covariates that their bands are for."""
    group = jnp.cumsum(drawn.is_changepoint) * (not wanders)
    sums, counts = (
        jax.ops.segment_sum(x, group, len(group) + 1)[group]
        for x in (drawn.covariates, jnp.ones((len(group), 1, 1)))
    )
    return noiseless.draw(keys, sums / counts).values


def on_device(
    engine: Engine, activities: Activity, drawn: Drawn, noiseless: Simulator, keys: Keys
) -> Bands:
    wanders, opens = engine.choice.family.wanders, drawn.is_changepoint
    light = engine.replace(paths=None, learning=None)
    if wanders:
        moments: Any = forward_pass(light.replace(particles=2), activities, opens)
    else:
        moments = _curves(light, activities, opens, noiseless.segments)
    usual = jnp.mean(activities.covariates, axis=0)
    return Bands(moments, usual, true_curves(noiseless, keys, drawn, wanders))


def _curves(engine: Engine, activities: Activity, opens: Bool[Array, " N"], count: int) -> tuple:
    """Of the `count` segments, by one pass that starts afresh wherever one `opens`."""
    engine = engine.replace(hazard=engine.hazard.never(), particles=FEW_PARTICLES).held()
    fresh = engine.initial()
    segments = engine.segments(fresh.parameters)

    def step(carry: tuple[State, State], now: tuple) -> tuple[tuple[State, State], None]:
        (state, ends), (activity, opens, index) = carry, now
        state = select(opens, fresh, state)
        state = engine.step(state, activity, segments, segments.prepare(activity))[0]
        return (state, jax.tree.map(lambda x, last: x.at[index].set(last), ends, state)), None

    start = fresh, jax.vmap(lambda: fresh, axis_size=count)()
    (_, ends), _ = jax.lax.scan(step, start, (activities, opens, jnp.cumsum(opens) - 1))
    return jax.vmap(lambda state: curve_of(engine, state))(ends)


def limits_of(bands: Bands, engine: Engine, drawn: Drawn) -> tuple[Curves, Curves]:
    """Each activity's band, from what `on_device` found under this engine."""
    opens = drawn.is_changepoint
    if engine.choice.family.wanders:
        return trend_after(engine, bands.moments, opens, bands.covariates).band()
    edges = [*np.flatnonzero(opens).tolist(), len(opens)]
    each = [
        segment_of(engine, span, *jax.tree.map(lambda x, s=s: x[s], bands.moments))
        for s, span in enumerate(map(slice, edges, edges[1:]))
    ]
    return _by_activity(each, opens)


def limits_in(detection: Detection, drawn: Drawn) -> tuple[Curves, Curves]:
    """The same from a detection."""
    starts = np.flatnonzero(drawn.is_changepoint).tolist()
    if detection.wanders:
        return detection.trend(starts).band()
    return _by_activity(detection.segments(starts), drawn.is_changepoint)


def _by_activity(segments: list, opens: Bool[np.ndarray, " N"]) -> tuple[Curves, Curves]:
    lower, upper = np.stack([s.band() for s in segments], axis=1)[:, np.cumsum(opens) - 1]
    return lower, upper


def of_bands(lower: Curves, upper: Curves, truth: Curves, drawn: Drawn) -> Scored:
    """For each activity that is no one-off. Segments count equally."""
    segment = np.cumsum(drawn.is_changepoint) - 1
    members = [(segment == s) & ~drawn.is_one_off for s in np.unique(segment[~drawn.is_one_off])]
    if members:
        held = [metrics.coverage(truth[each], lower[each], upper[each]) for each in members]
        widths = [np.mean(upper[each] - lower[each]) for each in members]
        yield Measure("band", None, "coverage"), float(np.mean(held))
        yield Measure("band", None, "width"), float(np.mean(widths))


def of_intervals(intervals: Intervals, truth: AnyModel) -> Scored:
    """For each fitted parameter that the truth has too, under the same name and in that shape."""
    for name, value in truth.parameters().items() if intervals else ():
        if name in intervals and np.shape(intervals[name][0]) == np.shape(value):
            lower, upper = intervals[name]
            is_undefined = np.isnan(lower) | np.isnan(upper)
            held = np.where(is_undefined, np.nan, (lower <= value) & (value <= upper))
            for metric, score in entries("coverage", {name: held}):
                yield Measure("interval", None, metric), score
