"""The split of a model into what is learned and what is not."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxcp.compiling.compiled import compiled_quickly
from jaxcp.model.arrays import AnyArray, Tree, is_traced, to_device, to_host
from jaxcp.model.parameters import Fixed, Parameter


class Constant(eqx.Module):
    """A module whose arrays are never learned."""


class MadeFromData:
    """Marks a model whose starting values already suit its data, so that `fit` keeps them."""

    def other_starts(self) -> list[Any]:
        """Copies from which a climb may reach another maximum."""
        return []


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

    if is_traced(learned):
        return dict(zip(learned, _values(list(learned.values())), strict=True))
    with jax.enable_x64(True), jax.core.eval_context():
        values = to_host(_concrete_values(list(learned.values())))
    return {name: value[()] for name, value in zip(learned, values, strict=True)}


def _values(nodes: list) -> list[AnyArray]:
    return [node.value if isinstance(node, Parameter) else node for node in nodes]


@compiled_quickly
def _concrete_values(nodes: list) -> list[AnyArray]:
    return _values(to_device(nodes))
