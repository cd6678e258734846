"""How far an approximate segment model is off on the data at hand.

With a constant hazard, and without wander or one-offs, the exact posterior of the changepoints is
the same whichever way the history is read. An approximation meets the activities in another order
and makes other errors, so the gap between the two readings is about the size of its own.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from jaxcp.inference import chunks
from jaxcp.inference.engine import Engine
from jaxcp.model.data import Activity
from jaxcp.model.hazard import Hazard
from jaxcp.model.system import System
from jaxcp.model.tails import Tails
from jaxcp.model.wrapper import Wrapper, wrapped_system
from jaxcp.segments.choice import choose, family_of
from jaxcp.smc.record import look_back

_TOLERATED = 0.05  # in probability. experiments/counts.py gives the errors that pass unnoticed
_FEWEST_PARTICLES = 32


class _Exchangeable(Wrapper):
    def system(self) -> System:
        return wrapped_system(self.model, self).each(
            lambda one: dataclasses.replace(one, wander=None, tails=Tails())
        )


def depends_on_order(engine: Engine, activities: Activity) -> Iterator[str]:
    if engine.choice.family.approximation is None:
        return
    gaps = _gaps(engine, activities)
    if gaps.max(initial=0.0) > _TOLERATED:
        yield (
            "The approximation is rough on these data: reading them backwards moves a probability "
            f"by {gaps.max():.2f}, at index {gaps.argmax() + 1}, so others may be off by as much. "
            "Give the states realistic variances, or add up neighbouring steps of sparse counts."
        )


def _gaps(engine: Engine, activities: Activity) -> Float[np.ndarray, " N-1"]:
    """Between the two readings' smoothed probabilities of a change."""
    family, hazard = engine.choice.family, engine.hazard
    engine = engine.replace(particles=max(engine.particles, _FEWEST_PARTICLES), resampling="merge")
    if family.wanders or family.tails.one_off:
        model = _Exchangeable(engine.model)
        purpose = engine.purpose(gaps=True)
        engine = engine.replace(
            model=model, choice=choose(family_of(model), engine.choice.length, purpose)
        )
    if hazard.depends_on_delay or len(hazard.coefficients):
        engine = engine.replace(hazard=Hazard(np.clip(hazard.probability, 1e-6, 0.5), learn=False))
        activities = activities._replace(hazard_covariates=activities.hazard_covariates[:, :0])
    forth, back = (
        chunks.from_start(engine, activities.take(slice(None, None, way)))[1] for way in (1, -1)
    )
    return np.abs(look_back(forth).opens[1:] - look_back(back).opens[:0:-1])
