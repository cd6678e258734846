"""Running a study, or the part of it that is not yet done."""

import contextlib
import logging
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from pathlib import Path

from jaxcp.errors import InputError
from jaxcp.files import PathLike
from jaxcp.study import cluster, environment, memory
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
    """Analyse every replicate that `out` does not hold yet, and summarise them all.

    Args:
        config: a TOML file, or its content as a dict, where a model may also be a `Model`.
        out: a folder that is new, empty or from an earlier run of the same config.
        scheduler: the address of a Dask scheduler. By default the local devices do the work.
        progress: called with the number of replicates done and their total.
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


def _tasks(study: Study, missing: list[list[range]]) -> Iterator[Task]:
    for cell, gaps in zip(study.cells, missing, strict=True):
        size, batch = memory.chunk_size(cell, study.compute), memory.batch_size(cell, study.compute)
        for gap in gaps:
            for start in range(0, len(gap), size):
                yield Task(cell, gap[start : start + size], size, batch)


def _chunks(
    study: Study, missing: list[list[range]], scheduler: str | None
) -> Generator[Chunk, None, None]:
    tasks = _tasks(study, missing)
    yield from map(Task.run, tasks) if scheduler is None else cluster.run(study, tasks, scheduler)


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
