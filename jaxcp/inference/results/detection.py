"""The result of `detect`."""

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
    """What is known about each of N activities. Arrays are NumPy, and indices start at 0.

    Attributes:
        hindsight: how many of the first activities were scored with parameters fitted to them.
        channels: their names, if the data or the model gave any.
        moved_mass: the total probability that was merged or dropped to make room for particles.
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
        """Where this result is approximate, and the `checks`. Each sentence says what to do."""
        return self._notes + self.checks + (self.alarm_warnings if self._false_alarms else ())

    @cached_property
    def checks(self) -> tuple[str, ...]:
        """Signs that the model does not suit the data. They may cost a second detection."""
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
        """False if more particles could not make it exact at its parameters, as for `Posterior`."""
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
        return self._engine.hazard

    @property
    def log_likelihood(self) -> float:
        """The sum of each activity's log-density given the earlier ones."""
        return float(self._record.log_evidence.sum(dtype=float))

    @property
    def probability(self) -> Float[np.ndarray, " N"]:
        """That each activity opens a segment, given it and the earlier ones. The first does."""
        return self.recent_change(within=1)

    def recent_change(self, within: int = 5) -> Float[np.ndarray, " N"]:
        """That the current segment is at most `within` activities old, as known at the time.

        The first segment counts too, so the first `within` values are 1.
        """
        return self._record.recent_change(as_count("within", within, least=1))

    def delay_probability(self, n: int) -> Float[np.ndarray, " n+1"]:
        """The distribution of the delay (the run length) at activity `n`, as known at the time.

        Args:
            n: the activity's index. A negative one counts from the end.

        Returns:
            In entry d - 1, the probability that `n` is the d-th activity of its segment. Where
            particles were merged, one delay holds the probability of its neighbours too.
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
        """That each activity opens a segment, given all of them."""
        return self._smoothed.opens.copy()

    @property
    def one_off_probability(self) -> Float[np.ndarray, " N"]:
        """That each activity belongs to no segment, given all of them; 0 without heavy tails."""
        return self._smoothed.one_off.copy()

    @property
    def dropped_mass(self) -> Float[np.ndarray, " N"]:
        """The probability merged or dropped to make room before each activity."""
        return self._record.dropped

    @cached_property
    def changepoints(self) -> Int[np.ndarray, " changes"]:
        """Where the segments of the most probable segmentation start, without index 0."""
        return best_changepoints(self._record)

    @property
    def paths(self) -> Reading:
        """Every sample's `Reading`, with leading axes (N, T)."""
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
        """The share of ordinary activities that would look as unusual, by the earlier ones."""
        return self._charted.paths[:, -1].copy()

    @property
    def alarm(self) -> Bool[np.ndarray, " N"]:
        """Where `p_value` is at most `false_alarms`."""
        return self.p_value <= self.false_alarms

    def blame(self, n: int) -> Blame | None:
        """The most unusual channel and steps of activity n; None if none can be judged."""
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
        """Independent posterior draws of which activities open a segment."""
        generator = np.random.default_rng(np.asarray(as_key(key)))
        draws = as_count("draws", draws, least=1)
        return draw_segmentations(self._record, draws, generator, self.hazard.min_length)

    def segments(self, changepoints: Sequence[int] | None = None) -> list[Segment]:
        """Each segment's smoothed curve under `model`, by default for `self.changepoints`.

        With wander, it is the curve at the segment's middle activity.
        """
        if self.wanders:
            return segments.along(self.trend(changepoints), self._chosen(changepoints))
        with precision(self._dtype):
            return segments.describe(self._engine, self._activities, self._chosen(changepoints))

    def trend(self, changepoints: Sequence[int] | None = None) -> Trend:
        """The smoothed curve at every activity, by default for `self.changepoints`."""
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
        """Whitened errors in predicting each value from all earlier ones in its segment.

        If the model and the segmentation are right they are independent standard normals.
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
        """One row per activity, indexed by `ids` if they are given."""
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
