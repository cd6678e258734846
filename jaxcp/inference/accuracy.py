"""Choosing enough particles, and saying where a result is approximate."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from jaxcp.errors import InputError
from jaxcp.inference.arguments import bucket
from jaxcp.inference.engine import Engine, State
from jaxcp.model.data import Activity
from jaxcp.model.learned import DIMENSIONAL, parameter_kinds
from jaxcp.segments.family import Family
from jaxcp.smc.record import Record, look_back, moved_in_all
from jaxcp.text import counted

_GIVE_TIMES = "Give dates that are in order, or times=."
_NEGLIGIBLE = 0.005  # in probability, over a whole history
_MATTERS = {"merge": 1.0}  # a merged particle's weight goes to one that predicts much the same
_MATTERS_IF_DROPPED = 0.05
_FEWEST, _USUAL, _MOST = 8, 32, 1024
_MOST_IF_INEXACT = 64  # for a model that no number would make exact
_MATTERS_IF_INEXACT = 0.02  # for each activity
_GROWTH = 4
_MOST_NUMBERS = 2**25  # that all particles together work on
_SMALL, _LARGE = 2**12, 2**15  # that one particle works on
_SLOW = 2**21  # the same over a whole history, beyond which a second compilation pays
_BRIEF = 2**26  # the same for every parameter, up to which finite differences pay
_CHEAP = 2**16  # so few that one more compilation would cost more than the particles


def moved_mass(record: Record) -> float:
    return float(moved_in_all(record, look_back(record)))


def most_particles(engine: Engine, activities: Activity) -> int:
    count = len(activities.values)
    affordable = max(_MOST_NUMBERS // engine.choice.size, _FEWEST)
    most = _MOST_IF_INEXACT if engine.choice.family.jumps else _MOST
    return min(bucket(count), most, 1 << (affordable.bit_length() - 1))


def first_particles(engine: Engine, activities: Activity) -> int:
    most = most_particles(engine, activities)
    is_cheap = most * engine.choice.size <= _CHEAP
    return most if is_cheap or engine.choice.family.jumps else min(_USUAL, most)


def particles_to_fit(engine: Engine) -> int:
    """To begin with. Merging hardly moves the maximum, and gradients are costly."""
    size = engine.choice.size
    return _USUAL if size <= _SMALL else 2 * _FEWEST if size <= _LARGE else _FEWEST


def differences_pay(engine: Engine, activities: Activity) -> bool:
    """Whether a fit by finite differences would end before a gradient had compiled.

    It is heavy tails whose gradient is slow to compile. Differences need double precision, and
    parameters that have no unit.
    """
    count = len(activities.values)
    kinds = parameter_kinds((engine.model, engine.hazard))
    work = len(kinds) * count * engine.particles * engine.choice.size
    can = jnp.result_type(float) == np.float64 and not (kinds == DIMENSIONAL).any()
    return can and engine.choice.family.tails.dof is not None and work <= _BRIEF


def to_explore_with(engine: Engine, activities: Activity) -> Engine:
    """Where exact gaps are slow, a search finds its way with filled ones, and ends on `engine`."""
    exact, filled = engine.choice, engine.choice.again(exact=False, searches=True)
    size = exact.family.size(exact.implementation, exact.length, exact.blockwise)
    is_slow = exact.size > 8 * filled.size and len(activities.values) * size > _SLOW
    return engine.replace(choice=filled) if is_slow else engine


def with_enough_particles(
    engine: Engine, activities: Activity, run: Callable[[Engine], tuple[State, Record]]
) -> tuple[Engine, State, Record]:
    """Run with more and more particles, until the probability moved is negligible."""
    size, most = first_particles(engine, activities), most_particles(engine, activities)
    while True:
        engine = engine.replace(particles=size)
        state, record = run(engine)
        if size == most or not moved_mass(record) > _NEGLIGIBLE:
            return engine, state, record
        size = min(_GROWTH * size, most)


def moves_too_much(engine: Engine, moved: float, count: int) -> bool:
    """Whether it matters that this probability was `moved` over `count` activities."""
    matters = _MATTERS.get(engine.resampling, _MATTERS_IF_DROPPED)
    if engine.hazard.durations and engine.hazard.last_jump > engine.particles:
        matters = _MATTERS_IF_DROPPED  # neighbouring delays need not predict alike
    return moved > matters * max(_MATTERS_IF_INEXACT * count * engine.choice.family.jumps, 1)


def approximations(
    engine: Engine, exact: bool | None, moved: float = 0.0, count: int = 0
) -> tuple[str, ...]:
    """In sentences, each with what to do about it. `exact` is as it was asked for."""
    found = list(engine.choice.caveats(engine.purpose(exact=exact)))
    found += filter(None, [engine.choice.family.approximation])
    if moves_too_much(engine, moved, count):
        found.append(
            f"With {engine.particles} particles a total probability of {moved:.2g} was moved to "
            "make room, so probabilities are approximate. Use more particles."
        )
    return tuple(found)


def about_blindness(engine: Engine) -> tuple[str, ...]:
    if not engine.choice.family.is_blind(engine.model, engine.choice.length):
        return ()
    return (
        "The model can hardly detect a change: it expects segments to differ by less than the "
        "noise of one activity's mean, as after a fit to a history without changes. Give the "
        "segment's variance the size of a change that matters, and keep it with Fixed. "
        "Alarms do not depend on it.",
    )


def untimed(activities: Activity) -> int:
    """How many activities after the first lack the time since the one before."""
    return 0 if activities.elapsed is None else int(np.isnan(activities.elapsed[1:]).sum())


def about_times(family: Family, unknown: int, remedy: str = _GIVE_TIMES) -> tuple[str, ...]:
    if not (unknown and family.inputs.needs_times):
        return ()
    subject = "The model wanders over time" if family.wanders else "The model uses the elapsed time"
    stand_in = "the usual interval" if family.wanders else "1"
    return (
        f"{subject}, but for {counted(unknown, 'activity', 'activities')} the "
        f"time since the one before is not known, so {stand_in} stands in. {remedy}",
    )


def check_finite(family: Family, log_densities: np.ndarray, first: int | None = 0) -> None:
    """Refuse to pass NaN on. `first` is the index of the first activity, if they have one."""
    bad = np.flatnonzero(~np.isfinite(log_densities))
    if len(bad):
        raise InputError(
            f"{'y' if first is None else f'activity {first + bad[0]}'} has no finite likelihood "
            f"under this model: {family.fault}"
        )
