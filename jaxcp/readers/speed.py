"""Choosing a recording's speed, and checking it against the other sources."""

import numpy as np
from jaxtyping import Bool

from jaxcp.readers.channels import impossible
from jaxcp.readers.movement import Movement, Speed
from jaxcp.readers.recording import Samples
from jaxcp.readers.units import find_unit

INGREDIENTS = ("distance", "latitude", "longitude")
SETTLING = 30.0  # seconds in which a receiver may still be finding its position
RUNNING_SPEEDS = (1.8, 6.5)  # metres a second, from a jog to a race

_STEP_SPEEDS = (0.5, 15.0)  # where distances that do not add up can be steps


def best_speed(
    recorded: Samples | None, movement: Movement, notes: list[str], *, check_unit: bool
) -> Speed | None:
    """The recorded speed, else from distance, else from GPS. Guesses are added to `notes`.

    A source stuck at zero is used only if no other moves. None means that there is no source.
    """
    derived = [movement.from_total_distance(), movement.from_positions()]
    witness = next((speed for speed in derived if speed and (speed.values > 0).any()), None)
    if recorded is not None and (recorded > 0).any():
        unit = _evident_unit(recorded, witness.values) if witness and check_unit else None
        if unit is None:
            return Speed(recorded)
        notes.append(f"its speed was read as {unit}, as the distance covered shows")
        return Speed(find_unit("speed", unit).convert(recorded))
    if steps := movement.from_distance_per_point():
        if not witness and _STEP_SPEEDS[0] < typical(steps.values) < _STEP_SPEEDS[1]:
            notes.append("its distances do not add up, and were read as steps between samples")
            return steps
        notes.append("left out its distances, which do not add up")
    sources = [witness, None if recorded is None else Speed(recorded), *derived]
    return next((speed for speed in sources if speed and not np.isnan(speed.values).all()), None)


def typical(values: Samples) -> float:
    """The median of the finite, positive values: for a speed, while moving. NaN if it has none."""
    moving = values[np.isfinite(values) & (values > 0)]
    return float(np.quantile(moving, 0.5, method="lower")) if moving.size else np.nan


def is_too_fast_for_a_run(speed: Samples) -> bool:
    return bool(np.mean(speed > RUNNING_SPEEDS[1]) > 0.5)


def opening_spikes(elapsed: Samples, speed: Samples) -> Bool[np.ndarray, " samples"]:
    """Speeds in a run's first seconds that are a sprint, and far beyond the rest of the run."""
    speed = np.where(impossible("speed", speed), np.nan, speed)
    is_opening = elapsed < min(SETTLING, elapsed[-1] / 2)
    later = speed[~is_opening & ~np.isnan(speed)]
    fastest = np.quantile(later, 0.99) if later.size else 0.0
    limit = np.max([RUNNING_SPEEDS[1], 2 * typical(speed), 1.25 * fastest])
    return is_opening & (speed > limit)


def _evident_unit(recorded: Samples, derived: Samples) -> str | None:
    """The unit other than m/s in which most recorded speeds agree with the derived ones."""
    both = (recorded > 0) & (derived > 0)
    for unit in ("km/h", "mph"):
        ratios = find_unit("speed", unit).convert(recorded[both]) / derived[both]
        if abs(typical(ratios) - 1) < 0.1 and np.mean(np.abs(ratios - 1) < 0.25) > 0.5:
            return unit
    return None
