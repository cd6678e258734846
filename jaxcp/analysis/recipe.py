"""The main job: choose a model, fit it to a history, and detect changes under it."""

import dataclasses
import os
from collections.abc import Callable

from jaxcp.errors import InputError
from jaxcp.files import naming
from jaxcp.inference.arguments import bucket
from jaxcp.inference.detect import detect
from jaxcp.inference.detection import Detection
from jaxcp.inference.fit import fit
from jaxcp.model.data import check_length
from jaxcp.model.heavy_tailed import HeavyTailed
from jaxcp.model.structure import structure_of
from jaxcp.model.system import Model
from jaxcp.presets import Runner, Warmup
from jaxcp.progress import progress_bar
from jaxcp.readers.activities import Activities
from jaxcp.storage.saving import load
from jaxcp.text import counted

RUNNING = ("heart_rate", "speed")

_HAZARDS = {"runner": 0.02, "warmup": 0.5}
_FILE_HAZARD = 0.05

# Unlike Runner, most models pay for a filter per particle, so they are fitted with few. Dropping
# particles then puts small steps in the likelihood, which a finer tolerance would only chase.
_ROUGH = (8, 0.02)  # particles, tolerance
_MOST_ITERATIONS = 200


@dataclasses.dataclass(frozen=True)
class Job:
    """How to analyse a history.

    Attributes:
        name: "runner", "warmup" or the name of a model's file.
        start: Where fitting starts. None stands for `Runner`, which is made from the data.
    """

    name: str
    start: Model | None
    hazard: float
    particles: int = 32
    method: str = "ml"

    @classmethod
    def named(cls, model: str) -> "Job":
        """The usual settings for a preset, or for the model in a file."""
        if model in _HAZARDS:
            return cls(model, Warmup() if model == "warmup" else None, _HAZARDS[model])
        with naming(model):
            if not os.path.exists(model):
                raise InputError("no such model; --model takes runner, warmup or a file")
        start = load(model)
        with naming(model):
            if not isinstance(start, Model):
                raise InputError(f"it holds a {type(start).__name__}, not a model")
        return cls(os.path.basename(model), start, _FILE_HAZARD)

    @property
    def channels(self) -> tuple[str, ...] | None:
        """The channels to read, or None if the model does not name them."""
        model = self.start.model if isinstance(self.start, HeavyTailed) else self.start
        if model is None or isinstance(model, Runner | Warmup):
            return RUNNING
        names = getattr(model, "channels", None)
        return names if isinstance(names, tuple) else None

    def fit(self, activities: Activities, warn: Callable[[str], None]) -> Model:
        start = self._start_for(activities)
        most, tolerance = (bucket(len(activities)), 1e-3) if isinstance(start, Runner) else _ROUGH
        with progress_bar("Fitting") as progress:
            found = fit(
                start,
                activities.values,
                hazard=self.hazard,
                method=self.method,
                particles=min(self.particles, most),
                tolerance=tolerance,
                max_iterations=_MOST_ITERATIONS,
                standard_errors=False,
                progress=progress,
            )
        if not found.converged and self.method != "online-em":
            warn("the fit stopped before it had converged, so the parameters are rough")
        return found.model

    def detect(self, model: Model, activities: Activities) -> Detection:
        particles = min(self.particles, bucket(len(activities)))
        with progress_bar("Detecting") as progress:
            return detect(
                model, activities.values, hazard=self.hazard, particles=particles, progress=progress
            )

    def _start_for(self, activities: Activities) -> Model:
        if self.start is None:
            return Runner.from_data(activities.values, activities.step)
        structure, (_, length, channels) = structure_of(self.start), activities.values.shape
        with naming(self.name):
            if structure.channels != channels:
                raise InputError(
                    f"the model has {counted(structure.channels, 'channel')} and no names for "
                    f"them, but the data have {channels}: {', '.join(activities.channels)}"
                )
            if structure.covariates:
                raise InputError("the model needs covariates, which only Python can give it")
            if isinstance(self.start, Runner) and self.start.step != activities.step:
                raise InputError(f"the model is for --step {self.start.step:g}")
            check_length(structure, length, "each run (--duration / --step)")
        return self.start
