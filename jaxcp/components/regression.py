"""Coefficients of covariates, which each segment or each activity draws for itself."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import equinox as eqx
import numpy as np

from jaxcp.components.arguments import (
    MAX_STATES,
    Selection,
    Setting,
    check_size,
    library,
    unwrap,
    variance,
)
from jaxcp.components.base import Block, Univariate
from jaxcp.errors import InputError
from jaxcp.model.arrays import as_count
from jaxcp.model.parameters import Fixed, Parameter, Positive
from jaxcp.model.process import Process


class Regression(Univariate):
    """A coefficient for each covariate and channel, drawn from N(0, var).

    At the segment's level it finds a change in how the channels depend on the covariates. The
    model's own `regression` is the mean that all segments share.

    Args:
        covariates: How many of the first covariates it uses, or a list of their indices.
        var: A number, one for each of those covariates, or a row of them for each channel. Each
            covariate learns its own, so they may be in different units.
        channels: Those that it acts on, by name or index. None is all of them.
        shared: Whether the channels learn one value of each parameter, rather than one each.
        name: Its part of the keys of the model's `parameters()`.
    """

    var: Parameter
    covariates: tuple[int, ...] = eqx.field(static=True)

    def __init__(
        self,
        covariates: int | Sequence[int] = 1,
        var: Setting = 1.0,
        *,
        channels: Selection = None,
        shared: bool = False,
        name: str = "regression",
    ) -> None:
        super().__init__(channels, name, shared)
        self.covariates = _indices(covariates)
        given, count = unwrap("var", var), len(self.covariates)
        if given.ndim > 2 or not given.size or given.shape[-1:] not in ((), (1,), (count,)):
            raise InputError(
                f"var must be a number, or one for each of {count} covariates, "
                f"not of shape {given.shape}"
            )
        rows = library(given).atleast_2d(given) * np.ones((1, count))
        variance("var", Fixed(rows.ravel()) if isinstance(var, Fixed) else rows.ravel())  # checks
        # No floor would suit every unit of the covariates.
        self.var = Fixed(rows) if isinstance(var, Fixed) else Positive(rows)

    @property
    def states_per_channel(self) -> int:
        return len(self.covariates)

    def block(self) -> Block:
        eye = np.eye(len(self.covariates))
        return Block(0 * eye[:1], eye, 0 * eye, self.var.value[:, None] * eye)

    def process(self, channels: int) -> Process:
        picks = np.eye(max(self.covariates) + 1)[:, self.covariates]
        design = np.kron(np.eye(channels), picks[:, None, :])
        return dataclasses.replace(super().process(channels), covariate_design=design)


def _indices(covariates: int | Sequence[int]) -> tuple[int, ...]:
    if not isinstance(covariates, list | tuple | range | np.ndarray):
        check_size("covariates", as_count("covariates", covariates, least=1), MAX_STATES)
        return tuple(range(covariates))  # type: ignore[arg-type]
    indices = tuple(as_count("a covariate's index", index, least=0) for index in covariates)
    if not indices or len(set(indices)) < len(indices):
        raise InputError(f"covariates must be a count or distinct indices, not {covariates!r}")
    check_size("covariates", max(indices) + 1, MAX_STATES)
    return indices
