"""Opening a finished study."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcp.errors import InputError
from jaxcp.files import PathLike, check_version, naming
from jaxcp.model.arrays import as_count
from jaxcp.study import environment, tables
from jaxcp.study.chunk import Chunk
from jaxcp.study.folder import Folder

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Results:
    """A finished study on disk. Get one from `run` or `load`.

    Each part is read when it is asked for. A *cell* is one point of the study's grid, and a
    *measure* is one score, such as the sensitivity of the smoothed probability at one threshold.
    """

    _folder: Folder

    def __repr__(self) -> str:
        return f"Results({str(self.path)!r}, cells={len(self.cells)})"

    @property
    def path(self) -> Path:
        """The study's folder."""
        return self._folder.path

    @property
    def cells(self) -> list[dict[str, Any]]:
        """For each cell, the `label` that sets it apart and all its resolved `settings`."""
        return [{key: cell[key] for key in ("label", "settings")} for cell in self._folder.cells]

    @property
    def environments(self) -> list[dict[str, Any]]:
        """Each combination of versions and devices that computed a part of the study."""
        return self._folder.environments

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """One row for each cell and measure, with its median and 90% interval."""
        return self._table(tables.SUMMARY)

    @cached_property
    def replicates(self) -> "pd.DataFrame":
        """One row for each cell, replicate and measure."""
        return self._table(tables.REPLICATES)

    @property
    def failed(self) -> int:
        """How many replicates failed numerically."""
        return int(self.summary.groupby("cell")["failed"].first().sum())

    def warnings(self, cell: int = 0) -> dict[str, int]:
        """Whatever makes a cell's results doubtful.

        Args:
            cell: its index in `cells`.

        Returns:
            Each sentence with the number of replicates that gave it, the commonest first.
        """
        counts: Counter[str] = Counter()
        for chunk in self._chunks(cell):
            counts.update(chunk.warnings)
        return dict(counts.most_common())

    def probabilities(self, cell: int = 0) -> dict[str, np.ndarray]:
        """The truth and every estimate for each activity, in the R replicates of a cell.

        Args:
            cell: its index in `cells`.

        Returns:
            Arrays by name. `filtered`, `smoothed`, `recent`, `segmentation` and, if the truth is
            known, `is_changepoint` are (R, N). `within` is (R, times, N), and `failed` is (R,).
        """
        parts = [chunk.arrays for chunk in self._chunks(cell)]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _chunks(self, cell: int) -> Iterator[Chunk]:
        if as_count("cell", cell, least=0) >= (count := len(self._folder.cells)):
            raise InputError(f"cell must be below {count}, not {cell}")
        return self._folder.chunks(cell)

    def _table(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        with naming(self.path / name):
            try:
                frame = pd.read_csv(
                    self.path / name,
                    dtype={"t": "Int64", "case": str, "estimate": str},
                    keep_default_na=False,
                    na_values=[""],
                    low_memory=False,
                )
                version = int(frame.pop("format_version").max())
            except (FileNotFoundError, KeyError, TypeError, ValueError) as error:
                raise InputError(
                    "it is missing or damaged; run the study again to rebuild it from the chunks"
                ) from error
            check_version(version, tables.VERSION)
        return frame


def load(path: PathLike) -> Results:
    """Open a finished study without computing anything. Any release may have written it.

    Args:
        path: the folder that was `out` in its run.

    Returns:
        Its `Results`.

    Example:
        >>> import tempfile
        >>> from jaxcp.components import Composed, Offset
        >>> data = {"activities": 20, "length": 5, "changepoints": 2}
        >>> config = {"replicates": 3, "data": data, "truth": Composed(1, segment=Offset(25.0))}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = jaxcp.study.run(config, out=folder)
        ...     jaxcp.study.load(folder).cells[0]["settings"]["replicates"]
        3
    """
    folder = Folder.open(Path(path))
    if left := sum(len(gap) for cell in range(len(folder.cells)) for gap in folder.missing(cell)):
        raise InputError(f"{path}: {left:,} replicates are not done; run the study again to resume")
    environment.warn_if_mixed(folder.path, folder.environments)
    return Results(folder)
