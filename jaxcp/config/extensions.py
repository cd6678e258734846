"""The tables `[wander]` and `[regimes]`, which add to any model."""

from jaxcp.components.regimes import Regimes
from jaxcp.components.wandering import Wandering
from jaxcp.config.keys import RegimesKeys, WanderKeys
from jaxcp.errors import InputError
from jaxcp.files import naming
from jaxcp.model.parameters import Bounded, Positive
from jaxcp.model.structure import structure_of
from jaxcp.model.system import Model


def extended(model: Model, wander: WanderKeys | None, regimes: RegimesKeys | None) -> Model:
    if regimes is not None:
        with naming("regimes"):
            model = _with_regimes(model, regimes)
    if wander is not None:
        with naming("wander"):
            model = _with_wander(model, wander)
    if regimes is not None or wander is not None:
        structure_of(model)  # their sizes show only in the system
    return model


def _with_regimes(model: Model, keys: RegimesKeys) -> Model:
    given = {key: value for key, value in keys if value is not None and key != "learn"}
    if not given.keys() - {"probabilities"}:
        raise InputError("expected noise_scale, autoregression or both")
    for name in set(keys.learn):
        if name not in given:
            raise InputError(f"learn has {name}, which needs its starting values")
        values, is_scale = given[name], name == "noise_scale"
        given[name] = Positive(values, name=name) if is_scale else Bounded(values, -1, 1, name=name)
    return Regimes(model, **given)


def _with_wander(model: Model, keys: WanderKeys) -> Model:
    given = {key: value for key, value in keys if value is not None and key != "random_walk"}
    if keys.random_walk and "memory" in given:
        raise InputError("expected memory or random_walk = true, not both")
    if keys.random_walk:
        given["memory"] = None
    return Wandering(model, **given)
