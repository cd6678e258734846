"""Turning what users pass into arrays, and refusing what makes no sense.

Concrete input is kept as float64 NumPy, whatever JAX's precision setting, so that nothing is
rounded before a computation has chosen its precision. Traced input can only have its shape checked.
"""

import contextlib
from collections.abc import Iterator
from numbers import Integral
from typing import Any, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxcp.errors import InputError

AnyArray: TypeAlias = Any
"""A NumPy array, a JAX array or a tracer."""

Tree = TypeVar("Tree")


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def as_array(name: str, value: Any, *, missing: bool = False) -> AnyArray:
    """`value` as a float array. Infinities are refused, and so is NaN unless `missing`."""
    if is_traced(value):
        return jnp.asarray(value, dtype=float)
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        array = np.asarray(value)
        if value is None or array.dtype.kind not in "fiubO":
            raise TypeError
        array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a rectangular array of real numbers") from None
    bad = np.isinf(array) if missing else ~np.isfinite(array)
    if bad.any():
        index = tuple(np.argwhere(bad)[0].tolist())
        what = "NaN" if np.isnan(array[index]) else "an infinite value"
        where = f" at index {index}" if index else ""
        advice = "; use NaN for a missing value" if missing else ""
        raise InputError(f"{name} must be finite, but has {what}{where}{advice}")
    return array


def as_count(name: str, value: Any, *, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def as_key(key: Any) -> jax.Array:
    """The raw data of a JAX random key, from a key or a seed."""
    if isinstance(key, Integral):
        return jax.random.PRNGKey(int(key))
    if not hasattr(key, "dtype"):
        raise InputError(f"key must be a JAX random key or a whole number, not {key!r}")
    return jax.random.key_data(key)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def check_shape(name: str, array: AnyArray, shape: tuple[int, ...], *, timed: bool = False) -> None:
    """Require `shape`, behind an optional leading time axis if `timed`."""
    if array.shape != shape and not (timed and array.shape[1:] == shape):
        either = f" or (T, {', '.join(map(str, shape))})" if timed else ""
        raise InputError(f"{name} must have shape {shape}{either}, not {array.shape}")


def check_covariance(name: str, cov: AnyArray) -> None:
    """Require symmetry and no negative eigenvalue, to within float32 rounding."""
    if is_traced(cov) or cov.size == 0:
        return
    variances = np.abs(np.diagonal(cov, axis1=-2, axis2=-1))
    sd = np.sqrt(np.where(variances > 0, variances, 1.0))
    correlation = cov / sd[..., :, None] / sd[..., None, :]
    if np.abs(correlation - np.swapaxes(correlation, -1, -2)).max() > 1e-5:
        raise InputError(f"{name} must be symmetric positive semi-definite, but is not symmetric")
    if np.linalg.eigvalsh(correlation).min() < -1e-5:
        raise InputError(
            f"{name} must be positive semi-definite, "
            f"but has the eigenvalue {np.linalg.eigvalsh(cov).min():.3g}"
        )


def select(condition: Bool[Array, "*batch"], when_true: Any, when_false: Any) -> Any:
    """`where` on two pytrees, with `condition` over the leading axes of every leaf."""

    def leaf(a: Array, b: Array) -> Array:
        a, b = jnp.broadcast_arrays(a, b)
        return jnp.where(jnp.expand_dims(condition, tuple(range(condition.ndim, a.ndim))), a, b)

    return jax.tree.map(leaf, when_true, when_false)


def copy_with(module: Tree, **changes: Any) -> Tree:
    """A shallow copy with some fields replaced. Unlike `eqx.tree_at`, it takes microseconds."""
    new = object.__new__(type(module))
    vars(new).update(vars(module), **changes)
    return new


def to_device(tree: Tree) -> Tree:
    """Every float array of `tree` as a JAX array in the current precision."""
    return jax.tree.map(lambda x: jnp.asarray(x, float) if eqx.is_inexact_array(x) else x, tree)


def to_host(tree: Tree) -> Tree:
    """Every array of `tree` as NumPy, which keeps float64 whatever JAX's setting."""
    return jax.tree.map(lambda x: np.array(x) if isinstance(x, jax.Array) else x, tree)


@contextlib.contextmanager
def precision(dtype: Any) -> Iterator[None]:
    """A context in which JAX computes in `dtype`, float64 or float32."""
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = dtype
    check_choice("dtype", name, ("float64", "float32"))
    with jax.enable_x64(name == "float64"), full_products():
        yield


def full_products() -> contextlib.AbstractContextManager:
    """A context in which a GPU does not round the factors of a float32 product to TF32."""
    if jax.enable_x64.value:  # the setting would only make JAX compile again
        return contextlib.nullcontext()
    return jax.default_matmul_precision("highest")
