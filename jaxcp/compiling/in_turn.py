"""How a search is batched: in step on an accelerator, and one member after another on a CPU."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
from jax.custom_batching import custom_vmap

Result = TypeVar("Result")


def in_turn(function: Callable[..., Result], *args: Any) -> Result:
    """`function(*args)`, where `function` closes over no tracer and returns only arrays.

    Under `vmap` a loop runs until its slowest member is done. That costs an accelerator little,
    since its members work side by side. A CPU would repeat every member's work that often.
    """
    arrays, rest = eqx.partition(args, eqx.is_array)
    plain = jax.jit(lambda arrays: function(*eqx.combine(arrays, rest)))
    marked = custom_vmap(plain)

    @marked.def_vmap
    def batched(size: int, is_batched: list, arrays: Any) -> tuple[Any, Any]:
        own, shared = eqx.partition(arrays, is_batched[0])
        found = jax.lax.platform_dependent(
            own,
            cpu=lambda own: jax.lax.map(lambda one: marked(eqx.combine(one, shared)), own),
            default=jax.vmap(lambda one: plain(eqx.combine(one, shared))),
        )
        return found, jax.tree.map(lambda _: True, found)

    return marked(arrays)
