"""Changepoint detection one activity at a time."""

from __future__ import annotations

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike, Float, PRNGKeyArray

from jaxcp.alarms.blame import Blame
from jaxcp.alarms.chart import Chart
from jaxcp.alarms.rate import about_support, as_rate
from jaxcp.alarms.settings import USUAL_RATE
from jaxcp.em.online import OnlineEM
from jaxcp.errors import InputError
from jaxcp.inference import chunks
from jaxcp.inference.accuracy import about_blindness, about_times, approximations, check_finite
from jaxcp.inference.arguments import as_exact, make_engine
from jaxcp.inference.engine import Engine, State
from jaxcp.inference.forecast import Forecast, forecast
from jaxcp.inference.handover import widened, with_gaps
from jaxcp.inference.monitor import Monitor
from jaxcp.inference.refresh import FEWEST, Schedule, refreshed
from jaxcp.model.arrays import as_count, copy_with, precision, to_host
from jaxcp.model.data import Activity, as_one_activity, check_length
from jaxcp.model.hazard import Hazard
from jaxcp.model.system import AnyModel
from jaxcp.segments.choice import choose, family_of
from jaxcp.smc.record import Record


class Detector(eqx.Module):
    """Changepoint detection one activity at a time.

    A detector never changes: `update` returns a new one. Its size and the cost of an update do not
    grow with the history, and it can be saved, pickled and copied.

    It reproduces the results of `detect` with the same `particles`. There is one difference when it
    learns: during the warm start it reports probabilities under the starting parameters. When that
    ends it fits them, and rebuilds its particles from the activities it had kept.

    Args:
        model: A `Model` or a `SegmentModel`.
        length: T, the most steps that an activity has.
        hazard: The prior probability of a change at each activity, or a `Hazard`.
        particles: How many delays to keep, at least 2. None keeps them all, and then it does grow.
        learn: True or an `OnlineEM` updates the parameters after each activity.
        resampling: How to make room for a new delay, as for `detect`.
        key: A seed or a JAX key, for the rules of resampling that draw.
        dtype: "float64" or "float32".
        exact: Whether gaps must be handled exactly, as for `detect`.
        false_alarms: The share of ordinary activities that may raise an `alarm`; 0.01 by default.
            If it is given, `warnings` includes the `alarm_warnings`.
        refresh: Whether to make a `Curves` afresh from the latest activities, at growing intervals
            and soon after an unusual one. By default it does so if it learns.

    Example:
        >>> model = jaxcp.components.Composed(1, segment=jaxcp.components.Offset(25))
        >>> y = np.random.default_rng(0).normal(size=(30, 10, 1))
        >>> y[12:] += 2
        >>> detector = jaxcp.Detector(model, length=10)
        >>> for activity in y[:13]:
        ...     detector = detector.update(activity)
        >>> detector.count, round(detector.probability, 1)
        (13, 1.0)
    """

    _engine: Engine
    _state: State
    _latest: Record | None
    _kept: tuple[Activity, ...]
    _log_likelihood: np.ndarray
    _moved: np.ndarray
    _untimed: np.ndarray  # how many activities came without their `elapsed`
    _chart: Chart
    _schedule: Schedule | None = eqx.field(static=True)  # of refreshing the model
    _phase: int = eqx.field(static=True)  # the next place in the model's rhythm, less the count
    length: int = eqx.field(static=True)
    _false_alarms: float | None = eqx.field(static=True)
    _keeps_all: bool = eqx.field(static=True)
    _exact: bool | None = eqx.field(static=True)
    _dtype: str = eqx.field(static=True)

    def __init__(
        self,
        model: AnyModel,
        *,
        length: int,
        hazard: float | Hazard = 0.05,
        particles: int | None = 32,
        learn: bool | OnlineEM = False,
        resampling: str = "merge",
        key: PRNGKeyArray | int = 0,
        dtype: Any = "float64",
        exact: bool | None = None,
        false_alarms: float | None = None,
        refresh: bool | None = None,
    ) -> None:
        self._false_alarms = as_rate(false_alarms)
        self.length = as_count("length", length, least=1)
        with precision(dtype):
            family = family_of(model)
            check_length(inputs := family.inputs, self.length, "the detector")
            if inputs.channels is not None and inputs.covariates is not None:
                family = family.suited_to(model, self.length, inputs.channels, inputs.covariates)
            self._engine = make_engine(
                model,
                family,
                self.length,
                hazard=hazard,
                particles=particles,
                learn=learn,
                resampling=resampling,
                key=key,
                streams=True,
            )
            self._state = chunks.initial(self._engine)
        self._latest, self._kept, self._untimed = None, (), np.zeros((), np.int64)
        self._log_likelihood, self._moved = np.zeros(()), np.zeros(())
        self._keeps_all, self._exact = particles is None, as_exact(exact)
        self._dtype, self._chart, self._phase = np.dtype(dtype).name, _blank(self._engine), 0
        refreshes = as_refresh(refresh, model, self._engine.learning is not None)
        self._schedule = Schedule(FEWEST, FEWEST) if refreshes else None

    def __repr__(self) -> str:
        return f"Detector(length={self.length}, count={self.count})"

    def __reduce__(self) -> tuple:
        """For `pickle` and `copy`. JAX's own arrays would come back in its default precision."""
        return _restored, (to_host(vars(self)),)

    def update(
        self,
        activity: Float[ArrayLike, "T P"],
        *,
        covariates: Any = None,
        hazard_covariates: Any = None,
        elapsed: float | None = None,
    ) -> "Detector":
        """Take in one more activity.

        Args:
            activity: Its values (T, P), with NaN where missing. One with fewer steps is padded.
            covariates: Those of the model's regression, of shape (C,) or (T, C).
            hazard_covariates: Those of a logistic hazard, of shape (H,).
            elapsed: For wander over time, the time since the activity before: a number, or a
                duration, which counts in days.

        Returns:
            A new `Detector`. This one stays as it was.
        """
        engine, kept = self._engine, self._kept
        hazard_size = len(engine.hazard.coefficients)
        new = as_one_activity(
            activity,
            engine.choice.family.inputs,
            self.length,
            covariates,
            hazard_covariates,
            hazard_size,
            elapsed,
        )
        batch, total, moved = new.take(None), self.log_likelihood, self.moved_mass
        if self.count < engine.warm_start:
            kept = (*kept, new)
        with precision(self._dtype):
            suited = self._suited(len(new.values.T), len(new.covariates.T))
            engine, state = suited._ready_for(new)
            is_warm = bool(kept) and len(kept) == engine.warm_start
            if is_warm:
                batch, kept, total, moved = jax.tree.map(lambda *x: np.stack(x), *kept), (), 0, 0
            first = self.count + 1 - len(batch.values)
            batch = batch._replace(
                context=engine.choice.family.context(engine.model, batch.seen, first + self._phase)
            )
            if is_warm:
                engine = chunks.before_warm_start(engine, batch)
                state = chunks.start(engine, batch)
                engine.choice.family.check_precision(
                    chunks.fixed_at(engine, state.parameters).model
                )
            state, record = chunks.run(engine, state, batch, chunk=1)
            check_finite(engine.choice.family, record.log_evidence, first)
            if self._keeps_all and int(state.count) == engine.particles:
                engine, state = widened(engine, state)
        is_untimed = self.count > 0 and new.elapsed is not None and bool(np.isnan(new.elapsed))
        return copy_with(
            self,
            _chart=suited._chart.add(new),
            _untimed=np.asarray(self._untimed + is_untimed),
            _engine=engine,
            _state=state,
            _latest=jax.tree.map(lambda x: x[-1], record),
            _kept=kept,
            _log_likelihood=np.asarray(total + record.log_evidence.sum(dtype=float)),
            _moved=np.asarray(moved + record.dropped.sum(dtype=float)),
        )._kept_fresh()

    def _kept_fresh(self) -> "Detector":
        if self._schedule is None:
            return self
        schedule, window = self._schedule.seeing(self.count, self.p_value), self._chart.activities
        if self.count < schedule.due or not window.seen.any():
            return copy_with(self, _schedule=schedule)
        with precision(self._dtype):
            engine, state, record = refreshed(self._current(), window)
        return copy_with(
            self,
            _engine=engine,
            _state=state._replace(count=self._state.count),
            _latest=jax.tree.map(lambda x: x[-1], record),
            _kept=(),
            _schedule=Schedule.after(self.count),
            _phase=len(window.values) - self.count,
        )

    def _suited(self, channels: int, covariates: int) -> "Detector":
        """A model that takes data of any shape is settled by the first that come."""
        engine = self._engine
        if not engine.choice.family.inputs.is_open:
            return self
        with precision(self._dtype):
            family = engine.choice.family.suited_to(engine.model, self.length, channels, covariates)
            engine = engine.replace(
                choice=choose(family, self.length, engine.purpose(streams=True))
            )
            return copy_with(
                self, _engine=engine, _state=chunks.initial(engine), _chart=_blank(engine)
            )

    def _ready_for(self, activity: Activity) -> tuple[Engine, State]:
        """With summaries that can take the activity's gaps."""
        if self._engine.choice.traits.takes_gaps or activity.seen.all():
            return self._engine, self._state
        return with_gaps(self._engine, self._state, self._exact)

    def monitor(
        self,
        lookahead: int | None = None,
        *,
        hazard_covariates: Any = None,
        elapsed: float | None = None,
    ) -> "Monitor[Detector]":
        """Start to follow the next activity sample by sample.

        Args:
            lookahead: For how many steps beyond the current one the segment's earlier activities
                are used. None uses them all, which is exact, and every choice costs O(1) per
                sample. With wander, or once the history has a gap that is handled exactly, it is
                always exact, and the monitor's `warnings` say so.
            hazard_covariates: Those of the activity (H,), as for `update`.
            elapsed: The time since the activity before, as for `update`.

        Returns:
            A `Monitor` that has seen no sample yet.
        """
        return Monitor(self, lookahead, hazard_covariates, elapsed)

    def forecast(
        self,
        *,
        change: bool = True,
        covariates: Any = None,
        hazard_covariates: Any = None,
        elapsed: float | None = None,
    ) -> Forecast:
        """Predict the next activity.

        Args:
            change: Whether to allow for its opening a new segment. False assumes that it does not.
            covariates: Those that it will have, of shape (C,) or (T, C).
            hazard_covariates: Those that its hazard will have (H,).
            elapsed: The time that will have passed, as for `update`.

        Returns:
            A `Forecast`, whose `mean`, `median` and `band(level)` have the shape (T, P).
        """
        return forecast(self, change, covariates, hazard_covariates, elapsed)

    @property
    def count(self) -> int:
        """How many activities have been taken in."""
        return int(self._state.count)

    @property
    def _place(self) -> int:
        return self.count + self._phase

    @property
    def false_alarms(self) -> float:
        """The share of ordinary activities that may raise an alarm."""
        return self._false_alarms or USUAL_RATE

    @property
    def p_value(self) -> float:
        """The share of ordinary activities that would look as unusual as the latest one."""
        self._record()
        return self._chart.p_value

    @property
    def alarm(self) -> bool:
        """Whether `p_value` is at most `false_alarms`."""
        return self.p_value <= self.false_alarms

    @property
    def blame(self) -> Blame | None:
        """The latest activity's most unusual channel and steps; None if none can be judged."""
        self._record()
        return self._chart.blame

    @property
    def alarm_warnings(self) -> tuple[str, ...]:
        """A sentence, for as long as the history is too short to support `false_alarms`."""
        return about_support(self.false_alarms, self._chart.support)

    @property
    def probability(self) -> float:
        """The probability that the latest activity opened a segment."""
        return self.recent_change(within=1)

    def recent_change(self, within: int = 5) -> float:
        """The probability of a recent change.

        Args:
            within: How many activities old the current segment may be.

        Returns:
            One number. The first segment counts too.
        """
        return float(self._record().recent_change(as_count("within", within, least=1)))

    @property
    def one_off_probability(self) -> float:
        """The probability that the latest activity belongs to no segment."""
        record = self._record()
        return float(np.sum(np.exp(record.log_weight) * (1 - record.member)))

    @property
    def dropped_mass(self) -> float:
        """The probability merged or dropped to make room for the latest activity's particle."""
        return float(self._record().dropped)

    @property
    def moved_mass(self) -> float:
        """The total of `dropped_mass` over all activities."""
        return float(self._moved)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Where the results are approximate, and what to do about it, in sentences."""
        found = approximations(self._engine, self._exact, self.moved_mass, self.count)
        family, remedy = self._engine.choice.family, "Give update and monitor elapsed=."
        found += (family.streaming_note,) if family.streaming_note else ()
        with precision(self._dtype):
            found += about_blindness(self._current())
        found += self.alarm_warnings if self._false_alarms else ()
        return found + about_times(family, int(self._untimed), remedy)

    @property
    def log_likelihood(self) -> float:
        """The sum of each activity's log-density given the earlier ones."""
        return float(self._log_likelihood)

    @property
    def model(self) -> AnyModel:
        """The model at its current parameters."""
        return self._current().model

    @property
    def hazard(self) -> Hazard:
        """The `Hazard` at its current parameters."""
        return self._current().hazard

    def _current(self) -> Engine:
        with precision(self._dtype):
            return chunks.fixed_at(self._engine, self._state.parameters)

    def _record(self) -> Record:
        if self._latest is None:
            raise InputError("the detector has seen no activity yet: call update first")
        return self._latest


def as_refresh(refresh: Any, model: AnyModel, default: bool) -> bool:
    if refresh is not None and not isinstance(refresh, bool | np.bool_):
        raise InputError(f"refresh must be True, False or None, not {refresh!r:.60}")
    if refresh and not model._effort.is_remade:
        raise InputError(f"refresh is for Curves; {type(model).__name__} keeps up by learn=True")
    return model._effort.is_remade and bool(default if refresh is None else refresh)


def no_activities(engine: Engine, count: int = 0) -> Activity:
    """That many blank ones, of the shape that the engine takes."""
    inputs, length = engine.choice.family.inputs, engine.choice.length
    values = np.zeros((count, length, inputs.channels or 0))
    covariates = np.zeros((count, length, inputs.covariates or 0))
    hazard = np.zeros((count, len(engine.hazard.coefficients)))
    elapsed = np.zeros(count) if inputs.is_timed else None
    return Activity(values, values > 0, covariates, hazard, elapsed)


def _blank(engine: Engine) -> Chart:
    return Chart.after(no_activities(engine))


def _restored(fields: dict[str, Any]) -> Detector:
    return copy_with(object.__new__(Detector), **fields)
