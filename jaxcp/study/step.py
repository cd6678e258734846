"""The device's share of a study: everything from a replicate's history to its estimates."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxcp.compiling.in_turn import in_turn
from jaxcp.inference.engine import Engine
from jaxcp.inference.fitting.on_device import Method, Optimum, analysed, at_point, optimum
from jaxcp.inference.fitting.starts import Starts
from jaxcp.model.arrays import AnyArray
from jaxcp.model.data import Activity, as_activities
from jaxcp.model.hazard import Hazard
from jaxcp.smc.record import best_segmentation, look_back, moved_in_all
from jaxcp.study import coverage
from jaxcp.study.coverage import Bands
from jaxcp.study.draws import Drawn, Keys, Simulator


class Outcome(NamedTuple):
    """What one replicate gave."""

    estimates: dict[str, Float[AnyArray, "... N"]]
    log_evidence: Float[AnyArray, " N"]
    dropped: Float[AnyArray, " N"]
    moved: Float[AnyArray, ""]
    parameters: dict[str, Float[AnyArray, "..."]]
    hazard: dict[str, Float[AnyArray, "..."]]
    fit: Optimum | None
    planted: Float[AnyArray, "copies N"] | None  # the estimate `recent`
    bands: Bands | None
    final: Engine | None  # at its last parameters, if the host has more to do with them


class Fitting(NamedTuple):
    engine: Engine
    how: Method
    starts: Starts


class Step(eqx.Module):
    """A cell on the device. Cells that differ only in their numbers compile once."""

    engine: Engine
    key: PRNGKeyArray
    fitting: Fitting | None
    rises: Float[AnyArray, "copies N 1 P"] | None  # what is added to each planted copy
    noiseless: Simulator | None  # of the true curves, if bands are to be held against them
    times: tuple[int, ...] = eqx.field(static=True)
    recent: int = eqx.field(static=True)
    keeps_engine: bool = eqx.field(static=True)

    def replicate(self, number: Int[Array, ""], data: Drawn | Activity) -> Outcome:
        keys = Keys.of(self.key, number)
        engine, fit = self.engine.replace(key=keys.resampling), None
        activities = activities_of(data, engine) if isinstance(data, Drawn) else data
        if self.fitting:
            valid, (light, how, starts) = jnp.ones(len(data.values), bool), self.fitting
            fit = in_turn(optimum, light, activities, valid, how, starts)
            engine = at_point(engine, fit.point)
        state, record = analysed(engine, activities)
        hindsight, final = look_back(record), at_point(engine, state.parameters)
        within = jnp.zeros((0, len(data.values)))
        if record.path is not None:
            within = record.path.probability.T[np.array(self.times) - 1]
        estimates = {
            "filtered": record.recent_change(1),
            "recent": record.recent_change(self.recent),
            "smoothed": hindsight.opens,
            "segmentation": best_segmentation(record),
            "within": within,
        }
        bands = None
        if self.noiseless and isinstance(data, Drawn):
            bands = coverage.on_device(final, activities, data, self.noiseless, keys)
        return Outcome(
            estimates,
            record.log_evidence,
            record.dropped,
            moved_in_all(record, hindsight),
            final.model.parameters(),
            learned_of(final.hazard),
            fit,
            None if self.rises is None else self._planted(engine, activities),
            bands,
            eqx.filter(final, eqx.is_array) if self.keeps_engine else None,
        )

    def _planted(self, engine: Engine, activities: Activity) -> Float[Array, "copies N"]:
        def recent(rise: Float[Array, "N 1 P"]) -> Float[Array, " N"]:
            raised = activities._replace(values=activities.values + rise * activities.seen)
            return analysed(engine.replace(paths=None), raised)[1].recent_change(self.recent)

        return jax.vmap(recent)(jnp.asarray(self.rises, float))


def draw(shared: tuple[Simulator, PRNGKeyArray], number: Int[Array, ""]) -> Drawn:
    """It is compiled apart from the `Step`, since many cells share their data."""
    simulator, key = shared
    return simulator.draw(Keys.of(key, number))


def activities_of(drawn: Drawn, engine: Engine) -> Activity:
    family = engine.choice.family
    covariates = drawn.covariates if family.inputs.covariates else None
    activities = as_activities(drawn.values, family.inputs, covariates=covariates)
    return activities._replace(context=family.context(engine.model, activities.seen, None))


def learned_of(hazard: Hazard) -> dict[str, Float[AnyArray, ""]]:
    """Its parameters as single numbers, under names such as `hazard_by_delay[0]`."""
    return {
        f"{name}{list(index) or ''}": array[index]
        for name, array in hazard.parameters().items()
        for index in np.ndindex(array.shape)
    }
