"""The family of a linear Gaussian model."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcp.compiling.compiled import compiled_quickly
from jaxcp.errors import InputError
from jaxcp.model.arrays import to_device
from jaxcp.model.data import Activity
from jaxcp.model.rounding import LARGEST_RATIO, initial_ratio
from jaxcp.model.structure import Matrices, Structure, computable_structure
from jaxcp.segments.abilities import Core, Segments, batch_of_one
from jaxcp.segments.blockwise import Blockwise
from jaxcp.segments.family import Family
from jaxcp.segments.gaussian.anchor import is_blind, one_segment
from jaxcp.segments.gaussian.basis import basis_of, basis_size, is_noiseless, reach_of
from jaxcp.segments.gaussian.cores import (
    DynamicCore,
    FilledPoolCore,
    InformationCore,
    PoolCore,
    RegressionCore,
)
from jaxcp.segments.gaussian.forms import regression
from jaxcp.segments.gaussian.groups import groups_of
from jaxcp.segments.gaussian.units import natural_steps
from jaxcp.segments.heavy_tails import with_tails
from jaxcp.segments.mixture import Mixture

LARGEST_DEFAULT_CURVE = 512  # values in a block of an activity; the information costs their cube

_FEW_CHANNELS = 4


@dataclasses.dataclass(frozen=True, kw_only=True)
class GaussianFamily(Family):
    structure: Structure

    @classmethod
    @functools.lru_cache(maxsize=32)
    def of(cls, structure: Structure) -> "GaussianFamily":
        wander = structure.wander
        implementations: tuple = (PoolCore, InformationCore, FilledPoolCore)
        if wander:
            implementations = (DynamicCore,)
        elif structure.varying:
            implementations = (RegressionCore,)
        elif structure.segment_states and is_noiseless(structure):  # theta is then small
            implementations = (InformationCore, PoolCore, FilledPoolCore)
        jumps, scatters = (wander.jumps, wander.scatters) if wander else (False, 1)
        return cls(
            structure=structure,
            inputs=structure.inputs,
            implementations=implementations,
            tails=structure.tails,
            kinds=structure.kinds,
            states=(structure.segment_states, structure.activity_states),
            wanders=wander is not None,
            jumps=jumps,
            is_exact=not (structure.tails.heavy or jumps or scatters > 1),
            shares_a_curve=structure.varying is None,
        )

    def build(self, model: Any, implementation: Any, length: int, blockwise: bool) -> Segments:
        def core(matrices: Matrices) -> Core:
            return implementation(matrices, length)

        def one_kind(matrices: Matrices) -> Segments:
            if not blockwise:
                return with_tails(core(matrices), self.tails)
            every = groups_of(self.structure)
            parts = tuple(jax.vmap(core)(groups.matrices(matrices)) for groups in every)
            channels = tuple(tuple(map(tuple, groups.channels.tolist())) for groups in every)
            return with_tails(Blockwise(parts, channels), self.tails)

        matrices = Matrices.of(model, self.structure)
        if matrices.kinds is None or matrices.log_prior is None:
            return one_kind(matrices)
        return Mixture(jax.vmap(one_kind)(matrices.kinds), matrices.log_prior)

    def _blocks(self, blockwise: bool) -> list[tuple[int, Structure]]:
        """How many blocks there are of each structure."""
        if not blockwise:
            return [(1, self.structure)]
        return [(len(g.channels), g.structure(self.structure)) for g in groups_of(self.structure)]

    def size(self, implementation: Any, length: int, blockwise: bool) -> int:
        return sum(n * implementation.size(own, length) for n, own in self._blocks(blockwise))

    def suited_to(self, model: Any, length: int, channels: int, covariates: int) -> Family:
        if self.wanders and (size := basis_size(self.structure, length)) > LARGEST_DEFAULT_CURVE:
            raise InputError(
                f"wander needs a segment with no noise, or at most {LARGEST_DEFAULT_CURVE} values "
                f"in an activity, not {size:,}"
            )
        return self

    def gains_from_blocks(self, length: int) -> bool:
        """Blocks of each size are compiled anew, which pays only if the whole is large."""
        if self.wanders:  # its approximations tie the channels together
            return False
        every = groups_of(self.structure)
        is_large = self.structure.channels > _FEW_CHANNELS or self.has_slow_gaps(length, False)
        return sum(len(g.channels) for g in every) > 1 and (len(every) == 1 or is_large)

    def has_slow_gaps(self, length: int, blockwise: bool) -> bool:
        return any(
            not is_noiseless(own) and length * own.channels > LARGEST_DEFAULT_CURVE
            for _, own in self._blocks(blockwise)
        )

    def check_precision(self, model: Any) -> None:
        if jnp.result_type(float) == jnp.float32:
            computable_structure(model)

    def outgrows_precision(self, model: Any) -> Bool[Array, ""]:
        if jnp.result_type(float) != jnp.float32:
            return jnp.zeros((), bool)
        equations = jax.lax.stop_gradient(Matrices.of(model, self.structure).equations)
        return initial_ratio(equations) > 10 * LARGEST_RATIO

    def natural_steps(self, model: Any, activities: Activity) -> Float[Array, " D"]:
        return natural_steps(model, self.structure, activities)

    def one_segment(self, start: Any, model: Any) -> Float[Array, ""]:
        return one_segment(start, model, self.structure)

    def is_blind(self, model: Any, length: int) -> bool:
        if self.structure.varying:  # what a coefficient's change amounts to depends on covariates
            return False
        return is_blind(model, self.structure, length, lambda mean: self._noise_at(model, mean))

    def _noise_at(self, model: Any, signal: Float[np.ndarray, "k T P"]) -> Any:
        return 0.0

    def loadings(self, model: Any, covariates: Float[Array, "T C"]) -> tuple[Array, Array, Array]:
        """For each kind of regime, what makes a trend of its dynamic state.

        Returns:
            The curve (k, T, P) when the level is zero, how it moves with the level (k, T, P, r),
            and how the level moves with the wander (k, r, M).
        """
        return _loadings(model, self.structure, covariates)


@compiled_quickly
def _loadings(model: Any, structure: Structure, covariates: Array) -> tuple[Array, Array, Array]:
    covariates = to_device(covariates)

    def one(kind: Matrices) -> tuple[Array, Array, Array]:
        basis = basis_of(kind, len(covariates)).at(covariates)
        fixed = regression(kind, covariates) + basis.fixed + basis.load @ basis.mean
        return fixed, basis.load, reach_of(kind, len(covariates))

    matrices = Matrices.of(model, structure)
    return jax.vmap(one)(matrices.kinds or batch_of_one(matrices))
