"""A study's output folder: its manifest and its chunks. Everything else is derived from them."""

import contextlib
import dataclasses
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from jaxcp.config.schema import quote
from jaxcp.errors import InputError
from jaxcp.files import check_version, naming, write_atomically
from jaxcp.study.cell import Cell
from jaxcp.study.chunk import Chunk
from jaxcp.study.grid import dotted

VERSION = 1
MANIFEST = "study.json"

_FORMAT = "jaxcp study"
_CHUNK_NAME = re.compile(r"(\d+)-(\d+)\.npz")
_REDO = "delete it and run the study again to recompute it"


@dataclasses.dataclass(frozen=True)
class Folder:
    """`cells` are the manifest's entries: each has a `label`, `settings` and a `fingerprint`."""

    path: Path
    cells: list[dict[str, Any]]
    environments: list[dict[str, Any]]

    @classmethod
    def open(cls, path: Path) -> "Folder":
        with naming(path / MANIFEST):
            try:
                manifest = json.loads((path / MANIFEST).read_bytes())
                if manifest["format"] != _FORMAT:
                    raise ValueError("another format")
                check_version(manifest["version"], VERSION)
                if not all(map(_is_entry, manifest["cells"])):
                    raise ValueError("not a cell")
                return cls(path, manifest["cells"], list(map(dict, manifest["environments"])))
            except InputError:
                raise
            except (KeyError, RecursionError, TypeError, ValueError) as error:
                raise InputError("it is damaged, or is not a jaxcp study") from error

    def save(self) -> None:
        manifest = {"format": _FORMAT, "version": VERSION, "environments": self.environments}
        text = json.dumps(manifest | {"cells": self.cells}, indent=2)
        write_atomically(self.path / MANIFEST, f"{text}\n".encode())

    def add(self, chunk: Chunk) -> None:
        if chunk.environment not in self.environments:
            self.environments.append(chunk.environment)
            self.save()
        path = self._chunk_path(chunk.cell, chunk.replicates)
        with naming(path.parent):
            path.parent.mkdir(parents=True, exist_ok=True)
        chunk.write(path)

    def missing(self, cell: int) -> list[range]:
        """The runs of replicates that no chunk holds."""
        total, stored = self.cells[cell]["settings"]["replicates"], self._stored(cell)
        starts = [0, *(replicates.stop for replicates in stored)]
        stops = [*(replicates.start for replicates in stored), total]
        for start, stop, before in zip(starts[1:], stops[1:], stored, strict=True):
            if start > stop:
                path = self._chunk_path(cell, before)
                raise InputError(f"{path}: it does not fit with the other chunks; {_REDO}")
        return [range(*ends) for ends in zip(starts, stops, strict=True) if ends[0] < ends[1]]

    def chunks(self, cell: int) -> Iterator[Chunk]:
        """A cell's chunks in order, one in memory at a time."""
        for replicates in self._stored(cell):
            path = self._chunk_path(cell, replicates)
            try:
                chunk = Chunk.read(path)
            except InputError as error:
                raise InputError(
                    f"{error}; {_REDO}" if "damaged" in str(error) else error
                ) from None
            if (chunk.fingerprint, chunk.replicates) != (
                self.cells[cell]["fingerprint"],
                replicates,
            ):
                raise InputError(f"{path}: it belongs to another study; {_REDO}")
            yield chunk

    def _stored(self, cell: int) -> list[range]:
        names = (path.name for path in self._cell_path(cell).glob("*.npz"))
        ends = sorted((int(m[1]), int(m[2])) for m in map(_CHUNK_NAME.fullmatch, names) if m)
        return [range(first, last + 1) for first, last in ends]

    def _cell_path(self, cell: int) -> Path:
        return self.path / "chunks" / str(cell)

    def _chunk_path(self, cell: int, replicates: range) -> Path:
        return self._cell_path(cell) / f"{replicates.start}-{replicates.stop - 1}.npz"


@contextlib.contextmanager
def claim(path: Path, cells: list[Cell]) -> Iterator[Folder]:
    """Lock a folder that is new, empty or holds this very study."""
    entries = [
        {"label": cell.label, "fingerprint": cell.fingerprint, "settings": cell.resolved()}
        for cell in cells
    ]
    lock = filelock.FileLock(path / ".lock", blocking=False)
    with naming(path):
        if path.exists() and not path.is_dir():
            raise InputError("it is a file, not a folder")
        path.mkdir(parents=True, exist_ok=True)
        names = [entry.name for entry in path.iterdir() if not entry.name.startswith(".")]
        if names and MANIFEST not in names:
            raise InputError("it holds other files; give the study an empty or new folder")
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError("another study is running in this folder") from None
    try:
        if not (path / MANIFEST).exists():
            Folder(path, entries, []).save()
        folder = Folder.open(path)
        if difference := _difference(folder.cells, cells):
            raise InputError(f"{path}: it holds a different study ({difference}); use a new folder")
        yield folder
    finally:
        lock.release()


def _is_entry(cell: Any) -> bool:
    match cell:
        case {"label": dict(), "fingerprint": str(), "settings": {"replicates": int()}}:
            return True
    return False


def _difference(stored: list[dict[str, Any]], cells: list[Cell]) -> str | None:
    if len(stored) != len(cells):
        return f"it has {len(stored)} cells, and this config has {len(cells)}"
    for old, cell in zip(stored, cells, strict=True):
        if (old["fingerprint"], old["label"]) != (cell.fingerprint, cell.label):
            there = dict(dotted(old["settings"])) | old["label"]
            here = dict(dotted(cell.resolved())) | cell.label
            # A key that is newer than the folder makes no difference while it has its default.
            for key in there | dict(dotted(cell.resolved(defaults=False))) | cell.label:
                if there.get(key) == here.get(key):
                    continue
                if key == "data.checksum":
                    return "the content of data.file has changed"
                return f"{key} is {quote(there.get(key))} there, {quote(here.get(key))} here"
            return "its grid has other axes"
    return None
