"""The named parameters of a model file, and the entries that refer to them.

An entry is a number, or a name with an optional constant multiple: "rho", "-rho", "0.5 * q",
"q / 3". Text is matched against that one pattern and is never evaluated.
"""

import re
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from jaxcp.components.arguments import MAX_STATES, check_size
from jaxcp.config.declared import Pool, pool_of
from jaxcp.config.keys import ParameterKeys
from jaxcp.config.schema import quote, spell, suggest
from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray
from jaxcp.model.floors import FLOOR
from jaxcp.model.parameters import Bounded, Covariance, Parameter, Positive

TERM = np.dtype([("factor", float), ("slot", int), ("unbounded", bool)])
Terms: TypeAlias = np.ndarray
"""An array of `TERM`: multiples of the pool's slots, and whether those can fall below zero."""

_NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_ENTRY = re.compile(
    rf"(?P<minus>-\s*)?(?:(?P<times>{_NUMBER})\s*\*\s*)?(?P<name>{_NAME})"
    rf"(?:\s*(?P<operator>[*/])\s*(?P<by>{_NUMBER}))?"
)
_RESERVED = ("hazard", "hazard_coefficients")
_ONLY_FOR = {"lower": ["bounded"], "upper": ["bounded"], "floor": ["positive", "covariance"]}


def _terms(factor: AnyArray, slot: AnyArray = 0, unbounded: bool = False) -> Terms:
    terms = np.empty(np.broadcast_shapes(np.shape(factor), np.shape(slot)), TERM)
    terms["factor"], terms["slot"], terms["unbounded"] = factor, slot, unbounded
    return terms


class Namespace:
    """The `[parameters]` table. A fixed parameter becomes a constant wherever it is used."""

    def __init__(self, parameters: Mapping[str, ParameterKeys]) -> None:
        self.learned: dict[str, Parameter | np.ndarray] = {}
        self.unused = dict.fromkeys(parameters)
        self._terms: dict[str, Terms] = {}
        starts, next_slot = [], 1
        for name, keys in parameters.items():
            _check(name, keys)
            if keys.constraint == "fixed":
                self._terms[name] = _terms(keys.value)
                continue
            self.learned[name] = _parameter(spell(("parameters", name, "value")), keys)
            slots = next_slot + np.arange(keys.value.size).reshape(keys.value.shape)
            if keys.constraint == "covariance":
                slots = np.maximum(slots, slots.T)
            unbounded = keys.constraint == "free" or (keys.lower or 0) < 0
            self._terms[name] = _terms(1.0, slots, unbounded)
            starts.append(keys.value)
            next_slot += keys.value.size
        self.start: Pool = pool_of(starts)

    def resolve(self, key: str, entries: np.ndarray) -> Terms:
        """The terms of one key. Only a name that stands alone may be that of an array."""
        if entries.ndim == 0:
            return self._entry(key, entries.item())
        terms = np.empty(entries.shape, TERM)
        for index, entry in np.ndenumerate(entries):
            term = self._entry(spell((key, *index)), entry)
            if term.ndim:
                raise InputError(
                    f"{spell((key, *index))}: expected one number, "
                    f"but {quote(entry)} has shape {term.shape}"
                )
            terms[index] = term
        return terms

    def _entry(self, key: str, entry: float | str) -> Terms:
        if not isinstance(entry, str):
            return _terms(entry)
        match = _ENTRY.fullmatch(entry.strip())
        if not match:
            raise InputError(
                f"{key}: expected a number without quotes, a parameter's name, or a multiple "
                f'such as "0.5 * q" or "q / 3", not {quote(entry)}'
            )
        name = match["name"]
        if name not in self._terms:
            advice = suggest(name, self._terms) if self._terms else "declare it in [parameters]"
            raise InputError(f"{key}: unknown parameter {quote(name)}; {advice}")
        self.unused.pop(name, None)
        terms, by = self._terms[name].copy(), np.float64(match["by"] or 1)
        with np.errstate(all="ignore"):
            terms["factor"] *= float(match["times"] or 1) * (-1 if match["minus"] else 1)
            terms["factor"] *= 1 / by if match["operator"] == "/" else by
            if not np.isfinite(terms["factor"] * self.start[terms["slot"]]).all():
                raise InputError(f"{key}: {quote(entry)} is not a finite number")
        return terms


def _check(name: str, keys: ParameterKeys) -> None:
    where = spell(("parameters", name))
    if not re.fullmatch(_NAME, name):
        raise InputError(f"{where}: expected a name of letters, digits and underscores")
    if name in _RESERVED:
        raise InputError(f"{where}: a fit uses this name for its hazard; choose another")
    for key, constraints in _ONLY_FOR.items():
        if getattr(keys, key) is not None and keys.constraint not in constraints:
            wanted = " or ".join(f'"{constraint}"' for constraint in constraints)
            raise InputError(f"{where}.{key}: this key needs constraint = {wanted}")


def _parameter(name: str, keys: ParameterKeys) -> Parameter | np.ndarray:
    floor = FLOOR if keys.floor is None else keys.floor
    match keys.constraint:
        case "positive":
            return Positive(keys.value, floor=floor, name=name)
        case "covariance":
            check_size(f"rows of {name}", max(keys.value.shape, default=0), MAX_STATES)
            return Covariance(keys.value, floor=floor, name=name)
        case "bounded":
            if keys.lower is None or keys.upper is None:
                raise InputError(f"{name} is bounded, so it needs the keys lower and upper")
            return Bounded(keys.value, keys.lower, keys.upper, name=name)
    return keys.value
