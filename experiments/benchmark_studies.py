"""How fast studies run beside the latest release, and how much memory they take.

python -m experiments.benchmark_studies [fit] [online] [profile] [memory] [--configs FILE ...]

Every study runs in a process of its own, with no compilation cached. For each config given, the
memory estimate for its first cell is set beside what XLA plans to allocate.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import jax
import numpy as np

from experiments.markdown import print_table
from experiments.release import LATEST, extracted_release
from jaxcp import study
from jaxcp.compiling.compiled import compiled
from jaxcp.model.arrays import precision, to_device
from jaxcp.study import batches, memory
from jaxcp.study.batched import Batched, drawn
from jaxcp.study.config import load_study
from jaxcp.study.step import Step, activities_of

HERE = Path(__file__).parents[1]
TRUTH = {"noise_var": 1, "segment_var": 0.05, "activity_var": 5, "rho": 0.8}
PAPER = {
    "data": {"activities": 64, "length": 20, "changepoints": 3},
    "truth": {"preset": "simulation"},
    "model": {"preset": "simulation", "parameters": dict.fromkeys(TRUTH, 1) | {"rho": 0}},
    "detector": {"particles": 8},
}
FIT = PAPER | {"replicates": 512, "fit": {"restarts": False}}
ONLINE = PAPER | {"detector": {"particles": 8, "learn": True}}

# It prints the seconds at each report of progress, and at the end.
PROGRAM = """
import json, logging, sys, time
from jaxcp import study
logging.disable()
start, times = time.perf_counter(), {}
def note(done, total):
    times[done] = time.perf_counter() - start
