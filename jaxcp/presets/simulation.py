"""The model of the paper's simulation study."""

from __future__ import annotations

import numpy as np
from jaxtyping import ArrayLike

from jaxcp.model.floors import FLOOR, DefaultFloors
from jaxcp.model.parameters import Bounded, Positive
from jaxcp.model.process import Process
from jaxcp.model.system import Model, System


class Simulation(Model, DefaultFloors):
    """The model of the paper's simulation study, whose true values are the defaults.

    Each of its two channels is a damped trend that the segment shares, plus the activity's own
    AR(1). States are zero one step before the first sample, so each initial covariance equals the
    matching noise covariance.

    Args:
        noise_var: The variance of the measurements' noise.
        segment_var: The scale of the trend's noise covariance.
        activity_var: The variance of the AR(1)'s noise.
        rho: The AR(1)'s coefficient.
    """

    noise_var: Positive
    segment_var: Positive
    activity_var: Positive
    rho: Bounded

    def __init__(
        self,
        noise_var: ArrayLike = 1.0,
        segment_var: ArrayLike = 0.05,
        activity_var: ArrayLike = 5.0,
        rho: ArrayLike = 0.8,
    ) -> None:
        self.noise_var = Positive(noise_var, floor=FLOOR, name="noise_var")
        self.segment_var = Positive(segment_var, floor=FLOOR, name="segment_var")
        self.activity_var = Positive(activity_var, floor=FLOOR, name="activity_var")
        self.rho = Bounded(rho, -1, 1, name="rho")

    def system(self) -> System:
        eye = np.eye(2)
        segment_cov = self.segment_var.value * np.kron(eye, [[1 / 3, 0.5], [0.5, 1.0]])
        activity_cov = self.activity_var.value * eye
        return System(
            segment=Process(
                design=np.kron(eye, [[1.0, 0.0]]),
                transition=np.kron(eye, [[0.95, 1.0], [0.0, 0.9]]),
                noise_cov=segment_cov,
                initial_mean=np.zeros(4),
                initial_cov=segment_cov,
            ),
            activity=Process(
                design=eye,
                transition=self.rho.value * eye,
                noise_cov=activity_cov,
                initial_mean=np.zeros(2),
                initial_cov=activity_cov,
            ),
            noise_cov=self.noise_var.value * eye,
        )
