"""A `Detector` as models, plain settings and named arrays, and back.

Stored files hold the names given here, so none may ever change, whatever becomes of the fields.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxcp.config.schema import Table, validate
from jaxcp.em.online import OnlineEM
from jaxcp.em.statistics import HazardMoments
from jaxcp.errors import InputError
from jaxcp.inference.copying import copy_with
from jaxcp.inference.detector import Detector
from jaxcp.inference.engine import Record, State
from jaxcp.model.arrays import precision, to_host
from jaxcp.model.data import Activity
from jaxcp.model.learned import flatten

_DAMAGED = "the detector file is damaged"


class Parts(NamedTuple):
    models: dict[str, Any]  # the model and the hazard, now and where learning started
    settings: Any
    arrays: Mapping[str, np.ndarray]


class _Learning(Table):
    warm_start: int
    decay: float
    recursion: str


class _Settings(Table):
    exact: bool
    dtype: Literal["float64", "float32"]
    resampling: str
    learning: _Learning | None


def take_apart(detector: Detector) -> Parts:
    engine, arrays = detector._engine, _state_arrays(detector._state)
    settings = {
        "exact": detector._exact,
        "dtype": detector._dtype,
        "resampling": engine.resampling,
        "learning": engine.learning and dataclasses.asdict(engine.learning),
    }
    arrays |= {"key": engine.key, "log_likelihood": detector._log_likelihood}
    if detector._latest is not None:
        arrays |= _record_arrays(detector._latest)
    if detector._kept:
        arrays |= _kept_arrays(jax.tree.map(lambda *x: np.stack(x), *detector._kept))
    models = {
        "model": detector.model,
        "hazard": detector.hazard,
        "start_model": engine.model,
        "start_hazard": engine.hazard,
    }
    return Parts(models, settings, to_host(arrays))


def put_together(parts: Parts) -> Detector:
    """Undo `take_apart`. A new detector with the same settings says what each array must be."""
    settings, arrays = validate(_Settings, parts.settings, _DAMAGED), parts.arrays
    try:
        slots, length, _ = arrays["pool.values"].shape
        blank = Detector(
            parts.models["start_model"],
            length=length,
            hazard=parts.models["start_hazard"],
            particles=slots,
            learn=OnlineEM(**dict(settings.learning)) if settings.learning else False,
            resampling=settings.resampling,
            key=jax.numpy.asarray(arrays["key"]),
            dtype=settings.dtype,
        )
        with precision(settings.dtype):
            parameters, _ = flatten((parts.models["model"], parts.models["hazard"]))
        if parameters.shape != blank._state.parameters.shape:
            raise ValueError("its models differ")
        state = _filled(blank._state, _state_arrays, arrays)._replace(parameters=parameters)
        return copy_with(
            blank,
            _state=state,
            _latest=_latest(state, arrays) if state.count else None,
            _kept=_kept(blank, int(state.count), arrays),
            _log_likelihood=arrays["log_likelihood"].reshape(()),
            _exact=settings.exact,
        )
    except KeyError as error:
        raise InputError(f"{_DAMAGED}: it lacks {error}") from error
    except (TypeError, ValueError) as error:
        raise InputError(f"{_DAMAGED}: {error!s:.200}") from error


def _state_arrays(state: State) -> dict[str, Any]:
    particles, pool = state.particles, state.particles.pool
    arrays = {
        "count": state.count,
        "delay": particles.delay,
        "log_weight": particles.log_weight,
        "pool.values": pool.values,
        "pool.seen": pool.seen,
        "pool.covariates": pool.covariates,
        "pool.count": pool.count,
        "pool.log_det": pool.score.log_det,
        "pool.quadratic": pool.score.quadratic,
        "pool.size": pool.score.size,
    }
    if state.averages is None:
        return arrays
    for part, statistics in (("settled", state.averages.settled), ("open", state.averages.open)):
        for equation, moments in statistics.items():
            if isinstance(moments, HazardMoments):
                named = {"linear": moments.linear, "curvature": moments.curvature}
            else:
                named = {"count": moments.count, "second": moments.second}
            arrays |= {f"{part}.{equation}.{name}": array for name, array in named.items()}
    return arrays | {"step_size": state.averages.rate}


def _record_arrays(record: Record) -> dict[str, Any]:
    return {
        "latest.delay": record.delay,
        "latest.log_weight": record.log_weight,
        "latest.member": record.member,
        "latest.log_evidence": record.log_evidence,
        "latest.dropped": record.dropped,
    }


def _kept_arrays(kept: Activity) -> dict[str, Any]:
    return {
        "kept.values": kept.values,
        "kept.seen": kept.seen,
        "kept.covariates": kept.covariates,
        "kept.hazard_covariates": kept.hazard_covariates,
    }


def _latest(state: State, arrays: Mapping[str, np.ndarray]) -> Record:
    """It has fewer slots than the state if an exact detector has just widened."""
    slots, dtype = len(arrays["latest.delay"]), state.particles.log_weight.dtype
    each, one = np.zeros(slots, dtype), np.zeros((), dtype)
    blank = Record(each.astype(state.particles.delay.dtype), each, each, one, one, None)
    return _filled(blank, _record_arrays, arrays)


def _kept(blank: Detector, count: int, arrays: Mapping[str, np.ndarray]) -> tuple[Activity, ...]:
    """The activities that await the end of the warm start."""
    engine = blank._engine
    if engine.learning is None or not 0 < count < engine.learning.warm_start:
        return ()
    if len(arrays["kept.values"]) != count:
        raise ValueError("kept.values does not match count")
    values = np.zeros((count, blank.length, engine.structure.channels))
    covariates = np.zeros((count, blank.length, engine.structure.covariates))
    zeros = Activity(
        values, values > 0, covariates, np.zeros((count, len(engine.hazard.coefficients)))
    )
    return tuple(map(_filled(zeros, _kept_arrays, arrays).take, range(count)))


def _filled(blank: Any, named: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """`blank`, with each array that `named` picks from it replaced by the stored one."""
    for name, wanted in named(blank).items():
        found = arrays[name]
        if (found.shape, found.dtype) != (wanted.shape, wanted.dtype) or np.isnan(found).any():
            raise ValueError(f"{name} is not a {wanted.dtype} array of shape {wanted.shape}")
    stored = [arrays[name] for name in named(blank)]
    return eqx.tree_at(lambda tree: list(named(tree).values()), blank, stored)
