"""How time and memory grow, and what does not grow at all."""

import functools
import time

import equinox as eqx
import jax
import numpy as np

import jaxcp
from experiments.speed.timing import duration, timed
from jaxcp.inference.arguments import for_history
from jaxcp.presets import Simulation
from tests.systems import random_system, with_gaps

BASE = {"activities": 200, "length": 60, "particles": 8, "replicates": 2}


def simulated(activities, length, changepoints):
    settings = {"activities": activities, "length": length, "changepoints": changepoints}
    return np.asarray(jaxcp.simulate(Simulation(), key=0, **settings).values)


def online_em(activities, length, particles, replicates):
    """Seconds, and the bytes that XLA plans to use, for a batch of learning replicates."""
    y = simulated(activities * replicates, length, activities * replicates // 20)
    settings = {"hazard": 0.5, "learn": True, "covariates": None, "hazard_covariates": None}
    engine, data = for_history(Simulation(), y, particles=particles, **settings)
    batch = jax.tree.map(lambda x: x.reshape(replicates, activities, *x.shape[1:]), data)
    compiled = jax.jit(jax.vmap(lambda one: engine.analyse(one)[1])).lower(batch).compile()
    plan = compiled.memory_analysis()
    size = plan.temp_size_in_bytes + plan.argument_size_in_bytes + plan.output_size_in_bytes
    return np.array([timed(lambda: compiled(batch)).seconds, size])


def tenfold():
    base = online_em(**BASE)
    for name, value in BASE.items():
        seconds, size = online_em(**BASE | {name: 10 * value}) / base
        yield {"ten times the": name, "time": f"{seconds:.1f}x", "memory": f"{size:.1f}x"}


def detector():
    for name, changepoints in [("a change every 20", 500), ("one segment", 0)]:
        current, seconds, sizes = jaxcp.Detector(Simulation(), length=120, learn=True), [], []
        for n, activity in enumerate(simulated(10_000, 120, changepoints), 1):
            start = time.perf_counter()
            current = current.update(activity)
            seconds.append(time.perf_counter() - start)
            if n in (1000, 10_000):
                leaves = jax.tree.leaves(eqx.filter(current, eqx.is_array))
                sizes.append(sum(leaf.nbytes for leaf in leaves))
        early, late = np.median(seconds[500:1000]), np.median(seconds[-500:])
        yield {
            "history": name,
            "update at N = 1,000": duration(early),
            "time at 10,000": f"{late / early:.2f}x",
            "size at 1,000": f"{sizes[0] / 1e3:.0f} kB",
            "size at 10,000": f"{sizes[1] / sizes[0]:.2f}x",
        }


def monitor():
    y, detectors = simulated(1001, 240, 0), [jaxcp.Detector(Simulation(), length=240)]
    for n, activity in enumerate(y[:1000]):
        detectors = [*detectors[: None if n == 10 else -1], detectors[-1].update(activity)]
    for lookahead in (0, 10, 100, None):
        row = {"lookahead": lookahead}
        for history in detectors:
            seconds = []
            for _ in range(5):
                current = history.monitor(lookahead)
                for sample in y[-1]:
                    start = time.perf_counter()
                    current = current.update(sample)
                    seconds.append(time.perf_counter() - start)
            early, late = np.median(np.reshape(seconds, (5, 2, -1)), axis=(0, 2))
            row[f"after {history.count}: first half, second half"] = (
                f"{duration(early)}, {duration(late)}"
            )
        yield row


def large_model():
    system = random_system(0, segment=18, activity=12, channels=10)
    y = np.asarray(jaxcp.simulate(system, activities=40, length=60, changepoints=3, key=0).values)
    run = timed(lambda: jaxcp.detect(system, y).probability)
    work = "`detect`, 30 states, 10 channels, N = 40, T = 60"
    return [{"work": work, "compilation": duration(run.compiling), "run": duration(run.seconds)}]


def gaps():
    """What exactness costs when the segment has noise: 32 activities, 8 particles."""
    for length in (30, 60, 240):
        y = with_gaps(simulated(32, length, 3), 0, 0.2)
        exact, filled = (
            timed(
                functools.partial(jaxcp.detect, Simulation(), y, particles=8, exact=choice)
            ).seconds
            for choice in (True, False)
        )
        yield {
            "T x P": y[0].size,
            "exact": duration(exact),
            "over filled": f"{exact / filled:.1f}x",
        }
