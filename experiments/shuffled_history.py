"""False alerts and power on one athlete's runs, shuffled so that no regime is left.

    python -m experiments.shuffled_history [PATH] [--shuffles 20] [--methods runner warmup pelt]

Each shuffle fits on the first half, adds a constant to heart rate in the second half, and alerts
when a change within the last seven runs is more likely than not. Without PATH, the runs are the
demo athlete's, with its two changes taken out.
"""

import argparse

import numpy as np
import pandas as pd
from rich.console import Console
from rich.progress import track

import jaxcp
from jaxcp.presets import Runner, Warmup
from jaxcp.presets.athlete import demo_athlete

HAZARD, WITHIN, SHIFTS, DEADLINE = 0.02, 7, (0, 10, 20), 5


def bayesian(model, first_half):
    fit = jaxcp.fit(
        model, first_half, hazard=HAZARD, particles=8, tolerance=1e-3, standard_errors=False
    )
    return lambda y: jaxcp.detect(fit.model, y, hazard=HAZARD).recent_change(within=WITHIN) > 0.5


def pelt(first_half):
    """PELT on each run's means, whitened on the first half and rerun after every run."""
    import ruptures

    def means(y):
        return pd.DataFrame({c: pd.DataFrame(y[..., c]).mean(axis=1) for c in range(2)})

    reference = means(first_half)
    whiten = np.linalg.inv(np.linalg.cholesky(reference.cov()))

    def alerts(y):
        z = (means(y) - reference.mean()).fillna(0).to_numpy() @ whiten.T
        found = np.zeros(len(y), bool)
        for n in range(len(first_half), len(y)):
            search = ruptures.KernelCPD(kernel="linear", min_size=2).fit(z[: n + 1])
            starts = search.predict(pen=3 * np.log(n + 1))[:-1]  # the BIC penalty
            found[n] = any(start > n - WITHIN for start in starts)
        return found

    return alerts


METHODS = {
    "runner": lambda first_half: bayesian(Runner.from_data(first_half), first_half),
    "warmup": lambda first_half: bayesian(Warmup(), first_half),
    "pelt": pelt,
}


def trial(method, runs):
    half = len(runs) // 2
    alerts, row = METHODS[method](runs[:half]), {"method": method}
    for shift in SHIFTS:
        shifted = runs.copy()
        shifted[half:, :, 0] += shift
        if shift:
            row[f"+{shift} bpm found"] = alerts(shifted[: half + DEADLINE])[-1]
        else:
            row["false alerts"] = alerts(shifted)[half:].mean()
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("path", nargs="?")
    parser.add_argument("--shuffles", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    args = parser.parse_args()
    if args.path is None:
        athlete = demo_athlete()
        runs = athlete.values
        for start, shift in zip(athlete.changepoints, athlete.shifts, strict=True):
            runs[start:, :, 0] -= shift
    else:
        runs = jaxcp.read(args.path, channels=("heart_rate", "speed")).values
    if len(runs) < 2 * WITHIN:
        parser.error(f"the history has {len(runs)} runs, but at least {2 * WITHIN} are needed")

    generator = np.random.default_rng(args.seed)
    orders = [generator.permutation(len(runs)) for _ in range(args.shuffles)]
    rows = [
        trial(method, runs[order])
        for order in track(orders, "Shuffling", console=Console(stderr=True), transient=True)
        for method in args.methods
    ]
    table = pd.DataFrame(rows).groupby("method", sort=False).mean()
    print(f"{len(runs)} runs, {args.shuffles} shuffles")
    print(table.to_string(float_format="{:.1%}".format))


if __name__ == "__main__":
    main()
