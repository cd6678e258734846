"""A simulated athlete, made from simple physiology rather than from any of our models."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcp.readers.activities import Activities

STEP = 10  # seconds
_RUNS, _LENGTH = 60, 60
_SHIFTS = {22: 12.0, 42: -15.0}  # bpm at the same speed, from that run on
_FAILED_SENSOR = 33


class Athlete(NamedTuple):
    values: Float[np.ndarray, "N T 2"]  # heart rate and speed, in bins of STEP seconds
    changepoints: tuple[int, ...]
    shifts: tuple[float, ...]  # of heart rate, at each changepoint
    one_offs: tuple[int, ...]

    @property
    def activities(self) -> Activities:
        """The runs, numbered from 1."""
        count, length, _ = self.values.shape
        ids, channels = tuple(str(n + 1) for n in range(count)), ("heart_rate", "speed")
        return Activities(self.values, ids, channels, (None,) * count, STEP, length * STEP)


def _run(generator: np.random.Generator, shift: float) -> Float[np.ndarray, "T 2"]:
    steps = np.arange(_LENGTH)
    terrain = np.convolve(generator.normal(0, 0.3, _LENGTH + 5), np.ones(6) / 6, "valid")
    speed = generator.normal(3.0, 0.2) * (1 - 0.35 * np.exp(-steps / 2)) + terrain
    for stop in generator.integers(5, _LENGTH, generator.poisson(0.5)):
        speed[stop : stop + generator.integers(1, 4)] *= 0.15

    # Heart rate chases the demand of the moment, and drifts upwards.
    demand = generator.normal(92, 3) + shift + 18 * speed + 0.08 * steps
    heart_rate = [generator.normal(95, 8) + shift]
    for target in demand[:-1]:
        heart_rate.append(
            heart_rate[-1] + 0.2 * (target - heart_rate[-1]) + generator.normal(0, 1.2)
        )

    run = np.abs(
        np.column_stack([heart_rate, speed]) + generator.normal(0, (0.7, 0.08), (_LENGTH, 2))
    )
    if generator.random() < 0.25:
        dropout = generator.integers(_LENGTH)
        run[dropout : dropout + generator.integers(2, 9), generator.integers(2)] = np.nan
    return run


def demo_athlete(seed: int = 0) -> Athlete:
    """Sixty ten-minute runs with stops, dropouts, two lasting changes and one failed sensor."""
    generator = np.random.default_rng(seed)
    shift = np.cumsum([_SHIFTS.get(n, 0.0) for n in range(_RUNS)])
    values = np.stack([_run(generator, s) for s in shift])
    values[_FAILED_SENSOR, 6:, 0] = generator.normal(78, 1.5, _LENGTH - 6)
    return Athlete(values, tuple(_SHIFTS), tuple(_SHIFTS.values()), (_FAILED_SENSOR,))
