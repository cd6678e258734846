"""A simulated athlete, made from simple physiology rather than from any of our models."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcp.readers.activities import Activities

STEP = 10  # seconds
_RUNS, _LENGTH = 60, 60
_SHIFTS = {22: 12.0, 42: -15.0}  # bpm at the same speed, from that run on
_FAILED_SENSOR = 33
_FIRST_DAY = datetime(2025, 3, 1, 7, tzinfo=UTC)
_WANDER_SD, _MEMORY = 4.0, 60.0  # bpm at the same speed, and days


class Athlete(NamedTuple):
    values: Float[np.ndarray, "N T 2"]  # heart rate and speed, in bins of STEP seconds
    changepoints: tuple[int, ...]
    shifts: tuple[float, ...]  # of heart rate, at each changepoint
    one_offs: tuple[int, ...]
    starts: tuple[datetime | None, ...]

    @property
    def activities(self) -> Activities:
        """The runs, numbered from 1."""
        count, length, _ = self.values.shape
        ids, channels = tuple(str(n + 1) for n in range(count)), ("heart_rate", "speed")
        return Activities(self.values, ids, channels, self.starts, STEP, length * STEP)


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


def _season(
    generator: np.random.Generator,
) -> tuple[tuple[datetime, ...], Float[np.ndarray, " N"]]:
    """When each run began, and how far fitness had wandered by then."""
    rests = generator.integers(1, 5, _RUNS - 1)
    wander = [generator.normal(0, _WANDER_SD)]
    for kept in np.exp(-rests / _MEMORY):
        wander.append(generator.normal(kept * wander[-1], _WANDER_SD * np.sqrt(1 - kept**2)))
    days = [0, *rests.cumsum().tolist()]
    return tuple(_FIRST_DAY + timedelta(days=day) for day in days), np.array(wander)


def demo_athlete(seed: int = 0, *, wanders: bool = True) -> Athlete:
    """Sixty ten-minute runs with stops, dropouts, two abrupt changes and one failed sensor.

    Unless it `wanders`, fitness is constant between the changes, and the runs have no dates.
    """
    generator = np.random.default_rng(seed)
    shift = np.cumsum([_SHIFTS.get(n, 0.0) for n in range(_RUNS)])
    starts, wander = _season(generator.spawn(1)[0]) if wanders else ((None,) * _RUNS, 0.0)
    values = np.stack([_run(generator, s) for s in shift + wander])
    values[_FAILED_SENSOR, 6:, 0] = generator.normal(78, 1.5, _LENGTH - 6)
    return Athlete(values, tuple(_SHIFTS), tuple(_SHIFTS.values()), (_FAILED_SENSOR,), starts)
