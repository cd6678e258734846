"""The changepoint probability during an activity."""

import functools
from typing import Any, Generic, Protocol, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float

from jaxcp.errors import InputError
from jaxcp.inference.arguments import as_lookahead
from jaxcp.inference.compiled import compiled
from jaxcp.inference.engine import Engine, State
from jaxcp.model.arrays import as_array, copy_with, precision, to_device, to_host
from jaxcp.model.data import as_covariates, as_elapsed, as_one_activity, per_sample
from jaxcp.smc.sample import Reading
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
    def length(self) -> int: ...
    def update(
        self, activity: Any, *, covariates: Any, hazard_covariates: Any, elapsed: Any
    ) -> Self: ...


Detector = TypeVar("Detector", bound=Owner)

# Passing many small arrays costs more than a step's arithmetic. So the `Within` travels as flat
# leaves, and the position and the reading as one array each.


@compiled
def _begin(
    engine: Engine, state: State, length: int, before: tuple, lookahead: int | None
) -> tuple[Within, Array, Array]:
    state = to_device(state)
    segments = engine.segments(state.parameters, length)
    predicted = engine.predict(state, segments, *to_device(before)).particles
    within = Within.of(segments, predicted, lookahead)
    prior = jnp.sum(jax.nn.softmax(within.log_weight) * within.fresh)
    return within, ravel_pytree(within.start())[0], prior


@functools.partial(jax.jit, static_argnums=0)
def _step(
    layout: Any, leaves: list[Array], position: Array, sample: Float[ArrayLike, " P+C"]
) -> tuple[Array, Float[Array, "fields P"]]:
    within: Within = jax.tree.unflatten(layout, leaves)
    values, covariates = jnp.split(jnp.asarray(sample), [within.structure.channels])
    unravel = ravel_pytree(within.start())[1]
    moved, reading = within.step(
        unravel(position), jnp.nan_to_num(values), ~jnp.isnan(values), covariates
    )
    return ravel_pytree(moved)[0], jnp.stack(jnp.broadcast_arrays(*jax.tree.leaves(reading)))


_replay = compiled(Within.replay)


class Monitor(eqx.Module, Generic[Detector]):
    """One activity in progress. Get one from `Detector.monitor`.

    Attributes:
        count: how many samples have been taken in.
        probability: that this activity opens a segment; the prior before any sample.
    """

    _detector: Detector
    _leaves: list[Array]
    _layout: Any = eqx.field(static=True)
    _position: Array
    _latest: Float[np.ndarray, "fields P"] | None
    _samples: Float[np.ndarray, "T P"]
    _covariates: Float[np.ndarray, "T C"]
    _hazard_covariates: Float[np.ndarray, " H"]
    _elapsed: Float[np.ndarray, ""] | None
    count: int
    probability: float

    def __init__(
        self, detector: Detector, lookahead: int | None, hazard_covariates: Any, elapsed: Any
    ) -> None:
        engine = detector._engine
        shape = (len(engine.hazard.coefficients),)
        self._hazard_covariates = as_covariates("hazard_covariates", hazard_covariates, [shape])
        self._elapsed = as_elapsed(elapsed, engine.structure)
        with precision(detector._dtype):
            within, self._position, prior = _begin(
                engine,
                detector._state,
                detector.length,
                (self._hazard_covariates, self._elapsed),
                as_lookahead(lookahead),
            )
        self._leaves, self._layout = jax.tree.flatten(within)
        self._samples = np.full((detector.length, engine.structure.channels), np.nan)
        self._covariates = np.zeros((detector.length, engine.structure.covariates))
        self._detector, self._latest = detector, None
        self.count, self.probability = 0, float(prior)

    def __repr__(self) -> str:
        return f"Monitor(count={self.count}, probability={self.probability:.3g})"

    def __reduce__(self) -> tuple:
        """For `pickle` and `copy`. JAX's own arrays would come back in its default precision."""
        fields = {name: x for name, x in vars(self).items() if name not in ("_leaves", "_layout")}
        return _restored, (fields | {"_position": to_host(self._position)}, to_host(self._within))

    def update(self, sample: Float[ArrayLike, " P"], *, covariates: Any = None) -> "Monitor":
        """The monitor after one more sample, in which NaN marks a missing value."""
        length, channels = self._samples.shape
        values = as_array("sample", sample, missing=True)
        if values.shape != (channels,):
            raise InputError(f"sample must have shape ({channels},), not {values.shape}")
        if self.count == length:
            raise InputError(
                f"sample {length + 1} is past the end: the activity's length is {length}"
            )
        (given,) = per_sample(covariates, ~np.isnan(values)[None], self._detector._engine.structure)
        with precision(self._detector._dtype):
            position, packed = _step(
                self._layout, self._leaves, self._position, np.concatenate([values, given])
            )
        reading = np.array(packed)
        if not np.isfinite(reading[0, 0]):
            raise InputError(f"sample {values} has no finite likelihood under this model")
        samples, all_given = self._samples.copy(), self._covariates.copy()
        samples[self.count], all_given[self.count] = values, given
        return copy_with(
            self,
            _position=position,
            _latest=reading,
            _samples=samples,
            _covariates=all_given,
            count=self.count + 1,
            probability=float(reading[0, 0]),
        )

    @property
    def reading(self) -> Reading:
        """The latest sample's expected value, band and evidence."""
        if self._latest is None:
            raise InputError("the monitor has seen no sample yet: call update first")
        probability, one_off, evidence, expected, scale, dof, innovation = self._latest
        return Reading(probability[0], one_off[0], evidence, expected, scale, dof[0], innovation)

    @property
    def _within(self) -> Within:
        return jax.tree.unflatten(self._layout, self._leaves)

    def replay(self, activity: Float[ArrayLike, "T P"], *, covariates: Any = None) -> Reading:
        """Every reading of a recorded activity, from its first sample, in one compiled call."""
        structure, hazard = self._detector._engine.structure, self._hazard_covariates
        recorded = as_one_activity(
            activity, structure, len(self._samples), covariates, hazard, len(hazard)
        )
        with precision(self._detector._dtype):
            path = to_host(_replay(self._within, recorded))
        return jax.tree.map(lambda x: x[: np.shape(activity)[0]], path)

    def finish(self) -> Detector:
        """The detector after this activity. Samples that never came are missing."""
        return self._detector.update(
            self._samples,
            covariates=self._covariates,
            hazard_covariates=self._hazard_covariates,
            elapsed=self._elapsed,
        )


def _restored(fields: dict[str, Any], within: Within) -> Monitor:
    with precision(fields["_detector"]._dtype):
        leaves, layout = jax.tree.flatten(jax.device_put(within))
    return copy_with(object.__new__(Monitor), **fields, _leaves=leaves, _layout=layout)
