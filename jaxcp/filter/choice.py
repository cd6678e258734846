"""Which summary suits a model and its data."""

from typing import Any

from jaxcp.errors import InputError
from jaxcp.filter.basis import basis_size, is_noiseless
from jaxcp.filter.by_features import FeatureFilter, GappyFeatureFilter, RoughFeatureFilter
from jaxcp.filter.kinds import Kinds, MixtureFilter
from jaxcp.filter.summaries import FilledPoolFilter, InformationFilter, PoolFilter, SegmentFilter
from jaxcp.filter.wandering import WanderFilter
from jaxcp.model.structure import Matrices, Structure

LARGEST_DEFAULT_CURVE = 512  # values in an activity; the information costs their cube

Filter = type[SegmentFilter]


def cheapest_filter(structure: Structure) -> Filter:
    """For complete data, where every summary that can serve is exact."""
    if structure.wander:
        return FeatureFilter if structure.by_features else WanderFilter
    small = structure.segment_states > 0 and is_noiseless(structure)
    return InformationFilter if small else PoolFilter


def live_filter(structure: Structure) -> Filter:
    """Only a pool can be filtered again under new parameters, or up to a given step."""
    if structure.wander:
        return GappyFeatureFilter if structure.by_features else WanderFilter
    return PoolFilter


def filter_for_gaps(structure: Structure, length: int, exact: bool | None) -> Filter:
    """By default the information, unless it would be slow."""
    if structure.wander:
        return live_filter(structure)
    if exact is None:
        exact = is_noiseless(structure) or length * structure.channels <= LARGEST_DEFAULT_CURVE
    return InformationFilter if exact else FilledPoolFilter


def likelihood_filter(kind: Filter, structure: Structure) -> Filter:
    """What can stand in for `kind` where only the likelihood is wanted."""
    if kind is GappyFeatureFilter:
        return RoughFeatureFilter
    return cheapest_filter(structure) if kind is PoolFilter else kind


def empty_summary(kind: Filter, structure: Structure, length: int) -> Any:
    if structure.wander and (size := basis_size(structure, length)) > LARGEST_DEFAULT_CURVE:
        raise InputError(
            f"wander needs a segment with no noise, or at most {LARGEST_DEFAULT_CURVE} values "
            f"in an activity, not {size:,}"
        )
    empty = kind.empty(structure, length)
    return Kinds.of(empty, structure.kinds) if structure.kinds else empty


def segment_filter(kind: Filter, matrices: Matrices, length: int) -> SegmentFilter:
    if matrices.structure.kinds:
        return MixtureFilter(matrices, length, kind)
    return kind(matrices, length)
