"""A `Detector` as models, plain settings and named arrays, and back.

Stored files hold the names given here, so none may ever change, whatever becomes of the fields.
"""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import numpy as np
import pydantic

from jaxcp.alarms.chart import Chart
from jaxcp.config.schema import Table, validate
from jaxcp.em.online import OnlineEM
from jaxcp.errors import InputError
from jaxcp.inference.detector import Detector, no_activities
from jaxcp.inference.engine import State
from jaxcp.inference.handover import with_gaps
from jaxcp.inference.refresh import Schedule
from jaxcp.model.arrays import copy_with, precision, to_host
from jaxcp.model.data import Activity
from jaxcp.model.learned import flatten
from jaxcp.segments.choice import Choice
from jaxcp.smc.record import Record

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
    exact: bool  # whether it keeps every delay
    exact_gaps: bool | None
    length: int
    summary: str
    blockwise: bool
    channels: pydantic.PositiveInt | None  # None until the first activity, if the model takes any
    covariates: pydantic.NonNegativeInt | None
    dtype: Literal["float64", "float32"]
    resampling: str
    learning: _Learning | None
    false_alarms: float | None = None
    schedule: list[pydantic.NonNegativeInt] | None = None  # of refreshing the model
    phase: int = 0


def take_apart(detector: Detector) -> Parts:
    engine, arrays = detector._engine, _state_arrays(detector._state)
    settings = {
        "exact": detector._keeps_all,
        "exact_gaps": detector._exact,
        "length": detector.length,
        "summary": engine.choice.traits.name,
        "blockwise": engine.choice.blockwise,
        "channels": engine.choice.family.inputs.channels,
        "covariates": engine.choice.family.inputs.covariates,
        "dtype": detector._dtype,
        "resampling": engine.resampling,
        "learning": engine.learning and dataclasses.asdict(engine.learning),
        "false_alarms": detector._false_alarms,
        "schedule": detector._schedule and list(detector._schedule),
        "phase": detector._phase,
    }
    arrays |= {
        "key": engine.key,
        "log_likelihood": detector._log_likelihood,
        "moved": detector._moved,
        "untimed": detector._untimed,
    } | _chart_arrays(detector._chart)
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


@contextlib.contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise InputError(f"{_DAMAGED}: it lacks {error}") from error
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(f"{_DAMAGED}: {error!s:.200}") from error


def put_together(parts: Parts) -> Detector:
    """Undo `take_apart`. A new detector with the same settings says what each array must be."""
    settings, arrays = validate(_Settings, parts.settings, _DAMAGED), parts.arrays
    with _refusing_damage():
        blank = Detector(
            parts.models["start_model"],
            length=settings.length,
            hazard=parts.models["start_hazard"],
            particles=len(arrays["log_weight"]),
            learn=OnlineEM(**dict(settings.learning)) if settings.learning else False,
            resampling=settings.resampling,
            key=jax.numpy.asarray(arrays["key"]),
            dtype=settings.dtype,
            exact=settings.exact_gaps,
            false_alarms=settings.false_alarms,
            refresh=settings.schedule is not None,
        )
        if settings.channels is not None and settings.covariates is not None:
            blank = blank._suited(settings.channels, settings.covariates)
        family = blank._engine.choice.family
        kinds = [kind for kind in family.implementations if kind.traits.name == settings.summary]
        if not kinds or (settings.blockwise and not blank._engine.model.is_linear_gaussian):
            raise ValueError(f"its model has no summary {settings.summary:.60}")
        choice = Choice(family, kinds[0], settings.length, settings.blockwise)
        engine = blank._engine.replace(choice=choice)
        with precision(settings.dtype):
            empty = eqx.filter_eval_shape(engine.initial)
            parameters, _ = flatten((parts.models["model"], parts.models["hazard"]))
        if parameters.shape != empty.parameters.shape:
            raise ValueError("its models differ")
        state = _filled(empty, _state_arrays, arrays)._replace(parameters=parameters)
        has_chart = "window.count" in arrays  # otherwise its alarms begin with the next activity
        return copy_with(
            blank,
            _chart=_filled(blank._chart, _chart_arrays, arrays) if has_chart else blank._chart,
            _schedule=settings.schedule and Schedule(*settings.schedule),
            _phase=settings.phase,
            _engine=engine,
            _state=state,
            _latest=_latest(state, arrays) if state.count else None,
            _kept=_kept(blank, int(state.count), arrays),
            _log_likelihood=arrays["log_likelihood"].reshape(()),
            _moved=arrays["moved"].reshape(()),
            _untimed=arrays["untimed"].reshape(()),
            _keeps_all=settings.exact,
        )


