"""The changepoint probability during an activity."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, Generic, Protocol, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float

from jaxcp.alarms.blame import Blame
from jaxcp.alarms.chart import Chart, Memo
from jaxcp.alarms.live import Live
from jaxcp.compiling.compiled import compiled
from jaxcp.errors import InputError
from jaxcp.inference.accuracy import about_times
from jaxcp.inference.arguments import as_lookahead
from jaxcp.inference.engine import Engine, State
from jaxcp.inference.traced import check_own_code
from jaxcp.model.arrays import as_array, copy_with, full_products, precision, to_device, to_host
from jaxcp.model.data import Activity, Inputs, as_covariates, as_one_activity, per_sample
from jaxcp.model.support import check_support
from jaxcp.model.times import as_elapsed
from jaxcp.segments.choice import Purpose
from jaxcp.smc.reading import Reading
from jaxcp.smc.within import Within


class Owner(Protocol):
    """What a monitor needs of its `Detector`."""

    @property
    def _engine(self) -> Engine: ...
    @property
    def _state(self) -> State: ...
    @property
    def _dtype(self) -> str: ...
    @property
    def _chart(self) -> Chart: ...
    @property
    def _place(self) -> int: ...
    @property
    def false_alarms(self) -> float: ...
    @property
    def length(self) -> int: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    def _suited(self, channels: int, covariates: int) -> Self: ...
    def update(
        self, activity: Any, *, covariates: Any, hazard_covariates: Any, elapsed: Any
    ) -> Self: ...


Detector = TypeVar("Detector", bound=Owner)

_NONE = np.zeros(0)

# Passing many small arrays costs more than a step's arithmetic. So the `Within` travels as flat
# leaves, and the position and the reading as one array each.


@compiled
def _begin(
    engine: Engine, state: State, before: tuple, lookahead: int | None
) -> tuple[Within, Array, Array]:
    state, (hazard_covariates, elapsed, context) = to_device((state, before))
    segments = engine.segments(state.parameters)
    predicted, _ = engine.predict(state, segments, hazard_covariates, elapsed)
    within = engine.within(segments, predicted, (elapsed, context), lookahead)
    prior = jnp.sum(jax.nn.softmax(within.log_weight) * within.fresh)
    return within, ravel_pytree(within.start())[0], prior


@compiled
def _step(
    within: Within, position: Array, sample: Float[ArrayLike, " P+C"]
) -> tuple[Array, Float[Array, "fields P"]]:
    values, covariates = jnp.split(jnp.asarray(sample), [within.family.inputs.channels or 0])
    unravel = ravel_pytree(within.start())[1]
    moved, reading = within.step(
        unravel(position), jnp.nan_to_num(values), ~jnp.isnan(values), covariates
    )
    return ravel_pytree(moved)[0], jnp.stack(jnp.broadcast_arrays(*jax.tree.leaves(reading)))


_replay = compiled(Within.replay)


@dataclasses.dataclass(frozen=True)
class _Stepper:
    """`_step` for one layout of a `Within`."""

    layout: Any
    is_double: bool
    call: Callable[..., list[Array]]

    @classmethod
    def of(cls, within: Within, position: Array) -> "_Stepper":
        channels, covariates, *_ = within.family.inputs
        call = _step.on_arrays(within, position, np.zeros((channels or 0) + (covariates or 0)))
        return cls(jax.tree.structure(within), jax.enable_x64.value, call)

    def __call__(self, leaves: list[Array], position: Array, sample: np.ndarray) -> list[Array]:
        with jax.enable_x64(self.is_double), full_products():
            return self.call(*leaves, position, sample)


def next_context(engine: Engine, count: int, day: float | None = None) -> Any:
    """That of the activity after the first `count`, of which nothing has been seen."""
    seen, days = np.zeros((1, 1, 1), bool), None if day is None else np.full(1, day)
    found = engine.choice.family.context(engine.model, seen, count, days)
    return jax.tree.map(lambda x: x[0], found)


class Monitor(eqx.Module, Generic[Detector]):
    """One activity in progress. Get one from `Detector.monitor`.

    Like a detector it never changes, and it can be pickled and copied.

    Attributes:
        count: How many samples have been taken in.
        probability: That this activity opens a segment. Before any sample it is the prior.

    Example:
        >>> model = jaxcp.components.Composed(1, segment=jaxcp.components.Offset(25))
        >>> y = np.random.default_rng(0).normal(size=(30, 10, 1))
        >>> y[12:] += 2
        >>> monitor = jaxcp.Detector(model, length=10).update(y[11]).monitor()
        >>> for sample in y[12] + 2:
        ...     monitor = monitor.update(sample)
        >>> round(monitor.probability, 1), monitor.finish().count
        (1.0, 2)
    """

    _detector: Detector
    _leaves: list[Array]
    _stepper: Any = eqx.field(static=True)
    _position: Any
    _latest: Float[np.ndarray, "fields P"] | None
    _samples: Float[np.ndarray, "T P"]
    _covariates: Float[np.ndarray, "T C"]
    _hazard_covariates: Float[np.ndarray, " H"]
    _elapsed: Float[np.ndarray, ""] | None
    _lookahead: int | None
    _memo: Memo = eqx.field(static=True)
    count: int
    probability: float

    # Equinox makes a new module of a method at every call, which takes as long as a sample does.
    __getattribute__ = object.__getattribute__

    def __init__(
        self,
        detector: Detector,
        lookahead: int | None,
        hazard_covariates: Any,
        elapsed: Any,
        context: Any = None,
    ) -> None:
        engine = detector._engine
        shape = (len(engine.hazard.coefficients),)
        self._hazard_covariates = as_covariates("hazard_covariates", hazard_covariates, [shape])
        inputs, self._lookahead = engine.choice.family.inputs, as_lookahead(lookahead)
        self._elapsed = as_elapsed(elapsed, inputs.is_timed)
        self._samples = np.full((detector.length, inputs.channels or 0), np.nan)
        self._covariates = np.zeros((detector.length, inputs.covariates or 0))
        self._detector, self._latest, self.count, self._memo = detector, None, 0, Memo()
        self._leaves, self._stepper, self._position, self.probability = [], None, None, 1.0
        if inputs.is_open:  # the very first sample will tell the shape of the data
            return
        with precision(detector._dtype):
            if context is None:
                context = next_context(engine, detector._place)
            before = (self._hazard_covariates, self._elapsed, context)
            within, self._position, prior = _begin(engine, detector._state, before, self._lookahead)
            self._stepper = _Stepper.of(within, self._position)
        self._leaves, self.probability = jax.tree.leaves(within), float(prior)

    @property
    def _inputs(self) -> Inputs:
        return self._detector._engine.choice.family.inputs

    def _suited(self, values: Any, covariates: Any) -> "Monitor":
        """For a model that takes any shape: the monitor for those of these arrays' last axes."""
        channels = self._inputs.channels or (1, *np.shape(values))[-1]
        count = 0 if covariates is None else (1, *np.shape(covariates))[-1]
        detector = self._detector._suited(channels, count)
        return Monitor(detector, self._lookahead, self._hazard_covariates, self._elapsed)

    def __repr__(self) -> str:
        return f"Monitor(count={self.count}, probability={self.probability:.3g})"

    def __reduce__(self) -> tuple:
        """For `pickle` and `copy`. JAX's own arrays would come back in its default precision."""
        if self._stepper is None:
            return Monitor, (
                self._detector,
                self._lookahead,
                self._hazard_covariates,
                self._elapsed,
            )
        fields = {name: x for name, x in vars(self).items() if name not in ("_leaves", "_stepper")}
        return _restored, (fields | {"_position": to_host(self._position)}, to_host(self._within))

    def update(self, sample: Float[ArrayLike, " P"], *, covariates: Any = None) -> "Monitor":
        """Take in one more sample.

        Args:
            sample: Its values (P,), with NaN where missing.
            covariates: Those of the model's regression at this sample, of shape (C,).

        Returns:
            A new `Monitor`. This one stays as it was.
        """
        length, channels = self._samples.shape
        values = as_array("sample", sample, missing=True)
        if self._stepper is None:
            return self._suited(values, covariates).update(values, covariates=covariates)
        if values.shape != (channels,):
            raise InputError(f"sample must have shape ({channels},), not {values.shape}")
        if self.count == length:
            raise InputError(
                f"sample {length + 1} is past the end: the activity's length is {length}"
            )
        check_support(f"sample {self.count}", values, self._inputs.supports)
        given = _NONE
        if covariates is not None or self._covariates.size:
            (given,) = per_sample(covariates, ~np.isnan(values)[None], self._inputs)
        position, packed = self._stepper(self._leaves, self._position, np.append(values, given))
        reading = np.array(packed)
        if not np.isfinite(reading[0, 0]):
            fault = self._detector._engine.choice.family.fault
            raise InputError(f"sample {values} has no finite likelihood under this model: {fault}")
        samples, all_given = self._samples.copy(), self._covariates.copy()
        samples[self.count], all_given[self.count] = values, given
        return copy_with(
            self,
            _position=position,
            _latest=reading,
            _samples=samples,
            _covariates=all_given,
            _memo=Memo(self._memo),
            count=self.count + 1,
            probability=float(reading[0, 0]),
        )

    @property
    def reading(self) -> Reading:
        """The latest sample's `Reading`, with its expected value, band and evidence."""
        if self._latest is None:
            raise InputError("the monitor has seen no sample yet: call update first")
        probability, one_off, evidence, expected, scale, dof, innovation = self._latest
        own = Reading(probability[0], one_off[0], evidence, expected, scale, dof[0], innovation)
        return own._with_alarms(np.asarray(self.p_value)[()], self._detector.false_alarms)

    @property
    def p_value(self) -> float:
        """The share of ordinary activities that at some sample look as unusual as this one has.

        It never rises, and looking at it after every sample adds no false alarms.
        """
        if not self.count:
            return 1.0
        live = self._memo.once("live", lambda: Live.start(self._detector._chart.next))
        for t in range(live.steps, self.count):
            live = self._memo["live"] = live.after(self._samples[t], self._covariates[t])
        return live.p_value

    @property
    def alarm(self) -> bool:
        """Whether `p_value` is at most the detector's `false_alarms`."""
        return self.p_value <= self._detector.false_alarms

    @property
    def blame(self) -> Blame | None:
        """The channel and the steps that are most unusual so far; None if none can be judged."""
        if not self.count:
            return None
        so_far = Activity(self._samples, ~np.isnan(self._samples), self._covariates, _NONE)
        return self._detector._chart.next.judge(so_far)[1]()

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of its detector, and any about this activity's `lookahead` and `elapsed`."""
        engine, detector = self._detector._engine, self._detector
        found = detector.warnings + engine.choice.caveats(Purpose(lookahead=self._lookahead))
        if int(detector._state.count) and self._elapsed is not None and np.isnan(self._elapsed):
            found += about_times(engine.choice.family, 1, "Give monitor elapsed=.")
        return tuple(dict.fromkeys(found))

    @property
    def _within(self) -> Within:
        return jax.tree.unflatten(self._stepper.layout, self._leaves)

    def replay(self, activity: Float[ArrayLike, "T P"], *, covariates: Any = None) -> Reading:
        """Monitor a recorded activity from its first sample, in one compiled call.

        Args:
            activity: Its values (T, P), with NaN where missing.
            covariates: Those of the model's regression, of shape (C,) or (T, C).

        Returns:
            Every sample's `Reading`, with a leading axis (T,).
        """
        if self._stepper is None:
            values = as_array("activity", activity, missing=True)
            return self._suited(values, covariates).replay(values, covariates=covariates)
        hazard = self._hazard_covariates
        recorded = as_one_activity(
            activity, self._inputs, len(self._samples), covariates, hazard, len(hazard)
        )
        with precision(self._detector._dtype):
            path = to_host(_replay(self._within, recorded))
        engine = self._detector._engine
        check_own_code(engine.model, engine.choice.family, path.probability)
        p_value, _ = self._detector._chart.next.judge(recorded)
        path = path._with_alarms(p_value, self._detector.false_alarms)
        return jax.tree.map(lambda x: x[: np.shape(activity)[0]], path)

    def finish(self) -> Detector:
        """End the activity. Samples that never came count as missing.

        Returns:
            The `Detector` after this activity.
        """
        if self._stepper is None:
            raise InputError("the monitor has seen no sample yet, nor its detector an activity")
        return self._detector.update(
            self._samples,
            covariates=self._covariates,
            hazard_covariates=self._hazard_covariates,
            elapsed=self._elapsed,
        )


def _restored(fields: dict[str, Any], within: Within) -> Monitor:
    with precision(fields["_detector"]._dtype):
        within = jax.device_put(within)
        stepper = _Stepper.of(within, fields["_position"])
    leaves = jax.tree.leaves(within)
    return copy_with(object.__new__(Monitor), **fields, _leaves=leaves, _stepper=stepper)
