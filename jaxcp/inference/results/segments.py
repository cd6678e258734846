"""Describing the segments of a chosen segmentation."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxcp.compiling.compiled import compiled_quickly
from jaxcp.inference import chunks
from jaxcp.inference.engine import Engine, Paths, State
from jaxcp.inference.results.trend import Trend, band_through, curve_through
from jaxcp.model.arrays import AnyArray, to_host
from jaxcp.model.data import Activity
from jaxcp.segments.family import Response
from jaxcp.smc.reading import half_width
from jaxcp.smc.record import Record

FEW_PARTICLES = 4  # room for a first activity that may be a one-off, and for the newest
_WORTH_COMPILING = 2**22  # numbers that the particles work on for one activity


@dataclasses.dataclass(frozen=True, eq=False)
class Segment:
    """Consecutive activities and the curve that they share. Get them from `Detection.segments`.

    Attributes:
        start: The index of its first activity.
        stop: One past that of its last, as for a slice.
        mean: The curve's posterior mean (T, P).
        cov: Its covariance between the channels at each step (T, P, P).
        exact: False if gaps were filled with guesses, which makes `cov` and the band too narrow; if
            the model is approximate; or if it has no curve, so that this is the data's mean.
        regime: The probability (k,) of each kind of regime, if the model has several.
        signal: With an `observation`, the same on the scale of its signal. The curve itself is then
            the mean of the values at that signal.
    """

    start: int
    stop: int
    mean: Float[np.ndarray, "T P"]
    cov: Float[np.ndarray, "T P P"]
    exact: bool = True
    regime: Float[np.ndarray, " k"] | None = None
    signal: "Segment | None" = None
    _response: Response | None = None

    def _through(self, response: Response | None) -> "Segment":
        if response is None:
            return self
        mean, cov = curve_through(response, self.mean, self.cov)
        return dataclasses.replace(self, mean=mean, cov=cov, signal=self, _response=response)

    def band(
        self, level: float = 0.95
    ) -> tuple[Float[np.ndarray, "T P"], Float[np.ndarray, "T P"]]:
        """Pointwise credible limits for the curve, which a single activity will often exceed.

        Args:
            level: The probability between them.

        Returns:
            The lower and the upper limit, each of shape (T, P).
        """
        curve = self.signal or self
        variance = np.maximum(np.diagonal(curve.cov, axis1=-2, axis2=-1), 0.0)
        return band_through(self._response, curve.mean, half_width(level) * np.sqrt(variance))


def _spans(changepoints: Int[np.ndarray, " changes"], count: int) -> list[slice]:
    return list(map(slice, [0, *changepoints.tolist()], [*changepoints.tolist(), count]))


def _as_one_segment(engine: Engine, activities: Activity) -> tuple[State, Record]:
    """With no hazard to speak of, the first particle keeps all the weight."""
    never = engine.replace(hazard=engine.hazard.never()).held()
    return chunks.from_start(never.replace(paths=engine.paths), activities)


def curve_of(engine: Engine, state: State) -> tuple[AnyArray, ...]:
    """The mean, the covariance and the kinds of regime of its likeliest particle."""
    slot = state.particles.log_weight.argmax()
    summary = jax.tree.map(lambda x: x[slot], state.particles.summary)
    segments = engine.held().segments(state.parameters)
    regime = jnp.exp(segments.log_kinds(summary)) if engine.choice.family.kinds else None
    return *segments.curve(summary), regime


_curve = compiled_quickly(curve_of)


def segment_of(
    engine: Engine, span: slice, mean: AnyArray, cov: AnyArray, regime: AnyArray
) -> Segment:
    """From what `curve_of` gave."""
    family, kind = engine.choice.family, 0 if regime is None else int(regime.argmax())
    exact = engine.choice.is_exact and family.models_curves
    found = Segment(span.start, span.stop, mean, cov, exact, regime)
    return found._through(family.response(engine.model, kind))


def describe(
    engine: Engine, activities: Activity, changepoints: Int[np.ndarray, " changes"]
) -> list[Segment]:
    """Unless its particles are costly, this uses the code that `detect` compiled."""
    segments = []
    if engine.particles * engine.choice.size > _WORTH_COMPILING:
        engine = engine.replace(particles=FEW_PARTICLES)
    for span in _spans(changepoints, len(activities.values)):
        state, _ = _as_one_segment(engine, activities.take(span))
        segments.append(segment_of(engine, span, *to_host(_curve(engine, state))))
    return segments


def along(trend: Trend, changepoints: Int[np.ndarray, " changes"]) -> list[Segment]:
    def at(span: slice) -> Segment:
        n = (span.start + span.stop) // 2
        regime = trend.regime[n] if trend.regime.shape[1] > 1 else None
        found = Segment(span.start, span.stop, *trend.signal.at(n), trend.exact, regime)
        return found._through(trend.response)

    return list(map(at, _spans(changepoints, len(trend.states))))


def innovations(
    engine: Engine, activities: Activity, changepoints: Int[np.ndarray, " changes"]
) -> Float[np.ndarray, "N T P"]:
    engine = engine.replace(paths=Paths(), particles=FEW_PARTICLES)
    spans = _spans(changepoints, len(activities.values))
    paths = (_as_one_segment(engine, activities.take(span))[1].path for span in spans)
    return np.concatenate([path.innovation for path in paths if path is not None])
