"""Choosing a model: by a preset's name, from a file, as given, or to suit the data."""

import os
from collections.abc import Collection
from typing import Any

from jaxcp.analysis.recipe import Recipe
from jaxcp.errors import InputError
from jaxcp.files import naming
from jaxcp.model.system import Model
from jaxcp.presets import Runner, Simulation, Warmup
from jaxcp.readers.request import column_name
from jaxcp.storage.saving import load
from jaxcp.text import printable

AUTO = "auto"

_PRESETS: dict[str, tuple[type[Model], float]] = {  # each with its hazard
    "runner": (Runner, 0.02),
    "warmup": (Warmup, 0.5),
    "simulation": (Simulation, 0.05),
}
_OTHER_HAZARD = 0.05


def automatic_recipe(channels: Collection[str] | None, *, use_all: bool = False) -> Recipe:
    """What "auto" means for data with these channels; None stands for data that name none.

    A watch records more than heart rate and speed, so others count only if it must `use_all`.
    """
    is_running = [column_name(name) in Runner.channels for name in channels or ()]
    if any(is_running) and (all(is_running) or not use_all):
        return recipe_for("runner")
    return _recipe_for_other_data(channels, any(is_running))


def _recipe_for_other_data(channels: Collection[str] | None, has_running: bool) -> Recipe:
    """No preset suits any curves whatever, so the user has to say what they are."""
    if channels is None:
        raise InputError(
            'the array does not name its channels, so no model can be chosen; pass model="runner" '
            "if they are heart rate (bpm) and speed (m/s), or else a model of your own"
        )
    needs = "takes only heart_rate and speed" if has_running else "needs heart_rate or speed"
    raise InputError(
        printable(
            f"the automatic model {needs}, but the data have {', '.join(channels):.200}; describe "
            "those in a model file and pass --model FILE.toml (model= in Python), or name a column "
            "with --column (columns=)"
        )
    )


def recipe_for(model: Any) -> Recipe:
    """The usual settings for a preset's name, a model's file or a `Model`."""
    if isinstance(model, Model):
        for name, (kind, hazard) in _PRESETS.items():
            if isinstance(model, kind):
                return Recipe(name, model, hazard)
        return Recipe(type(model).__name__, model, _OTHER_HAZARD)
    names = ", ".join([AUTO, *_PRESETS])
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"model must be {names}, a file or a Model, not {model!r:.60}")
    if isinstance(model, str) and model in _PRESETS:
        kind, hazard = _PRESETS[model]
        return Recipe(model, None if kind is Runner else kind(), hazard)
    with naming(model):
        if not os.path.exists(model):
            raise InputError(f"no such model; give {names} or a file")
    start = load(model)
    with naming(model):
        if not isinstance(start, Model):
            raise InputError(f"it holds a {type(start).__name__}, not a model")
    return Recipe(os.path.basename(model), start, _OTHER_HAZARD)
