"""Lowering the floor that built-in models put under their variances, for data in small units."""

import math
from typing import Any

import jax

from jaxcp.model.arrays import AnyArray, Tree, copy_with, is_traced
from jaxcp.model.parameters import Covariance, Positive

FLOOR = 1e-8


class DefaultFloors:
    """Marks a model in which a floor of `FLOOR` is a default, rather than the user's choice."""


def floor_under(variances: AnyArray) -> float:
    """The default floor for a parameter that starts from these values."""
    if is_traced(variances) or not 0 < variances.min() <= FLOOR:
        return FLOOR
    return _well_below(variances.min())


def _well_below(variance: float) -> float:
    return FLOOR * 1e4 ** math.floor(math.log(variance, 1e4))  # few values, as each recompiles


def with_floors_below(model: Tree, variance: float) -> Tree:
    """`model` itself, unless it has default floors that would matter beside `variance`."""
    if not variance < 1e4 * FLOOR:
        return model

    def lowered(node: Any) -> Any:
        is_default = isinstance(node, Positive | Covariance) and node.floor == FLOOR
        return copy_with(node, floor=_well_below(variance)) if is_default else node

    def within(node: Any) -> Any:
        if not isinstance(node, DefaultFloors):
            return node
        return jax.tree.map(lowered, node, is_leaf=lambda x: isinstance(x, Positive | Covariance))

    return jax.tree.map(within, model, is_leaf=lambda x: isinstance(x, DefaultFloors))
