"""The result of `detect`."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from jaxcp.alarms.blame import Blame
from jaxcp.alarms.chart import Chart
from jaxcp.alarms.history import Charted, charted
from jaxcp.alarms.rate import about_support
from jaxcp.alarms.settings import USUAL_RATE
from jaxcp.errors import InputError
from jaxcp.inference.engine import Engine
from jaxcp.inference.results import checks, segments
from jaxcp.inference.results.reversal import depends_on_order
from jaxcp.inference.results.segments import Segment
from jaxcp.inference.results.trend import Trend, trend_of
from jaxcp.model.arrays import as_count, as_key, precision
from jaxcp.model.data import Activity
from jaxcp.model.hazard import Hazard
from jaxcp.model.system import AnyModel
from jaxcp.smc.reading import Reading
from jaxcp.smc.record import (
    Hindsight,
    Record,
    best_changepoints,
    delay_probability,
    draw_segmentations,
    look_back,
)

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Detection:
    """What is known about each of N activities. Get one from `detect`.

    Its arrays are NumPy's, and indices start at 0. Printing it shows its `warnings`.

    Attributes:
        hindsight: How many of the first activities were scored with parameters fitted to them.
        channels: The channels' names, if the data or the model gave any.
        moved_mass: The total probability that was merged or dropped to make room for particles.
    """

    _record: Record
    _engine: Engine
    _activities: Activity
    _dtype: Any
    hindsight: int
    channels: tuple[str, ...] | None
    moved_mass: float
    _notes: tuple[str, ...]
    _false_alarms: float | None = None

    def __repr__(self) -> str:
        return (
            f"Detection(activities={len(self.probability)}, "
            f"changepoints={self.changepoints.tolist()}, log_likelihood={self.log_likelihood:.2f})"
        ) + "".join(f"\nWarning: {text}" for text in self.warnings)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Sentences on where this result is approximate, and the `checks`. Each says what to do."""
        return self._notes + self.checks + (self.alarm_warnings if self._false_alarms else ())

    @cached_property
    def checks(self) -> tuple[str, ...]:
        """Sentences on signs that the model does not suit the data. They may detect again."""
        engine, activities, one_off = self._engine, self._activities, self.one_off_probability
        labels = np.where(one_off > 0.5, -1, np.cumsum(self._opens(None)))
        with precision(self._dtype):
            return (
                *checks.too_many_changes(engine, activities, len(self.changepoints)),
                *checks.as_many_when_shuffled(engine, activities, self._record),
                *checks.correlated(engine, activities, labels, self.trend),
                *engine.choice.family.checks(engine.model, activities, self.changepoints),
                *checks.too_many_one_offs(engine, one_off),
                *depends_on_order(engine, activities),
            )

    @property
    def wanders(self) -> bool:
        """Whether the model has wander, and so the result a `trend`."""
        return self._engine.choice.family.wanders

    @property
    def exact(self) -> bool:
        """False if more particles could not make the result exact at its parameters.

        That is so if gaps were filled with guesses, if the model has heavy tails, jumps or an
        observation, and for `Curves`.
        """
        return self._engine.choice.is_exact

    @property
    def particles(self) -> int:
        """How many delays were kept."""
        return self._engine.particles

    @property
    def model(self) -> AnyModel:
        """The model, with its final parameters if they were learned."""
        return self._engine.model

    @property
    def hazard(self) -> Hazard:
        """The `Hazard`, with its final parameters if they were learned."""
        return self._engine.hazard

    @property
    def log_likelihood(self) -> float:
        """The sum of each activity's log-density given the earlier ones."""
        return float(self._record.log_evidence.sum(dtype=float))

    @property
    def probability(self) -> Float[np.ndarray, " N"]:
        """The probability (N,) that each activity opens a segment, given it and the earlier ones.

        The first activity always does.
        """
        return self.recent_change(within=1)

    def recent_change(self, within: int = 5) -> Float[np.ndarray, " N"]:
        """The probability of a recent change, as it was known after each activity.

        Args:
            within: How many activities old the current segment may be.

        Returns:
            An array (N,). The first segment counts too, so the first `within` values are 1.
        """
        return self._record.recent_change(as_count("within", within, least=1))

    def delay_probability(self, n: int) -> Float[np.ndarray, " n+1"]:
        """The distribution of the delay (the run length) at one activity, as known at the time.

        Args:
            n: The activity's index. A negative one counts from the end.

        Returns:
            An array (n + 1,), whose entry d - 1 is the probability that `n` is the d-th activity of
            its segment. Where particles were merged, one delay holds the probability of its
            neighbours too.
        """
        return delay_probability(self._record, self._index(n))

    def _index(self, n: int) -> int:
        count = len(self._record.delay)
        if as_count("n", n, least=-count) >= count:
            raise InputError(f"n must be an index below {count}, not {n}")
        return n % count

    @cached_property
    def _smoothed(self) -> Hindsight:
        return look_back(self._record)

    @property
    def smoothed_probability(self) -> Float[np.ndarray, " N"]:
        """The probability (N,) that each activity opens a segment, given all of them."""
        return self._smoothed.opens.copy()

    @property
    def one_off_probability(self) -> Float[np.ndarray, " N"]:
        """The probability (N,) that each activity belongs to no segment, given all of them.

        It is 0 unless the model has one-offs.
        """
        return self._smoothed.one_off.copy()

    @property
    def dropped_mass(self) -> Float[np.ndarray, " N"]:
        """The probability (N,) that was merged or dropped to make room before each activity."""
        return self._record.dropped

    @cached_property
    def changepoints(self) -> Int[np.ndarray, " changes"]:
        """The indices that open the segments of the most probable segmentation, without 0."""
        return best_changepoints(self._record)

    @property
    def paths(self) -> Reading:
        """Every sample's `Reading`, with leading axes (N, T). It needs `paths=True`."""
        if self._record.path is None:
            raise InputError("paths were not computed: call detect(..., paths=True)")
        return self._record.path._with_alarms(self._charted.paths.copy(), self.false_alarms)

    @property
    def false_alarms(self) -> float:
        """The share of ordinary activities that may raise an alarm."""
        return self._false_alarms or USUAL_RATE

    @cached_property
    def _charted(self) -> Charted:
        return charted(self._activities, self.false_alarms)

    @property
    def p_value(self) -> Float[np.ndarray, " N"]:
        """For each activity (N,), the share of ordinary ones that would look as unusual.

        Each is judged by the earlier ones alone.
        """
        return self._charted.paths[:, -1].copy()

    @property
    def alarm(self) -> Bool[np.ndarray, " N"]:
        """Whether each activity's `p_value` is at most `false_alarms`, as an array (N,)."""
        return self.p_value <= self.false_alarms

    def blame(self, n: int) -> Blame | None:
        """Say where an activity is most unusual.

        Args:
            n: The activity's index. A negative one counts from the end.

        Returns:
            A `Blame`, or None if nothing in the activity can be judged.
        """
        n = self._index(n)
        if n in self._charted.blames:
            return self._charted.blames[n]
        return Chart.after(self._activities.take(slice(n + 1))).blame

    @property
    def alarm_warnings(self) -> tuple[str, ...]:
        """A sentence, if the history before the last activity cannot support `false_alarms`."""
        earlier = Chart.after(self._activities.take(slice(-1)))
        return about_support(self.false_alarms, earlier.support)

    def sample_segmentations(
        self, draws: int, *, key: PRNGKeyArray | int = 0
    ) -> Bool[np.ndarray, "draws N"]:
        """Draw segmentations independently from their posterior.

        Args:
            draws: How many to draw.
            key: A seed or a JAX key.

        Returns:
            An array (draws, N) that is True where an activity opens a segment.
        """
        generator = np.random.default_rng(np.asarray(as_key(key)))
        draws = as_count("draws", draws, least=1)
        return draw_segmentations(self._record, draws, generator, self.hazard.min_length)

    def segments(self, changepoints: Sequence[int] | None = None) -> list[Segment]:
        """Describe each segment by its smoothed curve under `model`.

        Args:
            changepoints: The indices that open the segments; by default `self.changepoints`.

        Returns:
            A `Segment` for each, in order. With wander, its curve is that at its middle activity.
        """
        if self.wanders:
            return segments.along(self.trend(changepoints), self._chosen(changepoints))
        with precision(self._dtype):
            return segments.describe(self._engine, self._activities, self._chosen(changepoints))

    def trend(self, changepoints: Sequence[int] | None = None) -> Trend:
        """Smooth a wandering model's curve over the activities.

        Args:
            changepoints: The indices that open the segments; by default `self.changepoints`.

        Returns:
            A `Trend`, with a curve for every activity.
        """
        if not self.wanders:
            raise InputError("the model has no wander, and so no trend: use segments()")
        return self._trend if changepoints is None else self._trend_for(changepoints)

    @cached_property
    def _trend(self) -> Trend:
        return self._trend_for(None)

    def _trend_for(self, changepoints: Sequence[int] | None) -> Trend:
        with precision(self._dtype):
            return trend_of(self._engine, self._activities, self._opens(changepoints))

    def _opens(self, changepoints: Sequence[int] | None) -> Bool[np.ndarray, " N"]:
        return np.isin(np.arange(len(self._record.delay)), self._chosen(changepoints))

    def innovations(self, changepoints: Sequence[int] | None = None) -> Float[np.ndarray, "N T P"]:
        """The whitened errors in predicting each value from all earlier ones in its segment.

        Args:
            changepoints: The indices that open the segments; by default `self.changepoints`.

        Returns:
            An array (N, T, P), with NaN at the gaps. If a Gaussian model and the segmentation are
            right, its entries are independent standard normals.
        """
        with precision(self._dtype):
            return segments.innovations(self._engine, self._activities, self._chosen(changepoints))

    def _chosen(self, changepoints: Sequence[int] | None) -> Int[np.ndarray, " changes"]:
        if changepoints is None:
            return self.changepoints
        count = len(self._record.delay)
        if not np.isin(changepoints, np.arange(count)).all():
            raise InputError(f"changepoints must be indices below {count}, not {changepoints}")
        return np.setdiff1d(changepoints, [0]).astype(int)

    def to_frame(self, ids: Sequence[Any] | None = None) -> "pd.DataFrame":
        """Put the results in a pandas table.

        Args:
            ids: N labels for the rows; by default the activities' indices.

        Returns:
            A row for each activity, with its `probability`, `smoothed_probability`,
            `one_off_probability`, `is_changepoint` and the number of its `segment`.
        """
        import pandas as pd

        positions = np.arange(len(self._record.delay))
        if ids is not None and len(ids) != len(positions):
            raise InputError(f"ids has {len(ids)} entries for {len(positions)} activities")
        opens = self._opens(None)
        columns = {
            "probability": self.probability,
            "smoothed_probability": self.smoothed_probability,
            "one_off_probability": self.one_off_probability,
            "is_changepoint": opens,
            "segment": np.cumsum(opens),
        }
        return pd.DataFrame(columns, pd.Index(positions if ids is None else ids, name="activity"))
