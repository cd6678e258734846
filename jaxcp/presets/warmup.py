"""The model that the paper applies to an athlete's warm-ups."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from jaxtyping import ArrayLike

from jaxcp.model.floors import FLOOR, DefaultFloors
from jaxcp.model.parameters import Bounded, Covariance
from jaxcp.model.process import Process
from jaxcp.model.system import Model, System


class Warmup(Model, DefaultFloors):
    """The paper's model of heart rate (bpm) and speed (m/s) in an athlete's warm-ups.

    The segment has a linear trend in heart rate and a level in speed; the activity adds a random
    walk in heart rate and an AR(1) in speed. The arguments are where learning starts. On
    recreational runs this model flags far too many changes: prefer `Fitness` for those.

    Args:
        noise_cov: The covariance (2, 2) of the measurements' noise.
        segment_cov: That (3, 3) of the steps of heart rate's level, its slope and speed's level.
        activity_cov: That (2, 2) of the steps of the activity's two states.
        rho: The coefficient of the AR(1) in speed.
    """

    channels: ClassVar[tuple[str, ...]] = ("heart_rate", "speed")

    noise_cov: Covariance
    segment_cov: Covariance
    activity_cov: Covariance
    rho: Bounded

    def __init__(
        self,
        noise_cov: Any = ((1.0, 0.0), (0.0, 0.1)),
        segment_cov: Any = ((1.0, 0.0, 0.0), (0.0, 0.1, 0.0), (0.0, 0.0, 0.01)),
        activity_cov: Any = ((4.0, 0.0), (0.0, 0.1)),
        rho: ArrayLike = 0.8,
    ) -> None:
        self.noise_cov = Covariance(noise_cov, floor=FLOOR, name="noise_cov")
        self.segment_cov = Covariance(segment_cov, floor=FLOOR, name="segment_cov")
        self.activity_cov = Covariance(activity_cov, floor=FLOOR, name="activity_cov")
        self.rho = Bounded(rho, -1, 1, name="rho")

    def system(self) -> System:
        return System(
            segment=Process(
                design=[[1, 0, 0], [0, 0, 1]],
                transition=[[1, 1, 0], [0, 1, 0], [0, 0, 1]],
                noise_cov=self.segment_cov.value,
                initial_mean=[80, 0, 0],
                initial_cov=np.diag([100, 1, 100]),
            ),
            activity=Process(
                design=np.eye(2),
                transition=[[1.0, 0.0], [0.0, self.rho.value]],
                noise_cov=self.activity_cov.value,
                initial_mean=np.zeros(2),
                initial_cov=10 * np.eye(2),
            ),
            noise_cov=self.noise_cov.value,
        )
