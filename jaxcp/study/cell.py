"""One point of a study's grid, checked and ready to run anywhere."""

import dataclasses
import hashlib
import json
from typing import Any

from jaxcp.em.online import OnlineEM
from jaxcp.inference.arguments import make_engine
from jaxcp.inference.engine import Engine, Paths
from jaxcp.model.hazard import Hazard
from jaxcp.study.grid import Label
from jaxcp.study.keys import Settings
from jaxcp.study.models import Resolved


@dataclasses.dataclass(frozen=True)
class Cell:
    index: int
    label: Label
    settings: Settings
    truth: Resolved
    fitted: Resolved

    @property
    def particles(self) -> int:
        particles = self.settings.detector.particles
        return self.settings.data.activities if particles == "all" else particles

    def engine(self) -> Engine:
        detector, monitor = self.settings.detector, self.settings.monitor
        learning = OnlineEM(
            warm_start=detector.warm_start, decay=detector.decay, recursion=detector.recursion
        )
        lookahead = None if monitor is None or monitor.lookahead == "exact" else monitor.lookahead
        return make_engine(
            self.fitted.model,
            hazard=Hazard(detector.hazard, learn=detector.learn_hazard),
            particles=self.particles,
            learn=learning if detector.learn else False,
            resampling="deterministic" if detector.particles == "all" else detector.resampling,
            paths=None if monitor is None else Paths(lookahead),
        )

    def resolved(self, *, defaults: bool = True) -> dict[str, Any]:
        """The settings as plain JSON, with the models spelled out."""
        plain = self.settings.model_dump(exclude={"truth", "model"}, exclude_defaults=not defaults)
        return plain | {"truth": self.truth.definition, "model": self.fitted.definition}

    @property
    def fingerprint(self) -> str:
        """Equal for equal settings. It leaves defaults out, so that a new key does not alter it."""
        text = json.dumps(self.resolved(defaults=False), sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()
