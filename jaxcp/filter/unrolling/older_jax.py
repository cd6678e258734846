"""The compiler hints for JAX 0.10 and 0.11. Later versions never import this.

These versions launch a kernel for every entry of an unrolled matrix at every time step. A pair of
attributes on a call asks for one kernel instead, but XLA aborts if that call has an argument that
it does not use. So each hint is a primitive of our own, which `vmap` and `grad` pass through and
which becomes a safe call only when it is lowered for the CPU.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax._src.interpreters.batching import batch_jaxpr2
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, Jaxpr, Primitive, jaxpr_as_fun, subjaxprs
from jax.interpreters import ad, batching, mlir, partial_eval

from jaxcp.filter.unrolling.fence import cpu_only

_LONG_SUM = 4096  # terms

_fused = Primitive("fused_loop")
_fused.multiple_results = True


def fused(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, where `function` closes over no tracer and calls no LAPACK routine."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
    closed, _ = _pruned(closed, [True] * len(closed.out_avals), keep_inputs=True)
    outputs = _fused.bind(*jax.tree.leaves(args), body=closed)
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def _plain(*args: Any, body: ClosedJaxpr) -> Sequence[Any]:
    return jaxpr_as_fun(body)(*args)


def _has_long_sum(jaxpr: Jaxpr) -> bool:
    """XLA hands such a sum to a library, which it cannot call from inside one kernel."""
    terms: list[Any] = [e.invars[0].aval for e in jaxpr.eqns if e.primitive.name == "reduce_sum"]
    is_long = any(x.size >= _LONG_SUM and jnp.issubdtype(x.dtype, jnp.floating) for x in terms)
    return is_long or any(map(_has_long_sum, subjaxprs(jaxpr)))


def _as_one_kernel(*args: Any, body: ClosedJaxpr) -> Sequence[Any]:
    if _has_long_sum(body.jaxpr):
        return _plain(*args, body=body)
    # JAX prunes nothing inside a `while_loop`, and there XLA may drop an idle constant argument.
    body, is_used = _pruned(body, [True] * len(body.out_avals), keep_inputs=False)
    args = tuple(itertools.compress(args, is_used))
    # Returning the arguments makes sure that each is used. The barrier hides that from JAX.
    call = jax.jit(lambda *xs: jax.lax.optimization_barrier((_plain(*xs, body=body), xs)))
    outputs, _ = call(*args)
    return set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")


def _replaced(values: Sequence[Any], positions: list[int], new: Sequence[Any]) -> list[Any]:
    changes = dict(zip(positions, new, strict=True))
    return [changes.get(i, value) for i, value in enumerate(values)]


def _jvp(primals: Sequence[Any], tangents: Sequence[Any], *, body: ClosedJaxpr) -> Any:
    moving = [i for i, tangent in enumerate(tangents) if type(tangent) is not ad.Zero]

    def push(xs: Sequence[Any], dxs: list[Any]) -> Any:
        def of_moving(*new: Any) -> Any:
            return _plain(*_replaced(xs, moving, new), body=body)

        return jax.jvp(of_moving, [xs[i] for i in moving], dxs)[1]

    return _fused.bind(*primals, body=body), fused(push, primals, [tangents[i] for i in moving])


def _transpose(cotangents: Sequence[Any], *args: Any, body: ClosedJaxpr) -> list[Any]:
    linear = [i for i, arg in enumerate(args) if ad.is_undefined_primal(arg)]
    used = [i for i, cotangent in enumerate(cotangents) if type(cotangent) is not ad.Zero]
    body = _pruned(body, [i in used for i in range(len(cotangents))], keep_inputs=True)[0]
    nothing = [None] * len(args)

    def pull(xs: list[Any], dys: list[Any]) -> Any:
        zeros = [jnp.zeros(args[i].aval.shape, args[i].aval.dtype) for i in linear]
        return jax.vjp(lambda *new: _plain(*_replaced(xs, linear, new), body=body), *zeros)[1](dys)

    known = _replaced(args, linear, [None] * len(linear))
    return _replaced(nothing, linear, fused(pull, known, [cotangents[i] for i in used]))


def _batch(axis: Any, args: Sequence[Any], dims: Sequence[int | None], *, body: ClosedJaxpr) -> Any:
    batched, out_dims = batch_jaxpr2(body, axis, tuple(dims))
    return _fused.bind(*args, body=batched), out_dims


def _pruned(body: ClosedJaxpr, outputs: list[bool], keep_inputs: bool) -> Any:
    jaxpr, inputs = partial_eval.dce_jaxpr(body.jaxpr, outputs, instantiate=keep_inputs)
    return ClosedJaxpr(jaxpr, body.consts), inputs


def _prune(outputs: list[bool], equation: Any) -> Any:
    if not any(outputs):
        return [False] * len(equation.invars), None
    body, inputs = _pruned(equation.params["body"], outputs, keep_inputs=False)
    return inputs, equation.replace(
        invars=[v for v, used in zip(equation.invars, inputs, strict=True) if used],
        outvars=[v for v, used in zip(equation.outvars, outputs, strict=True) if used],
        params={"body": body},
    )


_fused.def_impl(_plain)
_fused.def_abstract_eval(lambda *_, body: body.out_avals)
mlir.register_lowering(_fused, mlir.lower_fun(_plain, multiple_results=True))
mlir.register_lowering(
    _fused, mlir.lower_fun(_as_one_kernel, multiple_results=True), platform="cpu"
)
ad.primitive_jvps[_fused] = _jvp
ad.primitive_transposes[_fused] = _transpose
batching.fancy_primitive_batchers[_fused] = _batch
partial_eval.dce_rules[_fused] = _prune


def _opaque(x: Any) -> Any:
    # A plain barrier is removed before XLA fuses operations, but a call that stays a call is not.
    return set_xla_metadata(jax.jit(jax.lax.optimization_barrier)(x), inlineable="false")


fence = cpu_only(_opaque)
