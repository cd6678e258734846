"""Keeping traces and compiled code between processes. Only `use_cache` imports JAX."""

from __future__ import annotations

import atexit
import contextlib
import glob
import os
import re
import stat
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from jaxcp.compiling import trace_cache
from jaxcp.errors import InputError
from jaxcp.files import PathLike, naming

_FOLDER, _LEAST_TIME = "JAX_COMPILATION_CACHE_DIR", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"
_TRACES = "jaxcp-traces"
_LARGEST = 500 * 2**20  # bytes
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([^']+)'")


def use_cache(folder: PathLike | None = None) -> str | None:
    """Keep traces and compiled code for later processes, as the commands do.

    It holds for whatever this process compiles from now on, your own JAX code included.

    Args:
        folder: Where to keep them, in a subfolder `xla`. By default they go in JAX's own cache if
            that has been given a folder, and otherwise where the commands keep theirs.

    Returns:
        The folder in use. None if the cache is turned off, or if the default folder cannot be made
        or others could write to it. A `folder` like that raises `InputError`.

    Example:
        >>> jaxcp.use_cache("compiled").endswith("xla")
        True
    """
    import jax
    from jax.experimental.compilation_cache import compilation_cache as jax_cache

    used, ours = jax.config.values[_FOLDER.lower()], None
    if folder is not None:
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"folder must be the name of a folder, not a {type(folder).__name__}")
        with naming(folder):
            if not (ours := _private(Path(folder, "xla").absolute())):
                raise InputError("a cache needs a folder that you, and only you, can write to")
    elif used is None:
        ours = _private(_usual_folder().absolute())
    if ours:
        jax.config.update(_FOLDER.lower(), used := str(ours))
        jax_cache.reset_cache()  # JAX decides only once whether it has a cache, and where
    if not used:
        return None
    if _LEAST_TIME not in os.environ:
        jax.config.update(_LEAST_TIME.lower(), 0)
    if "://" not in used:
        trace_cache.folder = _private(Path(used, _TRACES).absolute())
        _replace_damage(Path(used))
        atexit.register(trim, list(filter(None, (ours, trace_cache.folder))), _LARGEST)
    return used


@contextlib.contextmanager
def compilation_cache() -> Iterator[None]:
    """For a command. JAX reads its options from the environment, if and when it is imported."""
    ours = None if _FOLDER in os.environ else _private(_usual_folder())
    if ours:
        os.environ[_FOLDER] = str(ours)
    os.environ.setdefault(_LEAST_TIME, "0")
    used = os.environ.get(_FOLDER)
    if not used or "://" in used:
        yield
        return
    traces = _private(Path(used, _TRACES))
    try:
        with trace_cache.opened(traces), warnings.catch_warnings():
            _replace_damage(Path(used))
            yield
    finally:
        trim(filter(None, (ours, traces)), _LARGEST)


def trim(folders: Iterable[Path], size: int) -> None:
    """Delete the files that were used longest ago, until the rest take at most `size` bytes."""
    with contextlib.suppress(OSError):  # another command may be doing the same
        files = [(path, path.stat()) for f in folders for path in f.iterdir() if path.is_file()]
        for path, status in sorted(files, key=lambda f: -max(f[1].st_atime, f[1].st_mtime)):
            size -= status.st_size
            if size < 0:
                path.unlink()


def _usual_folder() -> Path:
    import platformdirs

    return Path(os.environ.get("JAXCP_CACHE_DIR") or platformdirs.user_cache_dir("jaxcp"), "xla")


def _private(folder: Path) -> Path | None:
    """`folder`, unless it cannot be made or others could put code in it."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    if hasattr(os, "getuid") and (
        status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    ):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _replace_damage(folder: Path) -> None:
    """JAX warns of an entry that it cannot read and compiles again, but never overwrites one.

    Its warning names only the function, so all of that function's entries go.
    """
    show = warnings.showwarning

    def mend(message: Any, *rest: Any, **named: Any) -> None:
        if found := _UNREADABLE.match(str(message)):
            with contextlib.suppress(OSError):
                for path in folder.glob(f"{glob.escape(found[1])}-*-cache"):
                    path.unlink(missing_ok=True)  # another thread may have met the same damage
                return
        show(message, *rest, **named)

    warnings.filterwarnings("always", _UNREADABLE.pattern)
    warnings.showwarning = mend
