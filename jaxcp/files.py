"""What every file of ours needs: its name in messages, a version check and a safe write."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from jaxcp.errors import InputError
from jaxcp.text import printable

PathLike: TypeAlias = str | os.PathLike[str]


@contextlib.contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name before any refusal, and make a refusal of the system's errors."""
    name = printable(os.fspath(path))
    try:
        if "\0" in os.fspath(path):
            raise InputError("a file's name cannot hold a null character")
        yield
    except InputError as error:
        raise InputError(f"{name}: {printable(str(error))}") from error
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from error


def check_version(found: int, newest: int) -> None:
    if found > newest:
        raise InputError(
            f"it is in format version {found}, but this release reads up to {newest}; upgrade jaxcp"
        )


def write_atomically(path: PathLike, data: bytes) -> None:
    """Replace `path` so that it holds, even after a crash, all of the old or all of the new.

    A symbolic link is followed, and an existing file keeps its permissions.
    """
    with naming(path):
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            raise InputError("it exists and is not a regular file")
        temporary = target.with_name(f".{target.name[:32]}.{secrets.token_hex(8)}.tmp")
        try:
            with temporary.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, temporary)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    _sync_folder(target.parent)


def _sync_folder(folder: Path) -> None:
    """Make a rename durable, where the platform and the file system allow it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
