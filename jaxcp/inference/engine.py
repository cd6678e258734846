"""The one step that every verb is built on, and its scan over a history. All of it is traceable."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxcp.em.e_step import Increment, e_step
from jaxcp.em.m_step import m_step, without_indefinite
from jaxcp.em.online import Averages, OnlineEM
from jaxcp.em.search import maximise
from jaxcp.em.statistics import hazard_moments, times, zero_statistics
from jaxcp.filter.pool import Pool
from jaxcp.model.arrays import AnyArray, is_traced, to_device
from jaxcp.model.data import Activity
from jaxcp.model.hazard import Hazard
from jaxcp.model.learned import flatten
from jaxcp.model.structure import Matrices, Structure
from jaxcp.model.system import Model
from jaxcp.smc.noiseless import has_noiseless_segment, noiseless_log_likelihood
from jaxcp.smc.particles import Particles, correct, predict
from jaxcp.smc.sample import Reading
from jaxcp.smc.within import Within

_WARM_START_PARTICLES = 8
_MOST_STORED_STEPS = 2**20


class State(NamedTuple):
    """Everything that changes from one activity to the next."""

    parameters: Float[Array, " D"]  # of the model and the hazard, unconstrained
    particles: Particles
    averages: Averages | None
    count: Int[Array, ""]  # type: ignore[assignment]


class Record(NamedTuple):
    """What one activity gave."""

    delay: Int[AnyArray, "*N B"]
    log_weight: Float[AnyArray, "*N B"]
    member: Float[AnyArray, "*N B"]  # the probability, given each delay, that it is not a one-off
    log_evidence: Float[AnyArray, "*N"]
    dropped: Float[AnyArray, "*N"]
    path: Reading | None

    def recent_change(self, within: int) -> Float[AnyArray, "*N"]:
        """P(delay <= within), in NumPy unless the record is traced."""
        xp: Any = jnp if is_traced(self) else np
        return xp.minimum(xp.sum(xp.exp(self.log_weight) * (self.delay <= within), axis=-1), 1.0)


class Engine(eqx.Module):
    """A model with the settings of an analysis. Learned values come from the `State`."""

    model: Model
    hazard: Hazard
    key: PRNGKeyArray
    structure: Structure = eqx.field(static=True)
    particles: int = eqx.field(static=True)
    resampling: str = eqx.field(static=True, default="deterministic")
    gaps: bool = eqx.field(static=True, default=True)
    learning: OnlineEM | None = eqx.field(static=True, default=None)
    e_step_only: bool = eqx.field(static=True, default=False)
    paths: bool = eqx.field(static=True, default=False)
    lookahead: int | None = eqx.field(static=True, default=None)

    def replace(self, **changes: Any) -> "Engine":
        return dataclasses.replace(self, **changes)

    def unpack(self, parameters: Float[Array, " D"]) -> tuple[Model, Hazard]:
        return to_device(flatten((self.model, self.hazard))[1](parameters))

    def initial(self, length: int, parameters: Float[Array, " D"] | None = None) -> State:
        if parameters is None:
            parameters, _ = flatten((self.model, self.hazard))
        averages = None
        if self.learning is not None:
            zero = zero_statistics(Matrices.of(self.model, self.structure), length)
            if self.hazard.learned:
                covariates = jnp.zeros(len(self.hazard.coefficients))
                zero["hazard"] = hazard_moments(self.hazard, covariates, jnp.zeros(()))
            averages = Averages.initial(zero, self.particles)
        particles = Particles.initial(Pool.empty(self.structure, length), self.particles)
        return State(parameters, particles, averages, jnp.zeros((), jnp.int32))

    def predict(
        self, state: State, hazard_covariates: Float[Array, " H"]
    ) -> tuple[Matrices, Particles, Float[Array, ""]]:
        """The current matrices, the particles awaiting an activity, and the mass just dropped."""
        model, hazard = self.unpack(state.parameters)
        key = jax.random.fold_in(self.key, state.count)
        particles = predict(state.particles, hazard.logit(hazard_covariates), key, self.resampling)
        return Matrices.of(model, self.structure), *particles

    def step(self, state: State, activity: Activity) -> tuple[State, Record]:
        matrices, predicted, dropped = self.predict(state, activity.hazard_covariates)
        path = None
        if self.paths:
            path = Within.of(matrices, predicted, self.lookahead).replay(activity)
        if self.learning is not None:
            predicted, earlier = predicted.rescore(matrices, gaps=self.gaps)
        corrected = correct(matrices, predicted, activity, gaps=self.gaps)
        particles, log_evidence, verdict, _ = corrected
        following = state._replace(particles=particles, count=state.count + 1)
        if self.learning is not None:
            added = e_step(
                matrices,
                predicted,
                activity,
                corrected,
                earlier if self.learning.recursion == "paper" else None,
                gaps=self.gaps,
            )
            following = self._learn(state, following, added, activity.hazard_covariates)
        return following, Record(
            particles.delay, particles.log_weight, verdict.member, log_evidence, dropped, path
        )

    def _learn(
        self, before: State, after: State, added: Increment, hazard_covariates: Float[Array, " H"]
    ) -> State:
        assert self.learning is not None
        assert before.averages is not None
        fresh = after.particles.delay == 1
        if self.hazard.learned:
            _, hazard = self.unpack(before.parameters)
            moments = jax.vmap(lambda c: hazard_moments(hazard, hazard_covariates, 1.0 * c))(fresh)
            counted = times(~before.particles.unused, {"hazard": moments})
            added = added._replace(settled=added.settled | counted)
        averages = before.averages.branch(before.particles.log_weight, fresh)
        after = after._replace(averages=averages.add(added, self.learning.step_size(after.count)))
        if self.e_step_only:
            return after
        warm = after.count > self.learning.warm_start
        parameters = jax.lax.cond(warm, lambda: self.maximise(after), lambda: after.parameters)
        return after._replace(parameters=parameters)

    def maximise(self, state: State, **limits: Any) -> Float[Array, " D"]:
        """The M-step on the statistics gathered so far."""
        assert state.averages is not None
        statistics = state.averages.total(state.particles.log_weight)
        if self.learning and self.learning.recursion == "paper":
            statistics = without_indefinite(statistics)
        model, hazard = self.unpack(state.parameters)
        return flatten(m_step(model, hazard, self.structure, statistics, state.count, **limits))[0]

    def scan(
        self, state: State, activities: Activity, valid: Bool[Array, " N"]
    ) -> tuple[State, Record]:
        """Step through the `valid` activities. The others are padding: their records are zero."""
        step = jax.jit(lambda state, activity: self.step(state, activity))
        activities = to_device(activities)
        _, shapes = jax.eval_shape(step, state, activities.take(0))

        def skip(state: State, _: Activity) -> tuple[State, Record]:
            return state, jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)

        def body(state: State, inputs: tuple[Activity, Array]) -> tuple[State, Record]:
            return jax.lax.cond(inputs[1], step, skip, state, inputs[0])

        # Under `grad`, a long history stores only its particles, and filters each activity again.
        long = self.particles * activities.seen[..., 0].size > _MOST_STORED_STEPS
        return jax.lax.scan(jax.checkpoint(body) if long else body, state, (activities, valid))

    def log_likelihood(
        self, parameters: Float[Array, " D"], activities: Activity, valid: Bool[Array, " N"]
    ) -> Float[Array, ""]:
        """With the parameters held fixed, whatever this engine's own settings for learning."""
        fixed = self.replace(learning=None, paths=False, resampling="deterministic")
        state = fixed.initial(activities.values.shape[1], parameters)
        return fixed.scan(state, activities, valid)[1].log_evidence.sum()

    @property
    def fits_by_shortcut(self) -> bool:
        """Whether fitting can avoid the pair system, and with it the approximate fold."""
        return has_noiseless_segment(self.structure)

    def objective(
        self, parameters: Float[Array, " D"], activities: Activity, valid: Bool[Array, " N"]
    ) -> Float[Array, ""]:
        """What fitting maximises."""
        model, hazard = self.unpack(parameters)
        if self.fits_by_shortcut:
            matrices, data = Matrices.of(model, self.structure), to_device(activities)
            total = noiseless_log_likelihood(matrices, hazard, data, valid, self.particles)
        else:
            total = self.log_likelihood(parameters, activities, valid)
        return total + model.log_prior()

    def warm_start(self, activities: Activity, valid: Bool[Array, " N"]) -> State:
        """A fresh state whose model is fitted to the first few activities.

        They say too little about the hazard, which keeps its starting value.
        """
        start, _ = flatten((self.model, self.hazard))
        size = len(flatten(self.model)[0])
        light = self.replace(particles=min(self.particles, _WARM_START_PARTICLES))

        def objective(vector: Float[Array, " size"]) -> Float[Array, ""]:
            return light.objective(jnp.append(vector, start[size:]), activities, valid)

        fitted = start[:size]
        if size:
            fitted = maximise(objective, fitted, tolerance=1e-3, evaluations=100, memory=20)
        return self.initial(activities.values.shape[1], jnp.append(fitted, start[size:]))

    def analyse(self, activities: Activity) -> tuple[State, Record]:
        """A whole history in one traceable call, the warm start included."""
        count, length, _ = activities.values.shape
        valid = jnp.ones(count, bool)
        if self.learning is None or not self.learning.warm_start:
            return self.scan(self.initial(length), activities, valid)
        first = slice(self.learning.warm_start)
        return self.scan(self.warm_start(activities.take(first), valid[first]), activities, valid)
