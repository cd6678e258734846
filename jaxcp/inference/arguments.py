"""Checking the arguments that the verbs share, outside `jit`."""

from typing import Any

import numpy as np

from jaxcp.em.online import OnlineEM
from jaxcp.errors import InputError
from jaxcp.inference.engine import Engine
from jaxcp.model.arrays import as_count, as_key, check_choice, is_traced
from jaxcp.model.data import Activity, as_activities
from jaxcp.model.hazard import as_hazard
from jaxcp.model.history import as_history, channel_names
from jaxcp.model.structure import structure_of
from jaxcp.model.system import Model
from jaxcp.smc.resampling import RULES


def bucket(count: int) -> int:
    """The size that `count` activities are padded to, so that one more rarely recompiles."""
    return max(32, 1 << (count - 1).bit_length())


def as_lookahead(lookahead: int | None) -> int | None:
    return None if lookahead is None else as_count("lookahead", lookahead, least=0)


def make_engine(
    model: Model,
    *,
    hazard: Any,
    particles: int | None,
    learn: bool | OnlineEM = False,
    resampling: str = "deterministic",
    key: Any = 0,
) -> Engine:
    """`particles=None` gets the smallest bucket; whoever knows the history's length widens it."""
    check_choice("resampling", resampling, tuple(RULES))
    if not isinstance(learn, bool | np.bool_ | OnlineEM):
        raise InputError(f"learn must be True, False or an OnlineEM, not {learn!r}")
    return Engine(
        model,
        as_hazard(hazard),
        as_key(key),
        structure_of(model),
        particles=bucket(1) if particles is None else as_count("particles", particles, least=2),
        resampling="deterministic" if particles is None else resampling,
        learning=learn if isinstance(learn, OnlineEM) else OnlineEM() if learn else None,
    )


def has_gaps(activities: Activity, gaps: bool | None = None) -> bool | None:
    """Whether any value is missing; `gaps` itself if the data are traced."""
    if is_traced(activities.seen):
        return gaps
    missing = not activities.seen.all()
    if missing and gaps is False:
        raise InputError("y has missing values, but gaps=False says that it has none")
    return missing or bool(gaps)


def for_history(
    model: Model,
    y: Any,
    *,
    particles: int | None,
    covariates: Any,
    hazard_covariates: Any,
    **settings: Any,
) -> tuple[Engine, Activity]:
    """An engine that suits the history `y`, and the history checked against it."""
    engine = make_engine(model, particles=particles, **settings)
    activities = as_activities(
        as_history(y, channel_names(model), engine.structure.length).values,
        engine.structure,
        covariates=covariates,
        hazard_covariates=hazard_covariates,
        hazard_size=len(engine.hazard.coefficients),
    )
    size = bucket(len(activities.values)) if particles is None else engine.particles
    return engine.replace(particles=size, gaps=has_gaps(activities) is not False), activities
