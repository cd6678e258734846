"""Making the next version of an immutable module."""

import copy
from typing import Any

from jaxcp.model.arrays import Tree


def evolve(module: Tree, **changes: Any) -> Tree:
    """A shallow copy with some fields replaced. Unlike `eqx.tree_at`, it takes microseconds."""
    new = copy.copy(module)
    for name, value in changes.items():
        object.__setattr__(new, name, value)
    return new
