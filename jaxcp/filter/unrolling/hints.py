"""Hints to the CPU's compiler. None changes a result, and a GPU sees none.

`fused(function, *args)` is `function(*args)`, with its loops compiled as one CPU kernel.
`fence(x)` is `x`, computed once and stored. `on_one_thread(function)` is `function`, whose LAPACK
calls are never spread over threads under `vmap`. JAX 0.12 does the first and the last unasked.
"""

from collections.abc import Callable
from typing import Any

import jax

from jaxcp.filter.unrolling.fence import cpu_only

__all__ = ["fence", "fused", "on_one_thread"]

if jax.__version_info__ < (0, 12):
    from jaxcp.filter.unrolling.older_jax import fence, fused, on_one_thread
else:
    fence = cpu_only(jax.lax.optimization_barrier)

    def fused(function: Callable[..., Any], *args: Any) -> Any:
        return function(*args)

    def on_one_thread(function: Callable[..., Any]) -> Callable[..., Any]:
        return function
