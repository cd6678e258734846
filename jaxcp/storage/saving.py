"""Saving and loading models and detectors."""

from __future__ import annotations

import os
from typing import Any

from jaxcp.config.model_table import model_from_table
from jaxcp.config.toml import load_toml
from jaxcp.errors import InputError
from jaxcp.files import PathLike, naming
from jaxcp.inference.detector import Detector
from jaxcp.model.hazard import Hazard
from jaxcp.model.system import AnyModel
from jaxcp.storage.codec import describe, restore
from jaxcp.storage.container import Stored, kind_of, read_store, write_store
from jaxcp.storage.detector import Parts, from_version_1, from_version_2, put_together, take_apart

KIND = "model"
VERSION = 2  # it adds only optional fields, so version 1 is read as it is
DETECTOR_KIND = "detector"
DETECTOR_VERSION = 3


def save(model: AnyModel | Hazard | Detector, path: PathLike) -> None:
    """Write a model, a hazard or a detector, so that `load` returns it bit for bit.

    Nothing is pickled. A detector keeps what it has learned, and goes on as if it never stopped.

    Args:
        model: The `Model`, `SegmentModel`, `Hazard` or `Detector` to write.
        path: The file, such as "model.npz". It cannot end in ".toml".

    Example:
        >>> jaxcp.save(jaxcp.presets.Simulation(rho=0.5), "model.npz")
        >>> round(float(jaxcp.load("model.npz").parameters()["rho"]), 6)
        0.5
    """
    declared = _is_toml(path)
    with naming(path):
        if declared:
            raise InputError("a saved model is not TOML; use a name such as model.npz")
        if isinstance(model, Detector):
            kind, version, (content, arrays) = DETECTOR_KIND, DETECTOR_VERSION, _describe(model)
        else:
            kind, version, (content, arrays) = KIND, VERSION, describe(model)
    write_store(path, kind=kind, version=version, content=content, arrays=arrays)


def load(path: PathLike, like: AnyModel | Hazard | None = None) -> Any:
    """Open what `save` wrote, or a model file. No code in a file is ever run.

    Args:
        path: The file. One that ends in ".toml" is a model file.
        like: For a model of your own class, or a detector with one, any instance of that class. It
            lends its classes and functions; the arrays and plain settings come from the file.

    Returns:
        The model, the `Hazard` or the `Detector`.

    Example:
        >>> jaxcp.save(jaxcp.Hazard(0.1, min_length=5), "hazard.npz")
        >>> jaxcp.load("hazard.npz").min_length
        5
    """
    if _is_toml(path):
        if like is not None:
            raise InputError("like is for saved models; a TOML file declares its own")
        return model_from_table(load_toml(path), os.fspath(path))
    if kind_of(path) == DETECTOR_KIND:
        stored = read_store(path, kind=DETECTOR_KIND, version=DETECTOR_VERSION)
        with naming(path):
            return _restore(stored, like)
    stored = read_store(path, kind=KIND, version=VERSION)
    with naming(path):
        return restore(stored.content, stored.arrays, like)


def _describe(detector: Detector) -> tuple[Any, dict[str, Any]]:
    parts = take_apart(detector)
    models, arrays = {}, dict(parts.arrays)
    for name, model in parts.models.items():
        models[name], own = describe(model, name)
        arrays |= own
    return {"models": models, "settings": parts.settings}, arrays


def _restore(stored: Stored, like: Any) -> Detector:
    version, content, arrays = stored
    match content:
        case {"models": dict(described), "settings": settings}:
            models = {
                name: restore(description, arrays, like if name.endswith("model") else None)
                for name, description in described.items()
            }
            parts = Parts(models, settings, arrays)
            return {1: from_version_1, 2: from_version_2}.get(version, put_together)(parts)
    raise InputError("the detector file is damaged: it lacks its models or its settings")


def _is_toml(path: PathLike) -> bool:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not a {type(path).__name__}")
    return os.fspath(path).lower().endswith(".toml")
