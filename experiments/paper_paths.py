"""The probability of a change while simulated activities unfold.

python -m experiments.paper_paths --out results
"""

import argparse
from pathlib import Path

import numpy as np

import jaxcp
from experiments import activity_plots


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True)
    args = parser.parse_args()
    model, changes = jaxcp.presets.Simulation(), np.array([15, 30])
    data = jaxcp.simulate(model, activities=32, length=120, changepoints=changes, key=0)
    values = np.asarray(data.values)
    result = jaxcp.detect(model, values, hazard=0.5, particles=16, paths=True, lookahead=0)
    shown = [n for change in changes for n in (change - 1, change)]
    titles = {n: f"activity {n}: {'a change' if n in changes else 'no change'}" for n in shown}
    labels, t = ["channel 1", "channel 2"], np.arange(1, 121)
    figure = activity_plots.monitored(values, result, changes, titles, labels, t, "samples seen")
    args.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.out / "paths.png", dpi=100)


if __name__ == "__main__":
    main()
