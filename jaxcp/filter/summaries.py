"""The ways to summarise a segment, behind one interface, and the choice among them."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxcp.filter import information, pool
from jaxcp.filter.basis import Basis, basis_of, basis_size, is_noiseless
from jaxcp.filter.curve import typical_curve
from jaxcp.filter.follower import Follower
from jaxcp.filter.information import Digest, Information
from jaxcp.filter.least_squares import LeastSquares
from jaxcp.filter.pair import Pairs
from jaxcp.filter.pool import Pool
from jaxcp.filter.score import Score
from jaxcp.model.data import Activity
from jaxcp.model.structure import Matrices, Structure

LARGEST_DEFAULT_CURVE = 512  # values in an activity; the information costs their cube

Scalar = Float[ArrayLike, ""]
Curve = tuple[Float[Array, "T P"], Float[Array, "T P P"]]


class Joined(NamedTuple):
    score: Score  # of the activity, given the summary
    summary: Any  # with the activity added
    passes: pool.Passes | None  # a pool's forward passes, which its E-step smooths


class SegmentFilter(eqx.Module):
    """A model at its current parameters, with one way to summarise a segment.

    A summary is a pytree of arrays that are all zero while the segment is empty.
    """

    matrices: Matrices

    is_exact: ClassVar[bool] = True
    takes_gaps: ClassVar[bool] = True

    def __init__(self, matrices: Matrices, length: int) -> None:
        self.matrices = matrices

    @staticmethod
    @abc.abstractmethod
    def empty(structure: Structure, length: int) -> Any:
        """The summary of no activity."""

    @staticmethod
    @abc.abstractmethod
    def size(structure: Structure, length: int) -> int:
        """Roughly how many numbers one `join` works on."""

    def digest(self, activity: Activity) -> Any:
        """The work on an activity that all particles share."""
        return activity

    @abc.abstractmethod
    def join(self, summary: Any, new: Any, weight: Scalar = 1.0, spread: Scalar = 1.0) -> Joined:
        """Score and add a digested activity, whose own covariances are divided by `weight`.

        A `spread` widens an empty summary's prior, to score a one-off; the sum is then of no use.
        """

    @abc.abstractmethod
    def rescore(self, summary: Any) -> tuple[Any, pool.Filtered | None]:
        """Bring a summary up to date after the parameters have changed."""

    @abc.abstractmethod
    def curve(self, summary: Any) -> Curve:
        """The posterior mean and covariance of the segment's typical activity."""

    @abc.abstractmethod
    def follower(
        self,
        summaries: Any,
        spreads: Float[Array, " B"],
        weights: Float[Array, " G"],
        lookahead: int | None,
    ) -> Follower:
        """Get ready to score a new activity, sample by sample, as `join` would."""


class PoolFilter(SegmentFilter):
    """The mean series and a count: O(T), for complete data only."""

    takes_gaps: ClassVar[bool] = False

    @staticmethod
    def empty(structure: Structure, length: int) -> Pool:
        return Pool.empty(structure, length)

    @staticmethod
    def size(structure: Structure, length: int) -> int:
        states = structure.segment_states + structure.activity_states
        return length * (states + structure.channels) ** 2

    def join(
        self, summary: Pool, new: Activity, weight: Scalar = 1.0, spread: Scalar = 1.0
    ) -> Joined:
        join = pool.join_filling if self.takes_gaps else pool.join_complete
        return Joined(*join(self.matrices, summary, new, jnp.asarray(weight, float), spread))

    def rescore(self, summary: Pool) -> tuple[Pool, pool.Filtered]:
        return pool.rescore(self.matrices, summary, summary.seen if self.takes_gaps else None)

    def curve(self, summary: Pool) -> Curve:
        return typical_curve(self.matrices, summary)

    def follower(
        self, summaries: Pool, spreads: Array, weights: Array, lookahead: int | None
    ) -> Follower:
        return Pairs.of(self.matrices, summaries, spreads, weights, lookahead)


class FilledPoolFilter(PoolFilter):
    """A pool whose gaps are filled with guesses, which then count as if they had been seen."""

    is_exact: ClassVar[bool] = False
    takes_gaps: ClassVar[bool] = True


class InformationFilter(SegmentFilter):
    """A quadratic in the segment's theta: exact for any gaps, at the cube of theta's size."""

    basis: Basis

    def __init__(self, matrices: Matrices, length: int) -> None:
        self.matrices, self.basis = matrices, basis_of(matrices, length)

    @staticmethod
    def empty(structure: Structure, length: int) -> Information:
        return Information.empty(basis_size(structure, length), length, structure.covariates)

    @staticmethod
    def size(structure: Structure, length: int) -> int:
        return 4 * basis_size(structure, length) ** 2

    def digest(self, activity: Activity) -> Digest:
        return information.digest(self.matrices, self.basis, activity)

    def join(
        self, summary: Information, new: Digest, weight: Scalar = 1.0, spread: Scalar = 1.0
    ) -> Joined:
        return Joined(*information.join(self.basis, summary, new, weight, spread), None)

    def rescore(self, summary: Information) -> tuple[Information, None]:
        return information.rescore(self.basis, summary), None

    def curve(self, summary: Information) -> Curve:
        return information.typical_curve(self.matrices, self.basis, summary)

    def follower(
        self, summaries: Information, spreads: Array, weights: Array, lookahead: int | None
    ) -> Follower:
        return LeastSquares.of(self.matrices, self.basis, summaries, spreads, weights)

    def from_pools(self, pools: Pool) -> Information:
        """The same knowledge: a pool is one activity, with the weight of all that it holds."""
        empty = self.empty(self.matrices.structure, pools.values.shape[1])

        def one(old: Pool) -> Information:
            mean = Activity(old.values, old.seen & (old.count > 0), old.covariates, jnp.zeros(0))
            return self.join(empty, self.digest(mean), old.weight).summary

        return jax.vmap(one)(pools)


def filter_for_gaps(structure: Structure, length: int, exact: bool | None) -> type[SegmentFilter]:
    """By default the information, unless it would be slow."""
    if exact is None:
        exact = is_noiseless(structure) or length * structure.channels <= LARGEST_DEFAULT_CURVE
    return InformationFilter if exact else FilledPoolFilter


def cheapest_filter(structure: Structure) -> type[SegmentFilter]:
    """For complete data, where both summaries are exact."""
    small = structure.segment_states > 0 and is_noiseless(structure)
    return InformationFilter if small else PoolFilter