def from_version_2(parts: Parts) -> Detector:
    """Version 2 held all channels in one summary, and did not count the times that it lacked."""
    with _refusing_damage():
        settings = parts.settings | {"blockwise": False, "channels": None, "covariates": None}
        arrays = {**parts.arrays, "untimed": np.zeros((), np.int64)}
        if settings["summary"] == "features":
            arrays |= _features_apart(arrays)
        if settings["summary"] == "separate features":
            settings["summary"] = "features"
    return put_together(Parts(parts.models, settings, arrays))


def _features_apart(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """After a gap, version 2 held the features of `Curves` jointly. Each keeps its marginal.

    These arrays have the axes of particles, kinds and blocks, then one or two of features; and a
    tangent has one more, of parameters.
    """
    found = {}
    for name, array in arrays.items():
        axes = array.ndim - name.startswith("tangent.")
        if name.startswith(("drift.", "tangent.")) and axes > 3:
            each = np.swapaxes(array, 2, 3)
            found[name] = each if axes == 4 else np.einsum("bkrar...->bkra...", each)[:, :, :, None]
    return found


def from_version_1(parts: Parts) -> Detector:
    """Version 1 always held pools, with any gaps filled, and no best segmentation."""
    arrays = dict(parts.arrays)
    with _refusing_damage():
        _, length, _ = arrays["pool.values"].shape
        settings = parts.settings | {"exact_gaps": None, "length": length, "summary": "pool"}
        arrays |= {"best": arrays["log_weight"], "moved": np.zeros(())}
        if "latest.delay" in arrays:
            weights = arrays["latest.log_weight"]
            arrays["latest.inherited"] = np.zeros_like(weights)
            arrays["latest.leader"] = np.asarray(arrays["latest.delay"][weights.argmax()])
    detector = from_version_2(Parts(parts.models, settings, arrays))
    pools = detector._state.particles.summary
    if pools.seen[pools.count > 0].all() and all(kept.seen.all() for kept in detector._kept):
        return detector
    with precision(detector._dtype):
        engine, state = with_gaps(detector._engine, detector._state, None)
    return copy_with(detector, _engine=engine, _state=state)


def _state_arrays(state: State) -> dict[str, Any]:
    particles = state.particles
    arrays = {
        "count": state.count,
        "delay": particles.delay,
        "log_weight": particles.log_weight,
        "best": particles.best,
    } | particles.summary.arrays()
    return arrays | (state.averages.arrays() if state.averages else {})


def _record_arrays(record: Record) -> dict[str, Any]:
    return {
        "latest.inherited": record.inherited,
        "latest.leader": record.leader,
        "latest.delay": record.delay,
        "latest.log_weight": record.log_weight,
        "latest.member": record.member,
        "latest.log_evidence": record.log_evidence,
        "latest.dropped": record.dropped,
    }


def _chart_arrays(chart: Chart) -> dict[str, Any]:
    window = {name.replace("kept", "window"): x for name, x in _kept_arrays(chart.window).items()}
    return window | {"window.count": chart.count}


def _kept_arrays(kept: Activity) -> dict[str, Any]:
    return {
        "kept.values": kept.values,
        "kept.seen": kept.seen,
        "kept.covariates": kept.covariates,
        "kept.hazard_covariates": kept.hazard_covariates,
    } | ({} if kept.elapsed is None else {"kept.elapsed": kept.elapsed})


def _latest(state: State, arrays: Mapping[str, np.ndarray]) -> Record:
    """It has fewer slots than the state if an exact detector has just widened."""
    slots, dtype = len(arrays["latest.delay"]), state.particles.log_weight.dtype
    each, one = np.zeros(slots, dtype), np.zeros((), dtype)
    delay = each.astype(state.particles.delay.dtype)
    blank = Record(delay, each, each, each, delay[:1].reshape(()), one, one, None)
    return _filled(blank, _record_arrays, arrays)


def _kept(blank: Detector, count: int, arrays: Mapping[str, np.ndarray]) -> tuple[Activity, ...]:
    """The activities that await the end of the warm start."""
    engine = blank._engine
    if engine.learning is None or not 0 < count < engine.learning.warm_start:
        return ()
    if len(arrays["kept.values"]) != count:
        raise ValueError("kept.values does not match count")
    zeros = no_activities(engine, count)
    return tuple(map(_filled(zeros, _kept_arrays, arrays).take, range(count)))


def _filled(blank: Any, named: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """`blank`, with each array that `named` picks from it replaced by the stored one."""
    for name, wanted in named(blank).items():
        found = arrays[name]
        has_nan = not name.startswith(("kept.elapsed", "summary.")) and np.isnan(found).any()
        if (found.shape, found.dtype) != (wanted.shape, wanted.dtype) or has_nan:
            raise ValueError(f"{name} is not a {wanted.dtype} array of shape {wanted.shape}")
    stored = [arrays[name] for name in named(blank)]
    return eqx.tree_at(lambda tree: list(named(tree).values()), blank, stored)