study.run(json.loads(sys.argv[1]), out=sys.argv[2], progress=note)
note("all", None)
print(json.dumps(times))
"""


def run(config, source, folder):
    """The seconds, the scores of each replicate, and the peak memory in MB."""
    out = tempfile.mkdtemp(dir=folder)
    command = [sys.executable, "-c", PROGRAM, json.dumps(config), out]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false", "PYTHONPATH": str(source)}
    with subprocess.Popen(command, env=environment, cwd=source, stdout=subprocess.PIPE) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("the study failed")
    rows = study.load(out).replicates
    rows = rows[rows["estimate"].isna() | (rows["estimate"] == "filtered")]
    rows = rows[rows["threshold"].isna()]
    scores = rows.pivot(index="replicate", columns="metric", values="value")
    return json.loads(printed), scores, usage.ru_maxrss / 1e3


def fits(sources, folder):
    """The whole study, with its compilation."""
    (old, expected, _), (new, found, _) = (run(FIT, source, folder) for source in sources)
    gaps = (found - expected)["log_likelihood"].abs()
    yield {
        "release, s": f"{old['all']:.1f}",
        "now, s": f"{new['all']:.1f}",
        "speed-up": f"{old['all'] / new['all']:.2f}",
        "within 0.1 in log-likelihood": f"{np.mean(gaps < 0.1):.1%}",
        "converged": f"{found['converged'].mean():.1%}",
    }


def online(sources, folder):
    """The second of two chunks of 256, which compiles nothing."""
    config = ONLINE | {"replicates": 512, "compute": {"chunk": 256}}
    uncut = {"chunk": 256, "save_seconds": 1e6}
    runs = {
        "release": (config, sources[0]),
        "now": (config | {"compute": uncut}, sources[1]),
        "now, in one batch": (config | {"compute": uncut | {"batch": 256}}, sources[1]),
    }
    first = None
    for name, (config, source) in runs.items():
        times, scores, _ = run(config, source, folder)
        rate = 256 / (times["512"] - times["256"])
        first = first or (rate, scores)
        errors = scores[[f"parameter.{name}" for name in TRUTH]] / list(TRUTH.values()) - 1
        yield {
            "": name,
            "replicates per second": f"{rate:.1f}",
            "speed-up": f"{rate / first[0]:.2f}",
            "first 256, s": f"{times['256']:.1f}",
            "Brier": f"{scores['brier'].mean():.6f}",
            "median relative error": f"{np.median(errors.abs()):.4f}",
            "largest change in log-likelihood": (
                f"{(scores - first[1])['log_likelihood'].abs().max():.1e}"
            ),
        }


def profile(sources, folder, count=256):
    """Where online EM spends its time, with all the replicates under one `vmap`."""

    def timed(function, *arguments):
        call = compiled(lambda *each: jax.vmap(function)(*each))
        jax.block_until_ready(call(*arguments))
        start = time.perf_counter()
        found = jax.block_until_ready(call(*arguments))
        return found, 1e3 * (time.perf_counter() - start) / count

    def warm_start(data):
        first = activities_of(data, engine).take(slice(engine.warm_start))
        return engine.start(first, np.ones(engine.warm_start, bool))

    def scan(state, data):
        fresh = engine.initial(state.parameters)  # so that all share one count, as in a study
        return engine.scan(fresh, activities_of(data, engine), np.ones(cell.shape[0], bool))[0]

    cell = load_study(ONLINE | {"replicates": count}).cells[0]
    with precision("float64"):
        engine, parts = to_device(cell.engine()), {}
        data = drawn(cell, batches.Layout.of(count, count), range(count))
        with mock.patch("jax.lax.platform_dependent", in_step):
            parts["warm start, in step"] = timed(warm_start, data)[1]
        state, parts["warm start, in turn"] = timed(warm_start, data)
        end, parts["all activities, M-steps included"] = timed(scan, state, data)
        # An M-step that begins at its maximum would have nothing to do.
        end = end._replace(parameters=end.parameters + 0.05)
        steps = cell.shape[0] - engine.warm_start
        parts["M-steps"] = steps * timed(lambda x: engine.maximise(x), end)[1]
        once = timed(lambda x: engine.maximise(x, evaluations=1), end)[1]
        parts["M-steps up to their first gradient"] = steps * once
    for name, milliseconds in parts.items():
        yield {"part": name, "ms for each replicate": f"{milliseconds:.1f}"}


def peaks(sources, folder):
    """With a budget that a batch fills."""
    config = PAPER | {"fit": {"restarts": False, "max_iterations": 5}}
    config |= {"compute": {"memory_mb": 200, "batch": 10_000}}
    for replicates in (128, 1280):
        peak = run(config | {"replicates": replicates}, sources[1], folder)[2]
        yield {"replicates": replicates, "peak of the process, MB": f"{peak:.0f}"}


def in_step(*arguments, default, **others):
    return default(*arguments)


def estimate_beside_plan(config, batch=2):
    """With searches in step, as on an accelerator, where they take the most."""
    cell, layout = load_study(config).cells[0], batches.Layout.of(batch, batch)
    step, numbers = Batched.of(cell, layout).step, layout.numbers(range(batch))
    with precision(cell.settings.dtype), mock.patch("jax.lax.platform_dependent", in_step):
        data = drawn(cell, layout, range(batch))
        leaves, tree = jax.tree.flatten(step)

        def whole(leaves, *each):
            return batches.sharded(Step.replicate, tree.unflatten(leaves), layout.mesh, *each)

        plan = jax.jit(whole).lower(leaves, numbers, data).compile().memory_analysis()
    planned = plan.argument_size_in_bytes + plan.temp_size_in_bytes + plan.output_size_in_bytes
    return {
        "config": config,
        "MB planned": f"{planned / batch / 1e6:.1f}",
        "estimate / plan": f"{memory.working_bytes(cell) * batch / planned:.1f}",
    }


PARTS = {"fit": fits, "online": online, "profile": profile, "memory": peaks}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="|".join(PARTS))
    parser.add_argument("--configs", nargs="+", default=[], metavar="CONFIG.toml")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        sources = extracted_release(Path(folder, "release"), LATEST), HERE
        for name in args.parts or ([] if args.configs else PARTS):
            print_table(f"{name}, JAX {jax.__version__}", list(PARTS[name](sources, folder)))
    if args.configs:
        print_table("One replicate", [estimate_beside_plan(config) for config in args.configs])


if __name__ == "__main__":
    main()
