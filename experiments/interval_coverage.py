"""How often 95% intervals from `fit` hold the truth: python -m experiments.interval_coverage

Each replicate draws 100 activities of 60 steps from the paper's model with a hazard of 0.1, and
fits the four parameters and the hazard from a poor start.
"""

import argparse

import numpy as np
from rich.console import Console
from rich.progress import track

import jaxcp
from experiments.markdown import print_table
from jaxcp.presets import Simulation

ACTIVITIES, LENGTH, HAZARD = 100, 60, 0.1


def replicate(seed):
    changes = np.flatnonzero(np.random.default_rng(seed).random(ACTIVITIES) < HAZARD)
    data = jaxcp.simulate(
        Simulation(), activities=ACTIVITIES, length=LENGTH, changepoints=changes, key=seed
    )
    return jaxcp.fit(Simulation(1, 1, 1, 0), data.values, hazard=jaxcp.Hazard(0.5), particles=16)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400)
    seeds = range(parser.parse_args().replicates)
    fits = [
        replicate(s) for s in track(seeds, "Fitting", console=Console(stderr=True), transient=True)
    ]
    rows = []
    for name, truth in (Simulation().parameters() | {"hazard": HAZARD}).items():
        estimates = np.array([fit.parameters()[name] for fit in fits])
        errors = np.array([fit.standard_errors[name] for fit in fits])
        rows.append(
            {
                "parameter": f"`{name}`",
                "truth": f"{truth:.3g}",
                "mean estimate": f"{estimates.mean():.3g}",
                "coverage": f"{np.mean(np.abs(estimates - truth) < 1.96 * errors):.1%}",
            }
        )
    print_table(f"{len(fits)} replicates, {sum(fit.converged for fit in fits)} converged", rows)


if __name__ == "__main__":
    main()
