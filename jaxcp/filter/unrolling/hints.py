"""Two hints to the compiler about unrolled loops. Neither changes a result.

`fused(function, *args)` is `function(*args)`, with its loops compiled as one CPU kernel.
`fence(x)` is `x`, computed once and stored. JAX 0.12 does the first unasked.
"""

from collections.abc import Callable
from typing import Any

import jax

__all__ = ["fence", "fused"]

if jax.__version_info__ < (0, 12):
    from jaxcp.filter.unrolling.older_jax import fence, fused
else:
    fence = jax.lax.optimization_barrier

    def fused(function: Callable[..., Any], *args: Any) -> Any:
        return function(*args)
