"""The base class of every model, and the split into what is learned and what is not."""

import abc
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float

from jaxcp.model.arrays import AnyArray, Tree, is_traced, to_device, to_host
from jaxcp.model.parameters import Fixed, Parameter

if TYPE_CHECKING:
    from jaxcp.model.system import System


class Model(eqx.Module):
    """Subclass this and implement `system()`.

    Every float array among the fields is learned, however deeply it is nested. Wrap one in
    `Positive`, `Bounded` or `Covariance` to constrain it, or in `Fixed` to freeze it.
    """

    @abc.abstractmethod
    def system(self) -> "System":
        """The matrices at the current parameters. JAX traces this, so use `jax.numpy`."""

    def log_prior(self) -> Float[ArrayLike, ""]:
        """A penalty that learning adds to the log-likelihood. There is none by default."""
        return 0.0

    def parameters(self) -> dict[str, Float[AnyArray, "..."]]:
        """The learned parameters on their natural scale, keyed by field name."""
        return natural_values(self)


class Constant(Model):
    """A model whose arrays are never learned."""


def _is_frozen(node: Any) -> bool:
    return isinstance(node, Fixed | Constant)


def is_learned(tree: Any) -> Any:
    """A filter for `eqx.partition` that marks the learned arrays of `tree`."""
    return jax.tree.map(eqx.is_inexact_array, tree, is_leaf=_is_frozen)


def flatten(tree: Tree) -> tuple[Float[Array, " D"], Callable[[Float[Array, " D"]], Tree]]:
    """The learned arrays as one unconstrained vector, and the function that puts them back."""
    learned, rest = eqx.partition(tree, is_learned(tree))
    vector, unravel = ravel_pytree(to_device(learned))
    return vector.astype(float), lambda new: eqx.combine(unravel(new), rest)


def natural_values(tree: Any) -> dict[str, Float[AnyArray, "..."]]:
    """Every learned array of `tree` by its dotted path; as float64 NumPy unless traced."""
    nodes = jax.tree.leaves_with_path(tree, is_leaf=lambda x: isinstance(x, Parameter | Constant))
    learned = {
        jax.tree_util.keystr(path, simple=True, separator="."): node
        for path, node in nodes
        if not _is_frozen(node) and (isinstance(node, Parameter) or eqx.is_inexact_array(node))
    }

    def value(node: Any) -> AnyArray:
        return node.value if isinstance(node, Parameter) else node

    if is_traced(learned):
        return {name: value(node) for name, node in learned.items()}
    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        return {name: to_host(value(to_device(node)))[()] for name, node in learned.items()}
