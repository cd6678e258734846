"""Describing the segments of a chosen segmentation."""

import dataclasses

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, Int

from jaxcp.filter.curve import typical_curve
from jaxcp.inference import chunks
from jaxcp.inference.engine import Engine, Record, State
from jaxcp.model.arrays import AnyArray, to_host
from jaxcp.model.data import Activity
from jaxcp.model.structure import Matrices
from jaxcp.smc.sample import half_width


@dataclasses.dataclass(frozen=True, eq=False)
class Segment:
    """The activities `start` to `stop - 1`, and the smoothed curve that they share."""

    start: int
    stop: int
    mean: Float[np.ndarray, "T P"]
    cov: Float[np.ndarray, "T P P"]

    def band(
        self, level: float = 0.95
    ) -> tuple[Float[np.ndarray, "T P"], Float[np.ndarray, "T P"]]:
        """Pointwise credible limits for the curve, which a single activity will often exceed."""
        variance = np.maximum(np.diagonal(self.cov, axis1=-2, axis2=-1), 0.0)
        width = half_width(level) * np.sqrt(variance)
        return self.mean - width, self.mean + width


def _spans(changepoints: Int[np.ndarray, " changes"], count: int) -> list[slice]:
    return list(map(slice, [0, *changepoints.tolist()], [*changepoints.tolist(), count]))


def _as_one_segment(engine: Engine, activities: Activity) -> tuple[State, Record]:
    """With no hazard to speak of, the first particle keeps all the weight. Nothing recompiles."""
    never = eqx.tree_at(lambda e: e.hazard.log_odds.raw, engine, np.array(-1e30))
    never = never.replace(resampling="deterministic")
    return chunks.run(never, chunks.start(never, activities), activities)


@eqx.filter_jit
def _curve(engine: Engine, state: State) -> tuple[AnyArray, AnyArray]:
    slot = state.particles.log_weight.argmax()
    pool = jax.tree.map(lambda x: x[slot], state.particles.pool)
    return typical_curve(Matrices.of(engine.model, engine.structure), pool)


def describe(
    engine: Engine, activities: Activity, changepoints: Int[np.ndarray, " changes"]
) -> list[Segment]:
    engine, segments = engine.replace(paths=False, lookahead=None), []
    for span in _spans(changepoints, len(activities.values)):
        state, _ = _as_one_segment(engine, activities.take(span))
        segments.append(Segment(span.start, span.stop, *to_host(_curve(engine, state))))
    return segments


def innovations(
    engine: Engine, activities: Activity, changepoints: Int[np.ndarray, " changes"]
) -> Float[np.ndarray, "N T P"]:
    engine = engine.replace(paths=True, lookahead=None)
    spans = _spans(changepoints, len(activities.values))
    paths = (_as_one_segment(engine, activities.take(span))[1].path for span in spans)
    return np.concatenate([path.innovation for path in paths if path is not None])
