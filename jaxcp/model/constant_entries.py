"""Which outputs of a function are the same whatever its unknown inputs are.

The function is traced, and its operations are then evaluated with NaN standing for "unknown" and
with the one extra rule that zero times anything is zero. An operation that is not understood
makes all its outputs unknown, so the answer can be too cautious but never wrong. So does a JAX
that lays its traces out in a way that is not understood.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

# Operations through which a NaN reaches exactly the outputs that depend on it.
_PROPAGATE_NAN = frozenset({
    "abs", "add", "broadcast_in_dim", "concatenate", "convert_element_type", "copy", "cos",
    "device_put", "dynamic_slice", "dynamic_update_slice", "exp", "gather", "integer_pow", "log",
    "logistic", "neg", "pad", "reduce_sum", "reshape", "rev", "scatter", "scatter-add", "select_n",
    "sin", "slice", "split", "sqrt", "square", "squeeze", "stack", "stop_gradient", "sub", "tanh",
    "tile", "transpose", "unstack",
})  # fmt: skip

# Operations that are evaluated when no float, and so nothing unknown, goes in.
_ON_INDICES = _PROPAGATE_NAN | {
    "and", "div", "eq", "ge", "gt", "iota", "le", "lt", "max", "min", "mul", "ne", "not", "or",
    "rem",
}  # fmt: skip


def _is_float(value: Any) -> bool:
    return jnp.issubdtype(value.dtype, jnp.floating)


def _apply(operation: Any, inputs: list[Any]) -> Any:
    """The outputs of one operation. None is an integer or boolean array that is not known."""
    name = operation.primitive.name

    def bind(*arguments: Any) -> Any:
        return operation.primitive.bind(*arguments, **operation.params)

    if name == "jit":
        return _evaluate(operation.params["jaxpr"], inputs)
    if all(value is not None for value in inputs):
        if not any(_is_float(variable.aval) for variable in operation.invars):
            if name in _ON_INDICES:
                return bind(*inputs)
        elif all(_is_float(variable.aval) for variable in operation.outvars):
            if name in _PROPAGATE_NAN:
                return bind(*inputs)
            if name in ("mul", "div"):
                left, right = inputs
                vanishes = (left == 0) | (right == 0) if name == "mul" else left == 0
                return jnp.where(vanishes, 0, bind(left, right))
            if name == "dot_general":
                unknown = [jnp.isnan(x).astype(x.dtype) for x in inputs]
                present = [(x != 0).astype(x.dtype) for x in inputs]
                tainted = bind(unknown[0], present[1]) + bind(present[0], unknown[1]) > 0
                return jnp.where(tainted, jnp.nan, bind(*map(jnp.nan_to_num, inputs)))
    outputs = [_unknown(variable.aval) for variable in operation.outvars]
    return outputs if operation.primitive.multiple_results else outputs[0]


def _unknown(like: Any) -> Array | None:
    return jnp.full(like.shape, jnp.nan, like.dtype) if _is_float(like) else None


def _evaluate(jaxpr: Any, inputs: Sequence[Any]) -> list[Any]:
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*jaxpr.consts, *inputs], strict=True))

    def read(variable: Any) -> Any:
        value = variable.val if hasattr(variable, "val") else values[variable]
        return None if value is None else jnp.asarray(value, variable.aval.dtype)

    for operation in jaxpr.eqns:
        outputs = _apply(operation, [read(variable) for variable in operation.invars])
        outputs = outputs if operation.primitive.multiple_results else [outputs]
        values.update(zip(operation.outvars, outputs, strict=True))
    return [read(variable) for variable in jaxpr.outvars]


def known_outputs(function: Callable[[Any], Any], inputs: Any) -> Any:
    """`function(inputs)`, with NaN wherever an output may depend on a NaN in `inputs`."""
    jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(inputs)
    try:
        outputs = _evaluate(jaxpr, jax.tree.leaves(inputs))
    except (AttributeError, LookupError, TypeError, ValueError):
        return jax.tree.map(_unknown, shapes)
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)
