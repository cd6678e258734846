"""From a config to the cells of a study, refusing every mistake before any work starts."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from jaxcp.config.schema import validate
from jaxcp.config.toml import load_toml
from jaxcp.errors import InputError
from jaxcp.files import PathLike, check_version, naming
from jaxcp.model.arrays import precision
from jaxcp.model.data import check_length
from jaxcp.model.structure import structure_of
from jaxcp.study import memory
from jaxcp.study.cell import Cell
from jaxcp.study.grid import Label, expand, spell_label
from jaxcp.study.keys import ComputeKeys, Settings, StudyKeys
from jaxcp.study.models import Resolved, resolve

VERSION = 1
MAX_REPLICATES = 10_000_000

Config: TypeAlias = PathLike | Mapping[str, Any]


class Study(NamedTuple):
    cells: list[Cell]
    compute: ComputeKeys


def load_study(config: Config) -> Study:
    """`config` is a TOML file or its content. Model files are looked for beside that file."""
    if isinstance(config, Mapping):
        return _study(dict(config), "the config", Path())
    if not isinstance(config, str | os.PathLike):
        raise InputError(f"config must be a file's name or a dict, not a {type(config).__name__}")
    return _study(load_toml(config), os.fspath(config), Path(config).parent)


def _study(table: dict[str, Any], source: str, folder: Path) -> Study:
    if isinstance(table.get("version"), int):
        with naming(source):
            check_version(table["version"], VERSION)
    keys = validate(StudyKeys, table, source)
    with naming(source):
        tables = expand(keys)
    checked = [(label, validate(Settings, t, _place(source, label))) for label, t in tables]
    if (total := sum(settings.replicates for _, settings in checked)) > MAX_REPLICATES:
        raise InputError(
            f"{source}: replicates: there are {total:,} in all, but the limit is {MAX_REPLICATES:,}"
        )
    cells = []
    for index, (label, settings) in enumerate(checked):
        with naming(_place(source, label)), precision(settings.dtype):
            cells.append(Cell(index, label, settings, *_models(settings, folder)))
            memory.check(cells[-1], keys.compute)
    return Study(cells, keys.compute)


def _place(source: str, label: Label) -> str:
    return f"{source} ({spell_label(label):.200})" if label else source


def _models(settings: Settings, folder: Path) -> tuple[Resolved, Resolved]:
    def checked(role: str, given: Any) -> tuple[Resolved, int]:
        with naming(role):
            resolved = resolve(given, folder)
            structure = structure_of(resolved.model)
            check_length(structure, settings.data.length, "data.length")
            if structure.covariates:
                raise InputError("it has a regression, but a study simulates no covariates")
        return resolved, structure.channels

    truth, channels = checked("truth", settings.truth)
    if isinstance(settings.model, str):
        return truth, truth
    fitted, found = checked("model", settings.model)
    if found != channels:
        raise InputError(f"model: it has {found} channels, but the truth has {channels}")
    return truth, fitted
