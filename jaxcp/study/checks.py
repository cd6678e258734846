"""Refusing settings that are each valid, but make no sense together."""

import logging

from jaxcp.config.schema import quote
from jaxcp.errors import InputError
from jaxcp.files import naming
from jaxcp.model.data import check_length
from jaxcp.segments.choice import family_of
from jaxcp.study import planting
from jaxcp.study.cell import Cell
from jaxcp.study.keys import ModelKeys, RecordedKeys, Settings, SimulatedKeys

_FOR_AUTO = {
    "detector": {"hazard", "particles", "resampling", "learn_hazard", "exact"},
    "fit": {"method"},
}
_log = logging.getLogger(__name__)


def check_settings(settings: Settings) -> None:
    """Before any file is read."""
    if settings.detector.learn_hazard and not (settings.detector.learn or settings.fits):
        raise InputError("detector: learn_hazard needs learn = true, or a fit")
    if isinstance(settings.data, RecordedKeys):
        _check_recorded(settings, settings.data)
    elif settings.truth is None:
        raise InputError("truth: this key is required, unless there is a data.file")
    elif isinstance(settings.truth, ModelKeys) and settings.truth.preset == "auto":
        raise InputError('truth: the preset "auto" can analyse data, but not simulate them')
    if settings.is_auto:
        _check_auto(settings)


def check_family(cell: Cell) -> None:
    """A model may refuse activities of this shape, whatever the memory budget."""
    if cell.truth:
        with naming("truth"):
            family_of(cell.truth.model).check_can_draw(cell.truth.model)
    if cell.fitted:
        with naming("model"):
            cell.family()


def check_cell(cell: Cell) -> None:
    """Once the models and the data are known."""
    settings, length = cell.settings, cell.shape[1]
    if settings.monitor and (last := settings.monitor.times[-1]) > length:
        raise InputError(f"monitor.times: {last} is past data.length, {length}")
    if isinstance(settings.data, SimulatedKeys):
        _check_models(cell, settings.data)
    if not (settings.is_auto or settings.plant):
        return
    with naming("model"):
        activities = cell.sample()
    if plant := settings.plant:
        with naming("plant"):
            planting.channel_index(activities, plant.channel)
            cell.placements()


def _check_recorded(settings: Settings, data: RecordedKeys) -> None:
    if settings.truth is not None:
        raise InputError("truth: nothing is simulated when there is a data.file")
    if isinstance(settings.model, str):
        raise InputError('model: a data.file needs one, such as model.preset = "auto"')
    if settings.metrics.coverage:
        raise InputError("metrics.coverage: a data.file has no true curves or parameters")
    draws = settings.detector.resampling in ("optimal", "multinomial")
    if settings.replicates > 1 and not (data.shuffle or data.has_gaps or draws):
        _log.warning(f"without data.shuffle, the replicates of {quote(data.file)} are all equal")


def _check_auto(settings: Settings) -> None:
    given = settings.model_dump(include={"dtype", "monitor", *_FOR_AUTO}, exclude_defaults=True)
    idle = [name for name in given if name not in _FOR_AUTO]
    for table, allowed in _FOR_AUTO.items():
        idle += [f"{table}.{key}" for key in given.get(table, ()) if key not in allowed]
    if (
        "resampling" in settings.detector.model_fields_set
        and settings.detector.resampling != "merge"
    ):
        idle.append("detector.resampling")
    if idle:
        raise InputError(f'{idle[0]}: the preset "auto" is `analyse`, which has no such setting')


def _check_models(cell: Cell, data: SimulatedKeys) -> None:
    inputs = [family_of(model).inputs for model in cell.models]
    for role, own in zip(("truth", "model"), inputs, strict=False):
        with naming(role):
            check_length(own, data.length, "data.length")
    truth, fitted = inputs[0], inputs[-1]
    if fitted.channels not in (None, truth.channels):
        raise InputError(
            f"model: it has {fitted.channels} channels, but the truth has {truth.channels}"
        )
    if len(counts := {truth.covariates, fitted.covariates} - {0, None}) > 1:
        raise InputError(
            f"model: it has {fitted.covariates} covariates, but the truth has {truth.covariates}"
        )
    if not counts and (idle := data.model_fields_set & {"covariates", "covariate_sd"}):
        raise InputError(f"data.{min(idle)}: neither the truth nor the model has a regression")
