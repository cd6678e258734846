"""Running a study, or the part of it that is not yet done."""

from __future__ import annotations

import contextlib
import functools
import logging
import math
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from pathlib import Path

from jaxcp.errors import InputError
from jaxcp.files import PathLike
from jaxcp.study import cluster, environment, memory
from jaxcp.study.batches import Devices
from jaxcp.study.chunk import Chunk, Task
from jaxcp.study.config import Config, Study, load_study
from jaxcp.study.folder import Folder, claim
from jaxcp.study.results import Results
from jaxcp.study.tables import write_tables
from jaxcp.text import counted, printable

_MOST_WARNINGS = 10
_log = logging.getLogger(__name__)


def run(
    config: Config,
    *,
    out: PathLike,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """Run a study, or resume it: analyse every replicate that is not yet stored, and summarise.

    A study is a grid of settings. For each cell of the grid it simulates or reads a number of
    histories, the replicates, and scores what a detector finds in them.

    Args:
        config: a TOML file, or its content as a dict, where a model may also be a `Model`.
        out: a folder that is new, empty or from an earlier run of the same config.
        scheduler: the address of a Dask scheduler. By default the local devices do the work.
        progress: called with the number of replicates done and their total.

    Returns:
        The `Results`, which read from that folder.

    Example:
        >>> import tempfile
        >>> from jaxcp.components import Composed, Offset
        >>> data = {"activities": 20, "length": 5, "changepoints": 2}
        >>> config = {"replicates": 3, "data": data, "truth": Composed(1, segment=Offset(25.0))}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     results = jaxcp.study.run(config, out=folder)
        ...     results.failed, results.probabilities()["smoothed"].shape
        (0, (3, 20))
    """
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler):
        raise InputError(f"scheduler must be an address like tcp://host:8786, not {scheduler!r}")
    study = load_study(config)
    report = progress or (lambda done, total: None)
    with claim(Path(out), study.cells) as folder:
        missing = [folder.missing(cell.index) for cell in study.cells]
        total = sum(cell.settings.replicates for cell in study.cells)
        done = total - sum(len(gap) for gaps in missing for gap in gaps)
        coming = [environment.NUMERICS] if done < total else []
        environment.warn_if_mixed(folder.path, folder.environments + coming)
        report(done, total)
        if done < total:
            with contextlib.closing(_chunks(study, missing, scheduler)) as chunks:
                for chunk in chunks:
                    folder.add(chunk)
                    done += len(chunk.replicates)
                    report(done, total)
        results = _summarise(folder)
    _pass_on_warnings(results)
    if results.failed:
        _log.warning(
            f"{results.failed:,} of {total:,} replicates failed numerically; "
            "the tables count them under 'failed'"
        )
    return results


def _tasks(
    study: Study, missing: list[list[range]], devices: Devices, workers: int
) -> Iterator[Task]:
    """For that many `workers`, which each have such `devices`."""
    sharing = math.ceil(workers / sum(map(bool, missing)))  # a cell
    for cell, gaps in zip(study.cells, missing, strict=True):
        size = memory.chunk_size(cell, study.compute, devices, sharing)
        for gap in gaps:
            for start in range(0, len(gap), size):
                yield Task(cell, gap[start : start + size], size, study.compute)


def _chunks(
    study: Study, missing: list[list[range]], scheduler: str | None
) -> Generator[Chunk, None, None]:
    if scheduler is not None:
        yield from cluster.run(study, functools.partial(_tasks, study, missing), scheduler)
        return
    task: Task | None
    for task in _tasks(study, missing, Devices.local(), 1):
        while task:
            yield (chunk := task.run())
            task = task.after(chunk)


def _pass_on_warnings(results: Results) -> None:
    counts: Counter[str] = Counter()
    first: dict[str, int] = {}
    for cell in range(len(results.cells)):
        for text, count in results.warnings(cell).items():
            counts[text] += count
            first.setdefault(text, cell)
    for text, count in counts.most_common(_MOST_WARNINGS):
        where = f"{counted(count, 'replicate')}, first in cell {first[text]}"
        _log.warning(f"{where}: {printable(text)}")
    if (hidden := len(counts) - _MOST_WARNINGS) > 0:
        _log.warning(f"... and {hidden:,} more, which study.load(...).warnings(cell) gives")


def _summarise(folder: Folder) -> Results:
    from jaxcp.study.figures import write_figures  # slow to import, and no worker needs it

    write_tables(folder)
    results = Results(folder)
    write_figures(folder, results.summary)
    return results
