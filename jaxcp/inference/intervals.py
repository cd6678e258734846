"""Standard errors and intervals for a fit's parameters, on their natural scale."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from jaxcp.inference.engine import Engine
from jaxcp.inference.starts import Point
from jaxcp.inference.surface import Surface
from jaxcp.inference.uncertainty import Uncertainty, assess
from jaxcp.model.arrays import AnyArray, to_host
from jaxcp.smc.sample import half_width

Intervals = dict[str, tuple[Float[np.ndarray, "..."], Float[np.ndarray, "..."]]]


@eqx.filter_jit
def _natural(engine: Engine, point: Float[AnyArray, " D"]) -> tuple[dict, dict]:
    """Each named parameter's Jacobian, and its value."""

    def values(point: AnyArray) -> tuple[dict, dict]:
        model, hazard = engine.unpack(point)
        return (model.parameters() | hazard.parameters(),) * 2

    return jax.jacfwd(values, has_aux=True)(point)


def errors_and_intervals(surface: Surface, point: Point) -> tuple[Uncertainty, Intervals]:
    """An interval's ends are the entry's values 1.96 standard errors away in the search's space."""
    engine, chart, here = surface.engine, surface.around(point), np.zeros_like(point)
    jacobians, slopes = to_host(_natural(engine, point)[0]), chart.slopes(here)
    names = engine.model.parameters() | engine.hazard.parameters()
    found = assess(chart.objective, here, {name: jacobians[name] * slopes for name in names})

    def limit(name: str, side: int) -> Float[np.ndarray, "..."]:
        moves, ends = (
            side * half_width(0.95) * slopes * found.moves[name],
            np.empty(np.shape(names[name])),
        )
        for index in np.ndindex(ends.shape):
            ends[index] = np.asarray(_natural(engine, point + moves[index])[1][name])[index]
        return ends[()]

    return found, {name: (limit(name, -1), limit(name, 1)) for name in names}
