"""One point of a study's grid, checked and ready to run anywhere."""

import dataclasses
import hashlib
import json
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool

from jaxcp.analysis.choice import AUTO
from jaxcp.analysis.intake import take_in
from jaxcp.analysis.labelled import usual_step
from jaxcp.analysis.recipe import Recipe
from jaxcp.em.online import OnlineEM
from jaxcp.inference.arguments import chosen_for, make_engine
from jaxcp.inference.engine import Engine, Paths
from jaxcp.model.history import channel_names
from jaxcp.model.system import AnyModel
from jaxcp.readers.activities import Activities
from jaxcp.segments.choice import family_of
from jaxcp.segments.family import Family
from jaxcp.study import planting
from jaxcp.study.draws import Gaps, Keys, Simulator
from jaxcp.study.grid import Label
from jaxcp.study.keys import RecordedKeys, Settings, SimulatedKeys
from jaxcp.study.models import Resolved
from jaxcp.study.recorded import Recorded


@dataclasses.dataclass(frozen=True)
class Cell:
    """It has either a `truth` to simulate or a `recorded` history. "auto" has no `fitted` model."""

    index: int
    label: Label
    settings: Settings
    truth: Resolved | None
    fitted: Resolved | None
    recorded: Recorded | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The number of activities, and their length."""
        if isinstance(data := self.settings.data, SimulatedKeys):
            return data.activities, data.length
        assert self.recorded
        return self.recorded.activities.values.shape[:2]

    @property
    def models(self) -> list[AnyModel]:
        return [role.model for role in (self.truth, self.fitted) if role]

    @property
    def has_gaps(self) -> bool:
        in_file = self.recorded and np.isnan(self.recorded.activities.values).any()
        return self.settings.data.has_gaps or bool(in_file)

    @property
    def why_not_batched(self) -> str | None:
        """What makes the host lead each replicate, if anything does."""
        settings = self.settings
        if not self.fitted:
            return 'the preset "auto" chooses a model for each history'
        if self.is_in_real_order and settings.replicates == 1 and not settings.plant:
            return "it is a single history"
        if settings.fits and settings.metrics.coverage and settings.dtype == "float32":
            return "intervals need float64"
        if settings.plant and family_of(self.fitted.model).inputs.supports:
            return "a planted value must be checked against its observation"
        return None

    @property
    def is_batched(self) -> bool:
        return self.why_not_batched is None

    @property
    def is_in_real_order(self) -> bool:
        return isinstance(data := self.settings.data, RecordedKeys) and not data.shuffle

    @property
    def particles(self) -> int:
        particles = self.settings.detector.particles
        return self.shape[0] if particles == "all" else particles

    @property
    def online(self) -> OnlineEM:
        keys = self.settings.detector
        return OnlineEM(warm_start=keys.warm_start, decay=keys.decay, recursion=keys.recursion)

    @property
    def lookahead(self) -> int | None:
        monitor = self.settings.monitor
        return None if monitor is None or monitor.lookahead == "exact" else monitor.lookahead

    @property
    def options(self) -> dict[str, Any]:
        """Keywords that `fit` and `detect` share."""
        keys = self.settings.detector
        particles = None if keys.particles == "all" else keys.particles
        return {"particles": particles, "dtype": self.settings.dtype, "exact": keys.exact}

    def placements(self) -> list[planting.Placement]:
        """Of each planted copy of a history."""
        if not (plant := self.settings.plant):
            return []
        where = plant.model_dump(exclude={"channel", "rises"})
        each = planting.placements(self.shape[0], start=self.settings.metrics.start, **where)
        return [planting.Placement(rise, starts) for rise in plant.rises for starts in each]

    @property
    def channels(self) -> int:
        if self.recorded:
            return len(self.recorded.activities.channels)
        return family_of(self.models[0]).inputs.channels or 0

    def covariates(self, model: AnyModel) -> int:
        """How many it is given. One that takes any number gets the truth's."""
        counts = (family_of(one).inputs.covariates for one in (model, self.models[0]))
        return next((count for count in counts if count is not None), 0)

    def family(self) -> Family:
        """That of the fitted model, for the shape of these data."""
        assert self.fitted
        model, family = self.fitted.model, family_of(self.fitted.model)
        channels = family.inputs.channels or self.channels
        return family.suited_to(model, self.shape[1], channels, self.covariates(model))

    def simulator(self) -> Simulator:
        assert self.truth
        assert isinstance(self.settings.data, SimulatedKeys)
        covariates = max(map(self.covariates, self.models))
        return Simulator.of(self.truth.model, self.settings.data, covariates)

    def engine(self) -> Engine:
        assert self.fitted
        detector, monitor = self.settings.detector, self.settings.monitor
        return make_engine(
            self.fitted.model,
            self.family(),
            self.shape[1],
            hazard=detector.as_hazard(),
            particles=self.particles,
            learn=self.online if detector.learn else False,
            resampling="deterministic" if detector.particles == "all" else detector.resampling,
            paths=None if monitor is None else Paths(self.lookahead),
            gaps=self.has_gaps,
            exact=detector.exact,
        )

    def for_fitting(self, engine: Engine) -> Engine:
        """The cell's engine as `fit` would have made it."""
        assert self.settings.fit
        detector = self.settings.detector
        engine = engine.replace(
            resampling="deterministic" if detector.particles == "all" else "merge",
            learning=self.online if self.settings.fit.method == "online-em" else None,
            paths=None,
        )
        return chosen_for(engine, gaps=self.has_gaps, exact=detector.exact)

    def recorded_history(self, number: int) -> Activities:
        """That replicate of the file: shuffled and with gaps, if the settings say so."""
        assert self.recorded
        data, seed, activities = self.settings.data, self.settings.seed, self.recorded.activities
        if not self.is_in_real_order:
            activities = planting.shuffled(activities, seed=seed, replicate=number)
        if not data.has_gaps:
            return activities
        key = Keys.of(jax.random.PRNGKey(seed), number).gaps
        lost = np.asarray(Gaps.of(data).draw(key, activities.values.shape))
        return dataclasses.replace(activities, values=np.where(lost, np.nan, activities.values))

    @property
    def recorded_truth(self) -> Bool[np.ndarray, " N"] | None:
        """The file's labels. Once it is shuffled, nothing changes."""
        assert self.recorded
        nothing = np.arange(self.shape[0]) == 0
        return self.recorded.is_changepoint if self.is_in_real_order else nothing

    def sample(self) -> Activities:
        """Activities with the channels of every replicate."""
        if self.recorded:
            return self.recorded.activities
        shape = (min(self.shape[0], 32), self.shape[1], self.channels)
        return self.take_in(np.random.default_rng(0).normal(size=shape))[1]

    def take_in(self, data: Any) -> tuple[Recipe, Activities]:
        """One replicate's history, as `analyse` takes it. The truth lends its channels' names."""
        model = self.fitted.model if self.fitted else AUTO
        options = self.recorded.options if self.recorded else {}
        if self.truth and (names := channel_names(self.truth.model)) and not channel_names(model):
            options = {"channels": names, "step": usual_step(self.truth.model)}
        return take_in(data, model, options)

    def resolved(self, *, defaults: bool = True) -> dict[str, Any]:
        """The settings as plain JSON, with the models spelled out."""
        settings = self.settings
        plain = settings.model_dump(exclude={"truth", "model"}, exclude_defaults=not defaults)
        plain["data"] = settings.data.model_dump(exclude_defaults=True)
        if self.recorded:
            plain["data"]["checksum"] = self.recorded.checksum
        if self.truth:
            plain["truth"] = self.truth.definition
        if self.fitted:
            return plain | {"model": self.fitted.definition}
        # "auto" has defaults of its own, so here a key that is given differs from one that is not.
        given = settings.detector.model_dump(exclude_unset=True)
        return plain | {"model": {"preset": AUTO}, "detector": given}

    @property
    def fingerprint(self) -> str:
        """Equal for equal settings. It leaves defaults out, so that a new key does not alter it."""
        text = json.dumps(self.resolved(defaults=False), sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()
