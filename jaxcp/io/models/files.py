"""Saving and loading models."""

import os
from typing import Any, TypeVar, overload

from jaxcp.errors import InputError
from jaxcp.io.models.codec import describe, restore
from jaxcp.io.models.table import model_from_table
from jaxcp.io.store import PathLike, naming, read_store, write_store
from jaxcp.io.toml import load_toml
from jaxcp.model.base import Model
from jaxcp.model.hazard import Hazard

KIND = "model"
VERSION = 1

Like = TypeVar("Like", bound=Model | Hazard)


def save(model: Model | Hazard, path: PathLike) -> None:
    """Write a model, or a hazard, so that `load` returns it bit for bit. Nothing is pickled."""
    declared = _is_toml(path)
    with naming(path):
        if declared:
            raise InputError("a saved model is not TOML; use a name such as model.npz")
        description, arrays = describe(model)
    write_store(path, kind=KIND, version=VERSION, content=description, arrays=arrays)


@overload
def load(path: PathLike, like: None = None) -> Any: ...
@overload
def load(path: PathLike, like: Like) -> Like: ...
def load(path: PathLike, like: Any = None) -> Any:
    """Open what `save` wrote, or a `.toml` model file. No code in a file is ever run.

    A model of your own class needs `like`, any instance of that class. It lends its classes and
    functions; the arrays and plain settings come from the file.
    """
    if _is_toml(path):
        if like is not None:
            raise InputError("like is for saved models; a TOML file declares its own")
        return model_from_table(load_toml(path), os.fspath(path))
    stored = read_store(path, kind=KIND, version=VERSION)
    with naming(path):
        return restore(stored.content, stored.arrays, like)


def _is_toml(path: PathLike) -> bool:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not a {type(path).__name__}")
    return os.fspath(path).lower().endswith(".toml")
