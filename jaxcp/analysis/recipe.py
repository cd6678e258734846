"""The settings of an analysis, and fitting and detecting as they say."""

import dataclasses
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from jaxcp.errors import InputError
from jaxcp.files import naming
from jaxcp.inference.arguments import bucket
from jaxcp.inference.detect import detect
from jaxcp.inference.detection import Detection
from jaxcp.inference.fit import fit
from jaxcp.inference.fitted import Fit
from jaxcp.model.arrays import as_count
from jaxcp.model.data import check_length
from jaxcp.model.hazard import Hazard, as_hazard
from jaxcp.model.history import channel_names
from jaxcp.model.structure import structure_of
from jaxcp.model.system import Model
from jaxcp.presets import Runner
from jaxcp.progress import progress_bar
from jaxcp.readers.activities import Activities
from jaxcp.text import counted

# Unlike Runner, most models pay for a filter per particle, so they are fitted with few. Dropping
# particles then puts small steps in the likelihood, which a finer tolerance would only chase.
_ROUGH_PARTICLES, _ROUGH_TOLERANCE = 8, 0.02
_TOLERANCE = 1e-3
_MOST_ITERATIONS = 200


@dataclasses.dataclass(frozen=True)
class Recipe:
    """How to analyse a history.

    Attributes:
        name: That of a preset, of a model's file or of a model's class.
        start: Where fitting starts. None stands for `Runner`, which is made from the data.
    """

    name: str
    start: Model | None
    hazard: float | Hazard
    particles: int = 32
    method: str = "ml"

    def with_settings(
        self,
        hazard: float | Hazard | None = None,
        particles: int | None = None,
        method: str | None = None,
    ) -> "Recipe":
        """None leaves a setting as it is."""
        if hazard is not None and len(as_hazard(hazard).coefficients):
            raise InputError("the hazard needs covariates, which only `fit` and `detect` take")
        if particles is not None:
            particles = as_count("particles", particles, least=2)
        given: dict[str, Any] = {"hazard": hazard, "particles": particles, "method": method}
        return dataclasses.replace(self, **{k: v for k, v in given.items() if v is not None})

    @property
    def channels(self) -> tuple[str, ...] | None:
        """The channels to analyse, or None if the model does not name them."""
        return channel_names(Runner if self.start is None else self.start)

    def start_for(self, activities: Activities) -> Model:
        """The model before fitting, checked against the data."""
        if self.start is None:
            return Runner.from_data(activities)
        structure, (_, length, channels) = structure_of(self.start), activities.values.shape
        with naming(self.name):
            if structure.channels != channels:
                raise InputError(
                    f"the model has {counted(structure.channels, 'channel')} and no names for "
                    f"them, but the data have {channels}: {', '.join(activities.channels)}"
                )
            if structure.covariates:
                raise InputError(
                    "the model needs covariates, which only `fit` and `detect` in Python take"
                )
            if isinstance(self.start, Runner) and self.start.step != activities.step:
                raise InputError(
                    f"the model is for --step {self.start.step:g}, "
                    f"but the data have bins of {activities.step:g} s"
                )
            check_length(structure, length, "each run (--duration / --step)")
        return self.start

    def fit(self, start: Model, activities: Activities, progress: bool) -> Fit:
        is_rough = not isinstance(start, Runner)
        with _bar("Fitting", progress) as report:
            return fit(
                start,
                activities.values,
                hazard=self.hazard,
                method=self.method,
                particles=self._particles(activities, is_rough),
                tolerance=_ROUGH_TOLERANCE if is_rough else _TOLERANCE,
                max_iterations=_MOST_ITERATIONS,
                standard_errors=False,
                progress=report,
            )

    def detect(self, model: Model, activities: Activities, progress: bool) -> Detection:
        particles = self._particles(activities, is_rough=False)
        with _bar("Detecting", progress) as report:
            return detect(
                model, activities.values, hazard=self.hazard, particles=particles, progress=report
            )

    def _particles(self, activities: Activities, is_rough: bool) -> int:
        """For fitting and for detecting alike."""
        return min(self.particles, _ROUGH_PARTICLES if is_rough else bucket(len(activities)))


def _bar(description: str, shown: bool) -> AbstractContextManager[Any]:
    return progress_bar(description) if shown else nullcontext()
