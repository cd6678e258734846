"""How long a user waits; with `--release`, beside an earlier release.

    python -m experiments.benchmark_waiting [PART ...] [--history FILE] [--curves FILE.npz ...]

Run it from the repository's root on an idle machine. Each measurement has a process of its own,
any two versions take turns, and a figure is the best of the repeats.
"""

import argparse
import compileall
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd

import jaxcp
from experiments.curve_cases import history
from experiments.markdown import print_table
from experiments.release import LATEST, extracted_release
from experiments.speed.timing import duration
from jaxcp.components import AR, Composed, Level, Offset
from jaxcp.presets.athlete import STEP, demo_athlete

DEPENDENCIES = "import jax, equinox, optax, scipy.special, pydantic, rich.console"
PATIENCE = 6  # the release's fit is stopped after this many times ours

FIT = """
import sys, time, numpy as np, jaxcp
from jaxcp.components import AR, Composed, Level, Offset
y = np.load(sys.argv[1])["values"]
y = (y - np.nanmean(y, (0, 1))) / np.nanstd(y, (0, 1))
start = time.perf_counter()
model = Composed(y.shape[2], segment=[Level()], activity=[Offset(), AR()])
effort = {"particles": 8, "tolerance": 0.02, "max_iterations": int(sys.argv[2])}
fit = jaxcp.fit(model, y, standard_errors=False, **effort)
print(time.perf_counter() - start, fit.log_likelihood)
"""
PAPER = """
import time, numpy as np, jaxcp
from jaxcp.presets import Simulation
def seconds(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start
"""
REPLICATE = """
y = jaxcp.simulate(Simulation(), activities=1000, length=120, changepoints=50, key=0).values
work = lambda: jaxcp.detect(Simulation(1, 1, 1, 0), y, hazard=0.5, particles=16, learn=True)
print(seconds(work)[1] - seconds(work)[1])
"""
LIVE = """
y = jaxcp.simulate(Simulation(), activities=11, length=240, changepoints=0, key=0).values
y = np.asarray(y)
detector, times = jaxcp.Detector(Simulation(), length=240), []
for activity in y[:10]:
    detector = detector.update(activity)
for _ in range(5):
    monitor = detector.monitor()
    for sample in y[10]:
        monitor, taken = seconds(lambda: monitor.update(sample))
        times.append(taken)
print(np.median(times))
"""
LOOKING = LIVE.replace(
    "monitor.update(sample))",
    "[new := monitor.update(sample), getattr(new, 'alarm', None)][0])",
)
ANALYSE = """
import sys, time, numpy as np
start = time.perf_counter()
import jaxcp
for path in sys.argv[1:]:
    jaxcp.analyse(np.load(path)["values"]).warnings
    print(time.perf_counter() - start)
    start = time.perf_counter()
"""
GROWTH = """
import sys, time, resource, numpy as np, jaxcp
count = int(sys.argv[1])
generator = np.random.default_rng(0)
levels = 2 * generator.normal(size=(count // 50, 1, 2)).repeat(50, axis=0)
y = levels + generator.normal(size=(count, 48, 2))
jaxcp.analyse(y)
start = time.perf_counter()
jaxcp.analyse(y)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


class Version:
    """One version's source, with a folder and a cache of its own."""

    def __init__(self, source, folder):
        self.source, self.folder = source, folder
        folder.mkdir()
        compileall.compile_dir(source / "jaxcp", quiet=1)

    def output(self, *arguments, cache=False, **options):
        settings = {"PYTHONPATH": str(self.source)}
        settings["JAX_COMPILATION_CACHE_DIR"] = str(self.folder / "cache") if cache else ""
        return subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=self.folder,
            env=os.environ | settings,
            check=True,
            capture_output=True,
            text=True,
            **options,
        ).stdout

    def seconds(self, *arguments, **options):
        start = time.perf_counter()
        self.output(*arguments, cache=True, **options)
        return time.perf_counter() - start

    def command(self, *arguments, **options):
        return self.seconds("-m", "jaxcp", *arguments, **options)


def write_runs(path, runs, first):
    index = [first + np.arange(len(runs)), STEP * np.arange(runs.shape[1])]
    index = pd.MultiIndex.from_product(index, names=["activity", "t"])
    pd.DataFrame(runs.reshape(-1, 2), index, ["heart_rate", "speed"]).to_csv(path)
    return path


def compared(name, measure, versions, repeats):
    return row(name, *np.min([list(map(measure, versions)) for _ in range(repeats)], axis=0))


