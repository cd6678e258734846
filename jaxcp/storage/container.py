"""The container of every stored file: a zip of `header.json` and one `.npy` file per array.

The header names the file's `kind` and the `version` of that kind's format. Nothing is pickled,
and `numpy.load` opens the arrays.
"""

import contextlib
import io
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxcp import limits
from jaxcp.errors import InputError
from jaxcp.files import PathLike, check_version, naming, write_atomically

_FORMAT = "jaxcp"
_HEADER = "header.json"
_HEADER_BYTES = 64 * limits.MIB
_NUMERIC = "biuf"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    MemoryError,
    OSError,
    OverflowError,
    RuntimeError,
    TypeError,
    ValueError,
)


class Stored(NamedTuple):
    """What a file holds. `version` is the one that it was written in."""

    version: int
    content: Any
    arrays: dict[str, np.ndarray]


def write_store(
    path: PathLike, *, kind: str, version: int, content: Any, arrays: Mapping[str, ArrayLike]
) -> None:
    """Store `content`, which must be plain JSON, and numeric `arrays`.

    Equal input gives equal bytes. What `read_store` would refuse is not written.
    """
    header = {"format": _FORMAT, "kind": kind, "version": version, "arrays": list(arrays)}
    members = {_HEADER: json.dumps(header | {"content": content}, allow_nan=False).encode()}
    packed = io.BytesIO()
    with naming(path):
        members |= {f"{name}.npy": _to_npy(name, array) for name, array in arrays.items()}
        limits.check_size(len(members[_HEADER]), _HEADER_BYTES, "its header")
        with zipfile.ZipFile(packed, "w") as archive:
            for name, data in members.items():
                archive.writestr(zipfile.ZipInfo(name), data)
        limits.check_size(packed.tell(), limits.FILE_BYTES)
    write_atomically(path, packed.getvalue())


def read_store(path: PathLike, *, kind: str, version: int) -> Stored:
    """Open a file of this `kind`, written in this `version` or an earlier one."""
    with naming(path), open(path, "rb") as file:
        limits.check_size(os.fstat(file.fileno()).st_size, limits.FILE_BYTES)
        if file.read(2) != b"PK":
            raise InputError(f"it is not a jaxcp {kind} file")
        try:
            with zipfile.ZipFile(file) as archive:
                return _unpack(archive, kind, version)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"the {kind} file is damaged or cut short") from error


def kind_of(path: PathLike) -> Any:
    """The kind that a file claims to be, or None. `read_store` says what is wrong with it."""
    with contextlib.suppress(*_DAMAGE), zipfile.ZipFile(path) as archive:
        return _header(archive)["kind"]
    return None


def _header(archive: zipfile.ZipFile) -> Any:
    if _HEADER not in archive.namelist():
        return None
    limits.check_size(archive.getinfo(_HEADER).file_size, _HEADER_BYTES, "its header")
    return json.loads(_member(archive, _HEADER))


def _unpack(archive: zipfile.ZipFile, kind: str, version: int) -> Stored:
    entries = archive.infolist()
    limits.check_size(sum(entry.file_size for entry in entries), limits.FILE_BYTES, "its content")
    header = _header(archive)
    if not isinstance(header, dict) or header.get("format") != _FORMAT:
        raise InputError(f"it is not a jaxcp {kind} file")
    if header["kind"] != kind:
        raise InputError(f"it is a jaxcp {header['kind']!s:.40} file, not a {kind} file")
    if type(header["version"]) is not int or header["version"] < 1:
        raise ValueError("not a version")
    check_version(header["version"], version)
    names = set(header["arrays"])
    arrays = {name: _from_npy(_member(archive, f"{name}.npy")) for name in sorted(names)}
    return Stored(header["version"], header["content"], arrays)


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    entry = archive.getinfo(name)
    # zipfile puts no bound on what one read of the other methods may yield.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("unknown compression")
    with archive.open(entry) as member:
        return member.read(entry.file_size + 1)  # reading to the end checks the CRC


def _to_npy(name: str, value: ArrayLike) -> bytes:
    array, data = np.asarray(value), io.BytesIO()
    if array.dtype.kind not in _NUMERIC:
        raise InputError(f"{name} cannot be stored: it holds {array.dtype}, not plain numbers")
    np.lib.format.write_array(data, array, allow_pickle=False)
    return data.getvalue()


def _from_npy(data: bytes) -> np.ndarray:
    array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    if array.dtype.kind not in _NUMERIC:
        raise ValueError("not numeric")
    return array.astype(array.dtype.newbyteorder("="), copy=False)
