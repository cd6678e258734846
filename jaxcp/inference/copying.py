"""Making the next version of an immutable module."""

from typing import Any

from jaxcp.model.arrays import Tree


def copy_with(module: Tree, **changes: Any) -> Tree:
    """A shallow copy with some fields replaced. Unlike `eqx.tree_at`, it takes microseconds."""
    new = object.__new__(type(module))
    vars(new).update(vars(module), **changes)
    return new
