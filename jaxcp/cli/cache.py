"""Keeping compiled code between runs of the command."""

import os
import stat
from pathlib import Path


def _private_folder() -> Path | None:
    """The user's cache folder, unless it cannot be made or others could put code in it."""
    import platformdirs

    folder = Path(os.environ.get("JAXCP_CACHE_DIR") or platformdirs.user_cache_dir("jaxcp")) / "xla"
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


def enable_compilation_cache() -> None:
    """Set JAX's options through the environment, which it reads if and when it is imported."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := _private_folder()):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
