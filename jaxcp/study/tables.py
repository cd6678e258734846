"""The two tidy tables, written from the chunks without holding them in memory."""

import contextlib
import csv
import json
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from jaxtyping import Float

from jaxcp.files import naming
from jaxcp.study.chunk import Chunk
from jaxcp.study.folder import Folder
from jaxcp.study.scores import Measure
from jaxcp.text import printable, spreadsheet_safe

VERSION = 1
REPLICATES = "replicates.csv"
SUMMARY = "summary.csv"

_STATISTICS = ("median", "lower", "upper", "mean", "defined", "failed", "replicates")


def write_tables(folder: Folder) -> None:
    heads = ["format_version", "cell", *folder.cells[0]["label"]]
    with _table(folder.path / REPLICATES) as rows, _table(folder.path / SUMMARY) as summary:
        rows.writerow([*heads, "replicate", *Measure._fields, "value"])
        summary.writerow([*heads, *Measure._fields, *_STATISTICS])
        for index, cell in enumerate(folder.cells):
            lead = [VERSION, index, *(_text(cell["label"][key]) for key in heads[2:])]
            total, failed = cell["settings"]["replicates"], 0
            measures = list(dict.fromkeys(m for c in folder.chunks(index) for m in c.measures))
            with tempfile.TemporaryFile(dir=folder.path) as spill:
                for chunk in folder.chunks(index):
                    table = _aligned(chunk, measures)
                    for number, scores in zip(chunk.replicates, table, strict=True):
                        rows.writerows(
                            [*lead, number, *measure, _number(score, digits=10)]
                            for measure, score in zip(measures, scores.tolist(), strict=True)
                        )
                    _spill(spill, table, chunk.replicates.start, total)
                    failed += chunk.arrays["failed"].sum()
                spill.seek(0)
                for measure in measures:
                    values = np.frombuffer(spill.read(8 * total))
                    summary.writerow([*lead, *measure, *_statistics(values), failed, total])


def _aligned(chunk: Chunk, measures: list[Measure]) -> Float[np.ndarray, "replicates measures"]:
    """A chunk lacks some of its cell's measures if it failed, or if "auto" chose another model."""
    columns = dict(zip(chunk.measures, chunk.scores.T, strict=True))
    undefined = np.full(len(chunk.replicates), np.nan)
    return np.column_stack([columns.get(measure, undefined) for measure in measures])


def _spill(
    file: IO[bytes], scores: Float[np.ndarray, "replicates measures"], first: int, total: int
) -> None:
    """Lay scores out measure by measure, so that each one's quantiles need only its own."""
    for row, values in enumerate(scores.T):
        file.seek(8 * (row * total + first))
        file.write(values.tobytes())


def _statistics(values: Float[np.ndarray, " replicates"]) -> list[Any]:
    defined = values[~np.isnan(values)]
    if not len(defined):
        return ["", "", "", "", 0]
    numbers = (*np.quantile(defined, [0.5, 0.05, 0.95]), defined.mean())
    return [*(_number(number, digits=6) for number in numbers), len(defined)]


def _number(value: float, digits: int) -> str:
    return "" if math.isnan(value) else f"{value:.{digits}g}"


def _text(value: Any) -> str:
    return spreadsheet_safe(printable(value)) if isinstance(value, str) else json.dumps(value)


@contextlib.contextmanager
def _table(path: Path) -> Iterator[Any]:
    """A CSV writer whose file appears only once it is whole."""
    partial = path.with_name(f".{path.name}.tmp")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            yield csv.writer(file, lineterminator="\n")
        with naming(path):
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
