"""The one step that every verb is built on, and its scan over a history. All of it is traceable."""

import dataclasses
import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxcp.compiling.in_turn import in_turn
from jaxcp.em.anchor import anchor_weight, log_kinds_apart
from jaxcp.em.gradient import Sensitivities
from jaxcp.em.hazard import with_hazard
from jaxcp.em.m_step import m_step, without_indefinite
from jaxcp.em.online import Averages, OnlineEM
from jaxcp.em.search import maximise
from jaxcp.model.arrays import copy_with, to_device
from jaxcp.model.data import Activity
from jaxcp.model.hazard import Hazard
from jaxcp.model.learned import flatten
from jaxcp.model.system import AnyModel
from jaxcp.segments.abilities import Elapsed, Segments
from jaxcp.segments.choice import Choice, Purpose, family_of
from jaxcp.segments.gaussian.statistics import Correction
from jaxcp.smc.particles import Corrected, Ending, Particles, correct, predict
from jaxcp.smc.record import Record
from jaxcp.smc.resampling import Resampled
from jaxcp.smc.within import Within

WARM_START_PARTICLES = 8
_MOST_STORED_NUMBERS = 2**26
_BLOCK = 16  # activities


class State(NamedTuple):
    """Everything that changes from one activity to the next."""

    parameters: Float[Array, " D"]  # of the model and the hazard, unconstrained
    particles: Particles
    averages: Averages | Sensitivities | None  # what learning needs
    count: Int[Array, ""]  # type: ignore[assignment]


@dataclasses.dataclass(frozen=True)
class Paths:
    """A request to monitor every activity sample by sample."""

    lookahead: int | None = None


