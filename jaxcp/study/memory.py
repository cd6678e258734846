"""How many replicates go in a batch, and how many in a chunk."""

import math

import numpy as np

from jaxcp import limits
from jaxcp.errors import InputError
from jaxcp.inference.engine import WARM_START_PARTICLES, Engine
from jaxcp.inference.fitting.on_device import MOST_FORWARD, in_forward_mode
from jaxcp.model.learned import flatten
from jaxcp.segments.choice import family_of
from jaxcp.segments.heavy_tails import trial_weights
from jaxcp.study.batches import Devices
from jaxcp.study.cell import Cell
from jaxcp.study.keys import ComputeKeys

_MB = 1e6
_USUAL_CHUNK = 32


def working_bytes(cell: Cell) -> int:
    """A generous estimate of the device memory that one replicate takes."""
    settings, (count, length), channels = cell.settings, cell.shape, cell.channels
    truth, engine = family_of(cell.models[0]), cell.engine()
    numbers = data_numbers(engine, count) + 4 * count * length * sum(truth.states)
    numbers += 2 * truth.kinds * count * length * (truth.states[0] + channels)
    numbers += 4 * count * length * max(map(cell.covariates, cell.models))
    if settings.metrics.coverage:
        numbers = 2 * numbers + 8 * count * engine.choice.size
    copies = len(settings.plant.rises) * settings.plant.offsets if settings.plant else 0
    numbers += (1 + copies) * _analysis_numbers(engine, count)
    if settings.fits:
        numbers += fit_numbers(cell.for_fitting(engine), count)
    return numbers * np.dtype(settings.dtype).itemsize


def data_numbers(engine: Engine, count: int) -> int:
    """For `count` activities, and what is derived from them."""
    inputs = engine.choice.family.inputs
    return 8 * count * engine.choice.length * ((inputs.channels or 0) + (inputs.covariates or 0))


def fit_numbers(engine: Engine, count: int) -> int:
    """In reverse mode a gradient keeps what every particle did at every activity of a block."""
    held = engine.held(searches=True)
    size, one_pass = held.choice.size, _analysis_numbers(held, count)
    if in_forward_mode(held):
        gradient = MOST_FORWARD * (one_pass + 2 * count * size * held.choice.traits.takes_gaps)
    else:
        gradient = held.activities_kept(count) * held.particles * (4 * size + 64) + 2 * one_pass
    return gradient + (_analysis_numbers(engine, count) if engine.learning else 0)


def _analysis_numbers(engine: Engine, count: int) -> int:
    choice, particles, length = engine.choice, engine.particles, engine.choice.length
    channels, (shared, own) = choice.family.inputs.channels or 0, choice.family.states
    trials = len(trial_weights(choice.family.tails))
    one_pass = trials * length * (shared + 2 * own + 2 * channels) ** 2  # what a filter keeps
    numbers = 2 * count * length * channels + particles * (12 * count + 2 * one_pass)
    if engine.learning:
        numbers += 6 * particles * one_pass
    if warm_start := min(engine.warm_start, count):
        numbers += WARM_START_PARTICLES * (20 * one_pass + 4 * warm_start * length * channels)
    if engine.paths:
        numbers += 4 * particles * one_pass + count * length * (3 + 4 * channels)
    if not choice.has_e_step:
        numbers += _without_e_step(engine, count)
    elif choice.traits.takes_gaps:
        copies = (4 if engine.learning or engine.paths else 2) * particles
        numbers += choice.size // trials * (2 * count + copies * trials)
    return numbers


def _without_e_step(engine: Engine, count: int) -> int:
    """Such a model learns by gradients, and so carries a derivative for each parameter."""
    copies = 4 * engine.particles
    if engine.learning:
        copies *= 1 + len(flatten((engine.model, engine.hazard))[0])
        copies += 4 * WARM_START_PARTICLES * min(engine.warm_start, count)
    return 4 * engine.choice.size * (2 * count + copies)


def most_at_once(cell: Cell, compute: ComputeKeys, devices: Devices) -> int:
    """The replicates that fit in the budget, which by default is the devices' memory."""
    needed = working_bytes(cell)
    most = int(compute.memory_mb * _MB // needed) if compute.memory_mb else devices.holding(needed)
    if not most:
        raise InputError(
            f"compute.memory_mb: one replicate needs about {needed / _MB:,.1f} MB, "
            f"but the budget is {compute.memory_mb or round(devices.memory / _MB):,g}"
        )
    return most


def batch_size(cell: Cell, compute: ComputeKeys, devices: Devices) -> int:
    """The most replicates that are on the `devices` together."""
    if not cell.is_batched:
        return 1
    return int(min(most_at_once(cell, compute, devices), compute.batch or devices.useful))


def chunk_size(cell: Cell, compute: ComputeKeys, devices: Devices, workers: int = 1) -> int:
    """The replicates in a unit of work, evened out so that the last is not mostly padding.

    By default it holds a whole batch, unless that would leave some of the `workers` idle.
    """
    replicates = cell.settings.replicates
    share = math.ceil(replicates / workers)
    usual = min(max(batch_size(cell, compute, devices), _USUAL_CHUNK), share)
    most = min(compute.chunk or usual, _storable(cell))
    return math.ceil(replicates / math.ceil(replicates / most))


def check(cell: Cell, compute: ComputeKeys) -> None:
    batch_size(cell, compute, Devices.local())
    if cell.truth and not cell.is_batched:
        values = math.prod(cell.shape) * cell.channels
        if values > limits.RESULT_VALUES:
            raise InputError(f"data: a history may have at most {limits.RESULT_VALUES:,} values")
    if not _storable(cell):
        raise InputError("data.activities: one replicate's results are too large to store")


def _storable(cell: Cell) -> int:
    """How many replicates' results fill half of the largest file that can be read back."""
    settings = cell.settings
    series = 4 + (len(settings.monitor.times) if settings.monitor else 0)
    numbers = series * (cell.shape[0] + 5 * len(settings.metrics.thresholds))
    return limits.FILE_BYTES // 2 // (8 * numbers)