def row(name, now, then=None, bound=""):
    found = {"work": name, "time": duration(now)}
    if then is None:
        return found
    return found | {"release": bound + duration(then), "ratio": f"{bound}{then / now:.1f}x"}


def commands(versions, folder, args):
    runs = np.concatenate([demo_athlete(seed).values for seed in (0, 1)])
    table = args.history or write_runs(folder / "runs.csv", runs[:80], 0)
    latest = write_runs(folder / "latest.csv", runs[80:81], 1000)

    def first(version):
        shutil.rmtree(version.folder / "cache", ignore_errors=True)
        return version.command("detect", table)

    def add(version):
        shutil.copy(version.folder / "profile", version.folder / "copy")
        return version.command("add", "copy", latest)

    def watch(version):
        return version.command("watch", "profile", "--json", input="t,heart_rate,speed\n0,120,3\n")

    yield compared("`jaxcp detect`, empty cache", first, versions, args.repeats)
    for version in versions:
        version.command("add", "profile", table)
        add(version), watch(version)
    for name, measure in {
        "`jaxcp detect` again": lambda version: version.command("detect", table),
        "`jaxcp add`, one more run": add,
        "`jaxcp watch`, one sample": watch,
        "importing the dependencies": lambda version: version.seconds("-c", DEPENDENCIES),
    }.items():
        yield compared(name, measure, versions, 2 * args.repeats)


def python(versions, folder, args):
    for name, code in {
        "compiling an online-EM replicate": REPLICATE,
        "a live sample": LIVE,
        "a live sample with its alarm": LOOKING,
    }.items():
        measure = lambda version, code=code: float(version.output("-c", PAPER + code))  # noqa: E731
        yield compared(name, measure, versions, args.repeats)


def fits(versions, folder, args):
    """A hand-made model, fitted as `jaxcp detect` would."""
    if not args.curves:
        model = Composed(8, segment=[Level()], activity=[Offset(), AR(0.5)])
        values = jaxcp.simulate(model, activities=400, length=8, changepoints=10, key=0).values
        np.savez(folder / "simulated.npz", values=values)
    for path in args.curves or [folder / "simulated.npz"]:
        name = f"`fit` to {path.stem}, {np.load(path)['values'].shape}"
        arguments = "-c", FIT, path, args.iterations
        now, found = map(float, versions[0].output(*arguments).split())
        if not args.release:
            yield row(name, now)
            continue
        try:
            output = versions[1].output(*arguments, timeout=PATIENCE * now)
        except subprocess.TimeoutExpired:
            yield row(name, now, PATIENCE * now, "over ")
            continue
        then, earlier = map(float, output.split())
        print(f"{path.stem}: log-likelihood {found:.2f}; with the release, {earlier:.2f}")
        yield row(name, now, then)


def curves(versions, folder, args):
    """`analyse` in a new process: the first file, the others, and the last once more."""
    if not (paths := args.curves):
        paths = [folder / f"{case}.npz" for case in ("step", "switch")]
        for path in paths:
            np.savez(path, values=history(path.stem, 0)[0])
    names = [f"`analyse` of {path.stem}" for path in paths]
    names = [f"{names[0]}, in a new process", *(f"{x} next" for x in names[1:]), "that again"]

    def measure(version):
        return list(map(float, version.output("-c", ANALYSE, *paths, paths[-1]).split()))

    times = np.min([list(map(measure, versions)) for _ in range(args.repeats)], axis=0)
    yield from map(row, names, *times)
    few, many = (
        np.array(versions[0].output("-c", GROWTH, n).split(), float) for n in (1000, 10000)
    )
    print(
        "Ten times the activities take {:.1f}x the time and {:.1f}x the memory".format(*many / few)
    )


def main():
    parts = {part.__name__: part for part in (commands, python, fits, curves)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    parser.add_argument("--history", type=os.path.abspath, help="runs; by default 80 simulated")
    parser.add_argument("--curves", type=lambda path: Path(path).resolve(), nargs="+")
    parser.add_argument("--iterations", type=int, default=200, help="fewer cut a fit short")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--release", nargs="?", const=LATEST, metavar="COMMIT")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    print(f"Python {platform.python_version()}, JAX {metadata.version('jax')}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        versions = [Version(Path.cwd(), folder / "now")]
        if args.release:
            source = extracted_release(folder / "source", args.release)
            versions.append(Version(source, folder / "release"))
        for part in args.parts or parts:
            print_table(part, list(parts[part](versions, folder, args)))


if __name__ == "__main__":
    main()
