"""A chunk: consecutive replicates of one cell. It is the unit of work and of storage."""

import dataclasses
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxcp.errors import InputError
from jaxcp.files import naming
from jaxcp.storage.container import read_store, write_store
from jaxcp.study import environment, host, memory
from jaxcp.study.batched import Batched
from jaxcp.study.batches import Devices, Layout
from jaxcp.study.cell import Cell
from jaxcp.study.keys import ComputeKeys
from jaxcp.study.scores import Arrays, Measure, Replicate

KIND = "study chunk"
VERSION = 2  # version 1 had no warnings, and the same measures in every chunk of a cell


@dataclasses.dataclass(frozen=True)
class Chunk:
    cell: int
    fingerprint: str
    replicates: range
    measures: list[Measure]
    scores: Float[np.ndarray, "replicates measures"]
    arrays: Arrays  # each with the replicates along its first axis
    environment: dict[str, Any]
    warnings: dict[str, int]  # each with the number of replicates that gave it

    def write(self, path: Path) -> None:
        content = {
            "cell": self.cell,
            "fingerprint": self.fingerprint,
            "replicates": [self.replicates.start, self.replicates.stop],
            "measures": self.measures,
            "environment": self.environment,
            "warnings": self.warnings,
        }
        arrays = {"scores": self.scores} | self.arrays
        write_store(path, kind=KIND, version=VERSION, content=content, arrays=arrays)

    @classmethod
    def read(cls, path: Path) -> "Chunk":
        version, content, arrays = read_store(path, kind=KIND, version=VERSION)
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
                    dict(content["warnings"]) if version > 1 else {},
                )
            except (KeyError, TypeError, ValueError) as error:
                raise InputError(f"the {KIND} file is damaged") from error


@dataclasses.dataclass(frozen=True)
class Task:
    """A chunk still to compute. It holds all that a worker needs, so no disk has to be shared."""

    cell: Cell
    replicates: range
    chunk_size: int
    compute: ComputeKeys

    def after(self, chunk: Chunk) -> "Task | None":
        """What is left, if its `run` gave a chunk that ends early."""
        rest = self.replicates[len(chunk.replicates) :]
        return dataclasses.replace(self, replicates=rest) if rest else None

    def run(self) -> Chunk:
        """It ends early, between two batches, once it is time to save."""
        cell, deadline = self.cell, time.monotonic() + self.compute.save_seconds
        layout = Layout.of(self.chunk_size, memory.batch_size(cell, self.compute, Devices.local()))
        batched = Batched.of(cell, layout) if cell.is_batched else None
        rows: list[Replicate] = []
        for numbers in layout.split(self.replicates):
            rows += batched.replicates(numbers) if batched else [host.replicate(cell, *numbers)]
            if time.monotonic() > deadline:
                break
        measures = list(dict.fromkeys(measure for row in rows for measure in row.scores))
        return Chunk(
            cell.index,
            cell.fingerprint,
            self.replicates[: len(rows)],
            measures,
            np.array([[row.scores.get(measure, np.nan) for measure in measures] for row in rows]),
            {name: np.stack([row.arrays[name] for row in rows]) for name in rows[0].arrays},
            environment.describe(layout.mesh),
            dict(Counter(text for row in rows for text in row.warnings)),
        )
