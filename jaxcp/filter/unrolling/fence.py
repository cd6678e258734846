"""A barrier that exists only on a CPU. On a GPU it would stop operations from fusing."""

from collections.abc import Callable
from typing import Any


def cpu_only(barrier: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The identity, which `vmap` and `grad` pass through and a CPU lowers as `barrier`."""
    try:
        return _primitive(barrier).bind
    except (AttributeError, ImportError, TypeError):  # a newer JAX may cost speed, but no more
        return lambda x: x


def _primitive(barrier: Callable[[Any], Any]) -> Any:
    from jax.extend.core import Primitive
    from jax.interpreters import ad, batching, mlir

    fence = Primitive("fence")
    fence.def_impl(lambda x: x)
    fence.def_abstract_eval(lambda x: x)
    mlir.register_lowering(fence, lambda _, x: [x])
    mlir.register_lowering(fence, mlir.lower_fun(barrier, multiple_results=False), platform="cpu")
    ad.deflinear2(fence, lambda cotangent, _: [fence.bind(ad.instantiate_zeros(cotangent))])
    batching.defvectorized(fence)
    return fence
