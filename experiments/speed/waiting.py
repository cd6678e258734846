"""How long the commands keep a user waiting, with an empty cache and then with a full one."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.speed.timing import duration
from jaxcp.presets.athlete import STEP, demo_athlete


def write_runs(path, runs, first):
    index = [first + np.arange(len(runs)), STEP * np.arange(runs.shape[1])]
    index = pd.MultiIndex.from_product(index, names=["activity", "t"])
    pd.DataFrame(runs.reshape(-1, 2), index, ["heart_rate", "speed"]).to_csv(path)


def rows():
    with tempfile.TemporaryDirectory() as folder:
        runs = np.concatenate([demo_athlete(seed).values for seed in (0, 1)])
        write_runs(Path(folder, "runs.csv"), runs[:80], 0)
        for n in (80, 81):
            write_runs(Path(folder, f"{n}.csv"), runs[n : n + 1], n)

        def wait(command):
            environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(Path(folder, "cache"))}
            arguments, start = (
                [sys.executable, "-m", "jaxcp", *command.split()],
                time.perf_counter(),
            )
            subprocess.run(arguments, cwd=folder, env=environment, check=True, capture_output=True)
            return duration(time.perf_counter() - start)

        def row(name, first, again=None):
            return {"command": name, "first": wait(first), "again": wait(again or first)}

        yield row("`jaxcp --help`", "--help")
        yield row("`jaxcp detect`, 80 runs", "detect runs.csv")
        yield row("the same with `--model warmup`", "detect runs.csv --model warmup")
        wait("add profile runs.csv")
        yield row("`jaxcp add`, one more run", "add profile 80.csv", "add profile 81.csv")
