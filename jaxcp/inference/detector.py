"""Changepoint detection one activity at a time."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float, PRNGKeyArray

from jaxcp.em.online import OnlineEM
from jaxcp.errors import InputError
from jaxcp.inference import chunks
from jaxcp.inference.arguments import make_engine
from jaxcp.inference.copying import copy_with
from jaxcp.inference.engine import Engine, Record, State
from jaxcp.inference.monitor import Monitor
from jaxcp.model.arrays import as_count, precision, to_device
from jaxcp.model.data import Activity, as_one_activity, check_length
from jaxcp.model.hazard import Hazard
from jaxcp.model.system import Model


class Detector(eqx.Module):
    """The state of an analysis. Its size and the cost of an update do not grow with the history.

    The arguments are those of `detect`, whose results it reproduces, with one difference when it
    learns: during the warm start it reports probabilities under the starting parameters. When
    that ends it fits them, and rebuilds its particles from the activities it had kept.
    """

    _engine: Engine
    _state: State
    _latest: Record | None
    _kept: tuple[Activity, ...]
    _log_likelihood: np.ndarray
    length: int = eqx.field(static=True)
    _exact: bool = eqx.field(static=True)
    _dtype: str = eqx.field(static=True)

    def __init__(
        self,
        model: Model,
        *,
        length: int,
        hazard: float | Hazard = 0.05,
        particles: int | None = 32,
        learn: bool | OnlineEM = False,
        resampling: str = "deterministic",
        key: PRNGKeyArray | int = 0,
        dtype: Any = "float64",
    ) -> None:
        self.length = as_count("length", length, least=1)
        with precision(dtype):
            self._engine = make_engine(
                model,
                hazard=hazard,
                particles=particles,
                learn=learn,
                resampling=resampling,
                key=key,
            )
            check_length(self._engine.structure, self.length, "the detector")
            self._state = chunks.initial(self._engine, self.length)
        self._latest, self._kept, self._log_likelihood = None, (), np.zeros(())
        self._exact, self._dtype = particles is None, np.dtype(dtype).name

    def __repr__(self) -> str:
        return f"Detector(length={self.length}, count={self.count})"

    def update(
        self,
        activity: Float[ArrayLike, "T P"],
        *,
        covariates: Any = None,
        hazard_covariates: Any = None,
    ) -> "Detector":
        """The detector after one more activity. One that is shorter than `length` is padded."""
        engine, state, kept = self._engine, self._state, self._kept
        hazard_size = len(engine.hazard.coefficients)
        new = as_one_activity(
            activity, engine.structure, self.length, covariates, hazard_covariates, hazard_size
        )
        batch, total = new.take(None), self._log_likelihood
        warm_start = engine.learning.warm_start if engine.learning else 0
        if self.count < warm_start:
            kept = (*kept, new)
        with precision(self._dtype):
            if kept and len(kept) == warm_start:
                batch, kept, total = jax.tree.map(lambda *x: np.stack(x), *kept), (), np.zeros(())
                state = chunks.start(engine.replace(gaps=not batch.seen.all()), batch)
            gaps = not batch.seen.all() or _has_unseen(state)
            state, record = chunks.run(engine.replace(gaps=gaps), state, batch, chunk=1)
            chunks.check_finite(record, self.count + 1 - len(batch.values))
            if self._exact and int(state.count) == engine.particles:
                engine, state = _widened(engine, state)
        return copy_with(
            self,
            _engine=engine,
            _state=state,
            _latest=jax.tree.map(lambda x: x[-1], record),
            _kept=kept,
            _log_likelihood=np.asarray(total + record.log_evidence.sum(dtype=float)),
        )

    def monitor(self, lookahead: int | None = None, *, hazard_covariates: Any = None) -> Monitor:
        """Start to follow the next activity sample by sample.

        `lookahead` is the paper's k*: how many steps beyond the current one the earlier activities
        are used for. None uses them all, which is exact. Every choice costs O(1) per sample.
        """
        return Monitor(self, lookahead, hazard_covariates)

    @property
    def count(self) -> int:
        """How many activities have been taken in."""
        return int(self._state.count)

    @property
    def probability(self) -> float:
        """That the latest activity opened a segment."""
        return self.recent_change(within=1)

    def recent_change(self, within: int = 5) -> float:
        """That the current segment is at most `within` activities old."""
        return float(self._record().recent_change(as_count("within", within, least=1)))

    @property
    def one_off_probability(self) -> float:
        """That the latest activity belongs to no segment."""
        record = self._record()
        return float(np.sum(np.exp(record.log_weight) * (1 - record.member)))

    @property
    def dropped_mass(self) -> float:
        """The probability discarded to make room for the latest activity's particle."""
        return float(self._record().dropped)

    @property
    def log_likelihood(self) -> float:
        return float(self._log_likelihood)

    @property
    def model(self) -> Model:
        """The model at its current parameters."""
        return self._current().model

    @property
    def hazard(self) -> Hazard:
        return self._current().hazard

    def _current(self) -> Engine:
        with precision(self._dtype):
            return chunks.fixed_at(self._engine, self._state.parameters)

    def _record(self) -> Record:
        if self._latest is None:
            raise InputError("the detector has seen no activity yet: call update first")
        return self._latest


def _has_unseen(state: State) -> bool:
    pool = state.particles.pool
    return not np.asarray(pool.seen)[np.asarray(pool.count) > 0].all()


def _widened(engine: Engine, state: State) -> tuple[Engine, State]:
    """Twice the slots, the new ones vacant."""

    def double(array: Any, fill: float = 0) -> Any:
        return jnp.concatenate([array, jnp.full_like(array, fill)]) if array.ndim else array

    particles, averages = jax.tree.map(double, to_device((state.particles, state.averages)))
    particles = copy_with(particles, log_weight=double(state.particles.log_weight, -jnp.inf))
    wider = engine.replace(particles=2 * engine.particles)
    return wider, state._replace(particles=particles, averages=averages)
