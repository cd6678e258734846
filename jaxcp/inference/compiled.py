"""Compiling the large functions that are called from Python."""

import functools
import os
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax

_LEVEL = "xla_backend_optimization_level"


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`eqx.filter_jit`, for a function that is never called under another `jit`.

    On a CPU our loops run as fast at LLVM's first level of optimisation, and compile in little
    over half the time. A level that the user has put in XLA_FLAGS wins.
    """

    @functools.cache
    def jitted() -> Callable[..., Any]:
        quick = jax.default_backend() == "cpu" and _LEVEL not in os.environ.get("XLA_FLAGS", "")
        options: dict[str, Any] = {"compiler_options": {_LEVEL: 1}} if quick else {}
        return eqx.filter_jit(function, **options)

    return functools.wraps(function)(lambda *args, **keywords: jitted()(*args, **keywords))
