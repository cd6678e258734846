"""How often `analyse` is right about simulated curves that no hand-made model would suit.

python -m experiments.curve_cases [--seeds 10] [--channels 1]
"""

import argparse

import numpy as np

import jaxcp
from experiments.markdown import print_table

COUNT, LENGTH, CHANGE = 200, 40, 100
CASES = {
    "steady": "nothing changes",
    "spread": "the noise becomes 2.5 times as large",
    "autocorrelation": "its autocorrelation goes from 0 to 0.85",
    "wander": "an AR(0.8) wander of 1 sd",
    "drift": "a linear drift of 3 sd",
    "step": "a step of 6 sd amid that wander",
}


def autoregression(generator, shape, coefficient):
    """Along the first axis, with variance 1."""
    x = generator.normal(size=shape)
    for t in range(1, len(x)):
        x[t] = coefficient * x[t - 1] + np.sqrt(1 - coefficient**2) * x[t]
    return x


def history(case, seed, channels=1):
    generator = np.random.default_rng(seed)
    y = generator.normal(size=(COUNT, LENGTH, channels))
    if case == "spread":
        y[CHANGE:] *= 2.5
    if case == "autocorrelation":
        y[CHANGE:] = autoregression(generator, (LENGTH, COUNT - CHANGE, channels), 0.85).swapaxes(
            0, 1
        )
    if case in ("wander", "step"):
        y += autoregression(generator, (COUNT, 1, channels), 0.8)
    if case == "step":
        y[CHANGE:] += 6
    if case == "drift":
        y += np.linspace(0, 3, COUNT)[:, None, None]
    return y + 3 * np.sin(np.arange(LENGTH) / 5)[:, None]


def is_right(case, changepoints):
    """A change is found within two activities. At most one is invented, and none if steady."""
    found = case in ("spread", "autocorrelation", "step")
    if found and not np.any(np.abs(changepoints - CHANGE) <= 2):
        return False
    return len(changepoints) - found <= (case != "steady")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--channels", type=int, default=1)
    args = parser.parse_args()
    rows = []
    for case, meaning in CASES.items():
        found = [
            jaxcp.analyse(history(case, s, args.channels)).changepoints for s in range(args.seeds)
        ]
        right = sum(is_right(case, each) for each in found)
        changes = np.mean([len(each) for each in found])
        rows.append({"case": meaning, "right": f"{right} of {args.seeds}", "changes": changes})
    print_table("Simulated curves", rows)


if __name__ == "__main__":
    main()
