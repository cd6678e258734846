"""A chunk: consecutive replicates of one cell. It is the unit of work and of storage."""

import dataclasses
import platform
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Float

from jaxcp.errors import InputError
from jaxcp.files import naming
from jaxcp.storage.container import read_store, write_store
from jaxcp.study import step
from jaxcp.study.cell import Cell
from jaxcp.study.scores import Arrays, Measure, assess
from jaxcp.version import __version__

KIND = "study chunk"
VERSION = 1


@dataclasses.dataclass(frozen=True)
class Chunk:
    cell: int
    fingerprint: str
    replicates: range
    measures: list[Measure]
    scores: Float[np.ndarray, "replicates measures"]
    arrays: Arrays  # each with the replicates along its first axis
    environment: dict[str, Any]

    def write(self, path: Path) -> None:
        content = {
            "cell": self.cell,
            "fingerprint": self.fingerprint,
            "replicates": [self.replicates.start, self.replicates.stop],
            "measures": self.measures,
            "environment": self.environment,
        }
        arrays = {"scores": self.scores} | self.arrays
        write_store(path, kind=KIND, version=VERSION, content=content, arrays=arrays)

    @classmethod
    def read(cls, path: Path) -> "Chunk":
        _, content, arrays = read_store(path, kind=KIND, version=VERSION)
        with naming(path):
            try:
                return cls(
                    content["cell"],
                    content["fingerprint"],
                    range(*content["replicates"]),
                    [Measure(*measure) for measure in content["measures"]],
                    arrays.pop("scores"),
                    arrays,
                    content["environment"],
                )
            except (KeyError, TypeError) as error:
                raise InputError(f"the {KIND} file is damaged") from error


@dataclasses.dataclass(frozen=True)
class Task:
    """A chunk still to compute. It holds all that a worker needs, so no disk has to be shared."""

    cell: Cell
    replicates: range
    chunk_size: int
    batch_size: int

    def run(self) -> Chunk:
        cell = self.cell
        devices, share = step.layout(self.chunk_size, self.batch_size, jax.local_device_count())
        mesh = step.mesh_of(devices)
        outcomes = step.outcomes(cell, self.replicates, mesh, devices * share)
        arrays, scores = zip(*(assess(each, cell.settings) for each in outcomes), strict=True)
        return Chunk(
            cell.index,
            cell.fingerprint,
            self.replicates,
            list(scores[0]),
            np.array([list(row.values()) for row in scores]),
            {name: np.stack([row[name] for row in arrays]) for name in arrays[0]},
            _environment(mesh),
        )


def _environment(mesh: Mesh) -> dict[str, Any]:
    versions = {library.__name__: library.__version__ for library in (jax, jaxlib, np)}
    return {
        "jaxcp": __version__,
        **versions,
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "device": mesh.devices.flat[0].device_kind,
        "devices": mesh.size,
    }
