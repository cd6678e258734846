"""`analyse`: from data to changes in one call."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Int

from jaxcp.alarms.rate import as_rate
from jaxcp.analysis.intake import deferred, take_in
from jaxcp.analysis.pipeline import Analysed, carry_out
from jaxcp.em.online import OnlineEM
from jaxcp.errors import InputError
from jaxcp.files import PathLike
from jaxcp.inference.detector import Detector
from jaxcp.inference.results.detection import Detection
from jaxcp.inference.resume import detector_after
from jaxcp.model.hazard import Hazard
from jaxcp.model.system import AnyModel
from jaxcp.readers.activities import Activities
from jaxcp.report.notebook import notebook_html
from jaxcp.report.page import write_page

if TYPE_CHECKING:
    import pandas as pd


def analyse(
    data: Any,
    model: PathLike | AnyModel = "auto",
    hazard: float | Hazard | None = None,
    fit: bool = True,
    *,
    covariates: Any = None,
    particles: int | str | None = None,
    method: str | None = None,
    exact: bool | None = None,
    false_alarms: float | None = None,
    progress: bool = False,
    **reading_options: Any,
) -> "Analysis":
    """Choose a model, fit it to a history, and find the changes under it.

    This is what `jaxcp detect` does. A hazard with covariates needs `fit` and `detect` instead.

    Args:
        data: What `read` takes, an `Activities`, an array (N, T, P), a list of arrays (T_n, P) that
            is padded with NaN, or one series (N,), in which each value is an activity.
        model: "auto", "fitness", "cycling", "runner", "curves", "warmup", "simulation", a model's
            file or a `Model`. "auto" is `Fitness` for heart rate and speed, `Cycling` for heart
            rate and power, and `Curves` for anything else. It goes by the channels' names, so a
            bare array is curves.
        hazard: The prior probability of a change at each activity, or a `Hazard` to learn. By
            default it is learned for `Curves`, and is 0.02 for the athletes' models, 0.5 for
            `Warmup`, and 0.05 for any other.
        fit: False uses the model as it is. With an earlier analysis's `model` and `hazard`, that
            shows what other data would have given.
        covariates: What explains a difference without being a change, such as the weather: an array
            (N,), (N, C) or (N, T, C), or the names of channels. "auto" then means `Curves`. A model
            of your own gets them for its regression.
        particles: How many delays to keep, as for `detect`. None leaves the choice to `analyse`.
        method: How to fit: "ml", "em" or "online-em". None leaves the choice to `analyse`.
        exact: Whether gaps must be handled exactly, as for `detect`.
        false_alarms: The share of ordinary activities that may raise an alarm; 0.01 by default.
        progress: Show progress bars on stderr.
        reading_options: Keywords of `read`, with `duration` and `step` "auto" by default. An
            `Activities` takes only `channels`, to pick some. An array takes `channels`, to name its
            own, and `step` in seconds; by default it has the model's names and step, or else a step
            of 10 for heart rate and speed and of 1 for anything else. Its activities are named by
            their indices, and one series is called "value".

    Returns:
        An `Analysis`, with the changes, the fitted model and any warnings.

    Example:
        >>> y = np.random.default_rng(0).normal(size=(30, 10, 1))
        >>> y[12:] += 2
        >>> jaxcp.analyse(y).changepoints
        array([12])
    """
    if not isinstance(fit, bool | np.bool_):
        raise InputError(f"fit must be True or False, not {fit!r:.60}")
    if method is not None and not fit:
        raise InputError("method says how to fit, so it does nothing with fit=False")
    rate = as_rate(false_alarms)
    data = deferred(data, reading_options, progress)
    recipe, activities = take_in(data, model, reading_options, covariates)
    recipe = dataclasses.replace(recipe.with_settings(hazard, particles, method), exact=exact)
    result = carry_out(recipe, activities, fit=bool(fit), progress=progress, rate=rate)
    return Analysis(result, exact)


class Analysis:
    """What was found in a history. Get one from `analyse`.

    In a notebook it shows a summary and a picture.
    """

    def __init__(self, result: Analysed, exact: bool | None = None) -> None:
        self._result, self._exact = result, exact

    @cached_property
    def _whole(self) -> Analysed:
        return self._result.with_alarms()

    def detector(
        self,
        false_alarms: float | None = None,
        *,
        learn: bool | OnlineEM = False,
        refresh: bool | None = None,
    ) -> Detector:
        """A detector that has seen the history, and carries on from it.

        Args:
            false_alarms: The share of ordinary activities that may raise an alarm. By default it is
                that of the analysis.
            learn: True or an `OnlineEM` updates the fitted parameters after each new activity. The
                history is then the warm start.
            refresh: As for `Detector`, but a `Curves` is kept fresh unless this is False.

        Returns:
            A `Detector` whose `count` is the number of activities in the history.
        """
        rate = self.detection.false_alarms if false_alarms is None else false_alarms
        how = {"learn": learn, "refresh": refresh, "exact": self._exact}
        return detector_after(self.detection, false_alarms=rate, **how)  # type: ignore[arg-type]

    @property
    def activities(self) -> Activities:
        """What was analysed: the model's channels, in the model's order."""
        return self._result.activities

    @property
    def detection(self) -> Detection:
        """The `Detection` under the fitted model, with every probability."""
        return self._result.detection

    @property
    def model(self) -> AnyModel:
        """The model, with its fitted parameters."""
        return self.detection.model

    @property
    def hazard(self) -> float:
        """The prior probability of a change at each activity, as given or as learned."""
        return self._result.findings.hazard

    @property
    def changepoints(self) -> Int[np.ndarray, " changes"]:
        """The indices of the activities at which the changes most likely began."""
        return self.detection.changepoints

    @property
    def warnings(self) -> tuple[str, ...]:
        """Whatever makes this result doubtful, in sentences."""
        return self._result.warnings

    @cached_property
    def findings(self) -> dict[str, Any]:
        """The object that `jaxcp detect --json` prints, as dicts and lists."""
        return self._whole.findings.as_json()

    def to_frame(self) -> "pd.DataFrame":
        """Put the results in a table.

        Returns:
            `Detection.to_frame` by the activities' ids, with their `start` and `recent_change` too.
        """
        import pandas as pd

        frame = self.detection.to_frame(self.activities.ids)
        frame.insert(0, "start", pd.to_datetime(list(self.activities.starts), utc=True))
        recent = [run.recent_change for run in self._result.findings.activities]
        frame.insert(2, "recent_change", np.array(recent, float))
        return frame

    def write_html(self, path: PathLike, *, pace: str = "km") -> None:
        """Write the page that `jaxcp detect --report` writes.

        Args:
            path: The file to write.
            pace: Whether paces are given per "km" or per "mi".
        """
        write_page(path, self._whole, pace)

    def __repr__(self) -> str:
        findings = self._result.findings
        return (
            f"Analysis(model={findings.model!r}, activities={len(self.activities)}, "
            f"channels={findings.channels}, changepoints={self.changepoints.tolist()}, "
            f"one_offs={len(findings.one_offs)}, warnings={len(self.warnings)})"
        )

    def _repr_html_(self) -> str:
        return notebook_html(self._whole)