class Engine(eqx.Module):
    """A model with the strategies of an analysis. Learned values come from the `State`."""

    model: AnyModel
    hazard: Hazard
    key: PRNGKeyArray
    choice: Choice = eqx.field(static=True)
    particles: int = eqx.field(static=True)
    resampling: str = eqx.field(static=True, default="merge")
    learning: OnlineEM | None = eqx.field(static=True, default=None)
    paths: Paths | None = eqx.field(static=True, default=None)

    def replace(self, **changes: Any) -> "Engine":
        return copy_with(self, **changes)

    def purpose(self, **more: Any) -> Purpose:
        """What its strategies ask of a segment model."""
        recursion = self.learning.recursion if self.learning else None
        lookahead = self.paths.lookahead if self.paths else None
        return Purpose(recursion=recursion, lookahead=lookahead, **more)

    def condensed(self, activities: Activity, searches: bool = False) -> tuple["Engine", Activity]:
        """The same results from concrete activities, by code that more shapes of data share."""
        if self.paths or self.learning:
            return self, activities
        model, activities = self.choice.family.condensed(self.model, activities, searches)
        if model is self.model:
            return self, activities
        length = activities.values.shape[1]
        choice = dataclasses.replace(self.choice, family=family_of(model), length=length)
        return self.replace(model=model, choice=choice), activities

    def unpack(self, parameters: Float[Array, " D"]) -> tuple[AnyModel, Hazard]:
        return to_device(flatten((self.model, self.hazard))[1](parameters))

    def segments(self, parameters: Float[Array, " D"]) -> Segments:
        return self.choice.build(self.unpack(parameters)[0])

    def initial(self, parameters: Float[Array, " D"] | None = None) -> State:
        if parameters is None:
            parameters, _ = flatten((self.model, self.hazard))
        segments, length = self.segments(parameters), self.choice.length
        particles = Particles.initial(segments.empty(length), self.particles)
        averages: Averages | Sensitivities | None = None
        if self.learning and self.choice.has_e_step:
            zeros = segments.core.zero_statistics(length)
            averages = Averages.initial(zeros, self.hazard, self.particles)
        elif self.learning:
            averages = Sensitivities.initial(particles, len(parameters))
        return State(parameters, particles, averages, jnp.zeros((), jnp.int32))

    def predict(
        self, state: State, segments: Segments, hazard_covariates: Array, elapsed: Elapsed
    ) -> tuple[Particles, tuple[Resampled, Ending | None]]:
        """The particles as they await an activity; how room was made, and what a change ends."""
        hazard = self.unpack(state.parameters)[1]
        key, empty = jax.random.fold_in(self.key, state.count), segments.empty(self.choice.length)
        particles, resampled, ending = predict(
            state.particles, empty, hazard, hazard_covariates, state.count, key, self.resampling
        )
        summary, fresh = particles.summary, particles.delay == 1
        before = jnp.where(fresh, -jnp.inf, jnp.maximum(particles.log_weight, -1e20))
        if ending is not None and segments.is_dynamic:  # the one that ends may have lost its slot
            summary, before = state.particles.summary, ending.log_weight
        if self.learning is not None:
            summary = jax.vmap(lambda s: segments.map_cores(lambda c, x: c.refilter(x), s))(summary)
        summary = segments.advance(summary, before, fresh, elapsed)
        return particles._replace(summary=summary), (resampled, ending)

    def within(
        self, segments: Segments, predicted: Particles, about: tuple, lookahead: int | None
    ) -> Within:
        predictor, fresh = segments.predictor(predicted.summary, lookahead), predicted.delay == 1
        temper = jnp.asarray(segments.temper, float)
        return Within(predicted.log_weight, fresh, predictor, about, temper, self.choice.family)

    def step(
        self, state: State, activity: Activity, segments: Segments, new: Any
    ) -> tuple[State, Record, Particles, Corrected]:
        """`segments` must be at the state's parameters, and have prepared `new`."""
        elapsed, path = activity.elapsed, None
        predicted, (resampled, ending) = self.predict(
            state, segments, activity.hazard_covariates, elapsed
        )
        if self.paths is not None:
            about = elapsed, activity.context
            path = self.within(segments, predicted, about, self.paths.lookahead).replay(activity)
        corrected = correct(segments, predicted, new)
        particles = corrected.particles
        record = Record(
            particles.delay,
            particles.log_weight,
            corrected.member,
            resampled.inherited,
            particles.delay[jnp.argmax(particles.best)],
            corrected.log_evidence,
            resampled.moved,
            path,
            ending=ending,
        )
        following = state._replace(particles=particles, count=state.count + 1)
        return following, record, predicted, corrected

    def log_prior(self, model: AnyModel, weight: Any = 1.0) -> Float[Array, ""]:
        """The model's own, and what holds it near its start while it learns online."""
        own = jnp.asarray(model.log_prior())
        if self.learning is None or not self.learning._is_anchored:
            return own
        return own + weight * self.choice.family.one_segment(self.model, model)

    def _learn_by_em(self, state: State, activity: Activity) -> tuple[State, Record]:
        assert self.learning is not None
        assert isinstance(state.averages, Averages)
        segments = self.segments(state.parameters)
        after, record, predicted, (particles, _, member, evaluation) = self.step(
            state, activity, segments, segments.prepare(activity)
        )
        weight, as_in_paper = jnp.exp(particles.log_weight), self.learning.recursion == "paper"
        summaries = predicted.summary, particles.summary
        added = segments.core.e_step(
            Correction(activity, *summaries, evaluation, weight, member, as_in_paper)
        )
        hazard = self.unpack(state.parameters)[1]
        ended = state.particles._replace(log_weight=(record.ending or state.particles).log_weight)
        added = with_hazard(added, hazard, activity.hazard_covariates, particles, ended)
        averages = state.averages.branch(ended.log_weight, particles.delay == 1)
        after = after._replace(averages=averages.add(added, self.learning.step_size(after.count)))
        moved = self.learning.update(after.count, lambda: self.maximise(after), state.parameters)
        return after._replace(parameters=moved), record

    def _learn_by_gradient(self, state: State, activity: Activity) -> tuple[State, Record]:
        assert self.learning is not None
        assert isinstance(state.averages, Sensitivities)
        count, point = state.count + 1, state.parameters
        rate = self.learning.step_size(count)

        def step(parameters: Array, particles: Particles) -> tuple[Array, Particles, tuple]:
            now = state._replace(parameters=parameters, particles=particles)
            segments = self.segments(parameters)
            after, record, *_ = self.step(now, activity, segments, segments.prepare(activity))
            prior = self.log_prior(self.unpack(parameters)[0]) / count
            return record.log_evidence + prior, after.particles, (after, record)

        carried, gradient, (after, record) = state.averages.through(step, point, state.particles)
        own = self.choice.family.natural_steps(self.unpack(point)[0], activity.take(None))
        units = jnp.pad(own, (0, len(point) - len(own)), constant_values=1.0)
        carried = carried.informed(gradient, units, rate)

        def moved() -> Float[Array, " D"]:
            return point + rate * carried.direction(gradient, units)

        parameters = self.learning.update(count, moved, point) if len(point) else point
        return after._replace(parameters=parameters, averages=carried), record

    def maximise(self, state: State, **limits: Any) -> Float[Array, " D"]:
        """The M-step on the statistics gathered so far."""
        assert isinstance(state.averages, Averages)
        statistics = state.averages.total(state.particles.log_weight)
        if self.learning and self.learning.recursion == "paper":
            statistics = without_indefinite(statistics)
        model, hazard = self.unpack(state.parameters)
        q = self.segments(state.parameters).core.q_function(statistics)
        weight = anchor_weight(statistics, state.averages.rate, state.count)
        prior = functools.partial(self.log_prior, weight=weight)
        found = m_step(model, hazard, q, statistics, state.count, prior, **limits)
        return flatten(found)[0]

    def scan(
        self, state: State, activities: Activity, valid: Bool[Array, " N"], *, frugal: bool = False
    ) -> tuple[State, Record]:
        """Step through the `valid` activities. The others are padding: their records are zero.

        Under `grad`, a `frugal` scan stores only its particles, and works through each step again.
        """
        activities, held, prepared = to_device(activities), None, None
        if self.learning is None:  # then all activities can be prepared at once
            held = self.segments(state.parameters)
            prepared = jax.vmap(held.prepare)(activities)

        @jax.jit
        def step(state: State, activity: Activity, new: Any) -> tuple[State, Record]:
            if held is not None:
                return self.step(state, activity, held, new)[:2]
            learn = self._learn_by_em if self.choice.has_e_step else self._learn_by_gradient
            return learn(state, activity)

        inputs = (activities, prepared)
        _, shapes = jax.eval_shape(step, state, *jax.tree.map(lambda x: x[0], inputs))

        def skip(state: State, *_: Any) -> tuple[State, Record]:
            return state, jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)

        def body(state: State, now: tuple[Array, tuple]) -> tuple[State, Record]:
            return jax.lax.cond(now[0], step, skip, state, *now[1])

        return jax.lax.scan(jax.checkpoint(body) if frugal else body, state, (valid, inputs))

    def activities_kept(self, count: int) -> int:
        """Of how many of `count` activities the gradient of `in_blocks` holds the work."""
        is_small = count * self.particles * self.choice.size <= _MOST_STORED_NUMBERS
        return count if is_small else min(_BLOCK + count // _BLOCK, count - 1)

    def in_blocks(
        self, state: State, activities: Activity, valid: Bool[Array, " N"]
    ) -> tuple[State, Record]:
        """`scan`, in a way that bounds the memory of a long history and of its gradient."""
        count = len(activities.values)
        if self.activities_kept(count) == count:
            return self.scan(state, activities, valid)

        def split(x: Array) -> Array:
            padded = jnp.pad(x, [(0, -count % _BLOCK)] + [(0, 0)] * (x.ndim - 1))
            return padded.reshape(len(padded) // _BLOCK, _BLOCK, *x.shape[1:])

        block = jax.checkpoint(lambda state, now: self.scan(state, *now, frugal=True))
        state, record = jax.lax.scan(block, state, jax.tree.map(split, (activities, valid)))
        return state, jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2)[:count], record)

    def held(self, *, searches: bool = False) -> "Engine":
        """This engine as a likelihood needs it: it learns nothing, and draws nothing."""
        return self.replace(
            choice=self.choice.again(searches=searches),
            learning=None,
            paths=None,
            resampling="merge" if self.resampling == "merge" else "deterministic",
        )

    def log_likelihood(
        self, parameters: Float[Array, " D"], activities: Activity, valid: Bool[Array, " N"]
    ) -> Float[Array, ""]:
        """For an engine that is `held`."""
        return self.in_blocks(self.initial(parameters), activities, valid)[1].log_evidence.sum()

    def start(self, activities: Activity, valid: Bool[Array, " N"]) -> State:
        """A fresh state. For a warm start its model is fitted to these, the first few activities.

        They say too little about the hazard, which keeps its starting value.
        """
        if self.warm_start and len(flatten(self.model)[0]):
            return self.initial(in_turn(Engine._warmed, self, activities, valid))
        return self.initial()

    def _warmed(self, activities: Activity, valid: Bool[Array, " N"]) -> Float[Array, " D"]:
        start, _ = flatten((self.model, self.hazard))
        light = self.held(searches=True)
        light = light.replace(particles=min(self.particles, WARM_START_PARTICLES))
        steps = self.choice.family.natural_steps(self.model, activities)

        def moved(move: Float[Array, " size"]) -> Float[Array, " D"]:
            return start.at[: len(steps)].add(steps * move)

        def objective(move: Float[Array, " size"]) -> Float[Array, ""]:
            model = self.unpack(moved(move))[0]
            prior = self.log_prior(model) + log_kinds_apart(self.model, model)
            return light.log_likelihood(moved(move), activities, valid) + prior

        limits: dict[str, Any] = {"tolerance": 1e-3, "evaluations": 100, "memory": 20}
        return moved(maximise(objective, jnp.zeros(len(steps)), **limits))

    @property
    def warm_start(self) -> int:
        return self.learning.warm_start if self.learning else 0

    def analyse(self, activities: Activity, valid: Any = True) -> tuple[State, Record]:
        """A whole history in one traceable call, the warm start included."""
        valid, first = jnp.full(len(activities.values), valid), slice(self.warm_start)
        state = self.start(activities.take(first), valid[first])
        return (self.scan if self.learning else self.in_blocks)(state, activities, valid)
