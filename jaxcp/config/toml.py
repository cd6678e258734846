"""TOML files, however an editor saved them."""

import os
import tomllib
from typing import Any

from jaxcp import limits
from jaxcp.errors import InputError
from jaxcp.text import decode, printable


def load_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Parse a TOML file. Every failure is an `InputError` that names the file."""
    name = printable(os.fspath(path))
    try:
        with open(path, "rb") as file:
            data = file.read(limits.CONFIG_BYTES + 1)
        limits.check_size(len(data), limits.CONFIG_BYTES)
        text, guess = decode(data)
        content = tomllib.loads(text)
        if guess and "\N{REPLACEMENT CHARACTER}" in repr(content):
            raise InputError("a value has bytes that are not text; save the file as UTF-8")
        return content
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from error
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    except RecursionError as error:
        raise InputError(f"{name}: its values are nested too deeply") from error
    except ValueError as error:
        raise InputError(f"{name}: not valid TOML: {printable(str(error))}") from error
