"""How a study's peak memory grows with its replicates, and how good the memory estimate is.

python -m experiments.benchmark_studies [CONFIG.toml ...]

For each config given, the estimate for its first cell is set beside what XLA plans to allocate.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from experiments.markdown import print_table
from jaxcp.model.arrays import precision
from jaxcp.study import memory, step
from jaxcp.study.config import load_study

STUDY = """
replicates = {replicates}
data = {{ activities = 100, length = 10, changepoints = 5 }}
truth.preset = "simulation"
detector.particles = 4
"""


def peak_memory(replicates):
    """Of `jaxcp study` in a process of its own, with no compilation cached."""
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "study.toml")
        config.write_text(STUDY.format(replicates=replicates))
        command = [sys.executable, "-m", "jaxcp", "study", config, "--out", Path(folder, "out")]
        environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
        with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("the study failed")
    return usage.ru_maxrss


def estimate_beside_plan(config, batch=2):
    cell = load_study(config).cells[0]
    with precision(cell.settings.dtype):
        arguments = step.Step.of(cell), np.arange(batch, dtype=np.int32), step.mesh_of(1)
        plan = step.run_batch.lower(*arguments).compile().compiled.memory_analysis()
    planned = (plan.temp_size_in_bytes + plan.output_size_in_bytes) / batch
    ratio = memory.working_bytes(cell) / planned
    return {
        "config": config,
        "MB planned": f"{planned / 1e6:.1f}",
        "estimate / plan": f"{ratio:.1f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("configs", nargs="*", metavar="CONFIG.toml")
    parser.add_argument("--replicates", type=int, nargs="+", default=[64, 6400])
    args = parser.parse_args()
    peaks = {count: peak_memory(count) for count in args.replicates}
    least = peaks[args.replicates[0]]
    rows = [{"replicates": n, "relative peak": f"{peak / least:.2f}"} for n, peak in peaks.items()]
    print_table("Peak memory", rows)
    if args.configs:
        print_table("One replicate", [estimate_beside_plan(config) for config in args.configs])


if __name__ == "__main__":
    main()
