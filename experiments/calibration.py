"""Whether probabilities, bands and intervals mean what they say, on data from the model in use.

python -m experiments.calibration [--histories 1000] [--fits 400] [CASE ...]

Each history has 100 activities and a hazard of 0.1, or 0.2 if it is fitted. Standard errors come
from the spread between histories, since one history's activities are not independent. Bands are
slow to compute and quick to measure, so they use a part of the histories.
"""

import argparse
import dataclasses
import itertools

import numpy as np
from rich.console import Console
from rich.progress import track

import jaxcp
from experiments.markdown import print_table
from jaxcp.components import AR, Composed, Offset
from jaxcp.presets import Runner

ACTIVITIES, HAZARD, HAZARD_TO_FIT = 100, 0.1, 0.2
BINS = [0, 0.05, 0.3, 0.7, 0.95, 1.01]

CURVES = Composed(1, segment=AR(0.5, 0.8), activity=AR(0.8, 0.3), noise_var=0.3)
LEVELS = Composed(1, segment=Offset(), activity=AR(0.6, 0.5), noise_var=0.5)
CASES = {  # the model, its length, the share of values missing, and whether to fit it
    "gaps": (CURVES, 16, 0.5, True),
    "tails": (jaxcp.HeavyTailed(LEVELS), 16, 0.0, True),
    "gaps and tails": (jaxcp.HeavyTailed(CURVES), 16, 0.5, False),
    "runner": (Runner.from_data(np.full((1, 60, 2), [140.0, 3.0])), 60, 0.2, False),
}


def without_own_noise(model):
    """With the same key, this model simulates each activity's true curve."""
    system = model.system()
    own = system.activity
    own = dataclasses.replace(own, noise_cov=0 * own.noise_cov, initial_cov=0 * own.initial_cov)
    return dataclasses.replace(system, activity=own, noise_cov=0 * system.noise_cov)


def simulated(model, length, missing, seed, hazard=HAZARD):
    generator = np.random.default_rng(seed)
    changes = np.flatnonzero(generator.random(ACTIVITIES) < hazard)
    data = jaxcp.simulate(
        model, activities=ACTIVITIES, length=length, changepoints=changes, key=seed
    )
    return data, np.where(generator.random(data.values.shape) < missing, np.nan, data.values)


def probability_tallies(model, length, missing, seed):
    """For one history, the sum of errors and the count in each bin."""
    data, y = simulated(model, length, missing, seed)
    changed, odd = np.array(data.is_changepoint), np.array(data.is_one_off)
    result = jaxcp.detect(model, y, hazard=HAZARD, particles=32)
    found = {}
    for name, forecast, truth in [
        ("filtered", result.probability[1:], changed[1:]),
        ("smoothed", result.smoothed_probability[1:], changed[1:]),
        ("one-off", result.one_off_probability, odd),
    ]:
        for lower, upper in itertools.pairwise(BINS):
            chosen = (lower <= forecast) & (forecast < upper)
            found[name, lower] = (truth - forecast)[chosen].sum(), chosen.sum()
    return found


def live_tally(model, length, missing, seed):
    data, y = simulated(model, length, missing, seed)
    lower, upper = jaxcp.detect(model, y, hazard=HAZARD, paths=True, particles=16).paths.band()
    judged = ~np.isnan(y) & ~np.array(data.is_changepoint | data.is_one_off)[:, None, None]
    return ((lower < y) & (y < upper))[judged].sum(), judged.sum()


def segment_tally(model, length, missing, seed):
    data, y = simulated(model, length, missing, seed)
    curves, covered = np.asarray(simulated(without_own_noise(model), length, 0, seed)[0].values), []
    result = jaxcp.detect(model, y, hazard=HAZARD, particles=4)
    for segment in result.segments(np.flatnonzero(data.is_changepoint)):
        if not data.is_one_off[segment.start]:
            lower, upper = segment.band()
            covered.append((lower < curves[segment.start]) & (curves[segment.start] < upper))
    return np.sum(covered), np.size(covered)


def ratio(pairs):
    """The pooled ratio and its standard error."""
    sums, counts = np.transpose(pairs)
    total = max(counts.sum(), 1)
    return sums.sum() / total, np.linalg.norm(sums - counts * sums.sum() / total) / total


def counting(count, name):
    return track(range(count), name, console=Console(stderr=True), transient=True)


def forecasts(name, histories):
    case = CASES[name][:3]
    each = [probability_tallies(*case, seed) for seed in counting(histories, name)]
    ratios = {key: ratio([found[key] for found in each]) for key in each[0]}
    row = {"case": name}
    for kind in ("filtered", "smoothed", "one-off"):
        error, se = max((ratios[kind, lower] for lower in BINS[:-1]), key=lambda x: abs(x[0]))
        row[f"{kind}: worst bin"] = f"{error:+.3f} ({se:.3f})"
    for band, tally, every in [("live band", live_tally, 100), ("segment band", segment_tally, 5)]:
        pairs = [tally(*case, seed) for seed in counting(max(histories // every, 2), band)]
        row[band] = "{:.1%} ({:.1%})".format(*ratio(pairs))
    return row


def holds(fit, key, truth):
    (lower, upper), error = fit.intervals[key], abs(fit.parameters()[key] - truth)
    return ((lower < truth) & (truth < upper)).item(), (
        error < 1.96 * fit.standard_errors[key]
    ).item()


def intervals(name, fits):
    model, length, missing, _ = CASES[name]
    truth, covered = model.parameters(), []
    for seed in counting(fits, name):
        y = simulated(model, length, missing, seed, HAZARD_TO_FIT)[1]
        fit = jaxcp.fit(
            model, y, hazard=HAZARD_TO_FIT, particles=16, tolerance=1e-3, restarts=False
        )
        covered.append([holds(fit, key, value) for key, value in truth.items()])
    for key, shares in zip(truth, np.mean(covered, axis=0), strict=True):
        cells = [f"{share:.1%} ({np.sqrt(share * (1 - share) / fits):.1%})" for share in shares]
        yield {
            "case": name,
            "parameter": f"`{key}`",
            "`intervals`": cells[0],
            "1.96 standard errors": cells[1],
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {list(CASES)} (default all)")
    parser.add_argument("--histories", type=int, default=1000)
    parser.add_argument("--fits", type=int, default=400)
    args = parser.parse_args()
    names = args.cases or list(CASES)
    if args.histories:
        print_table("Frequency less probability", [forecasts(n, args.histories) for n in names])
    if args.fits and (fitted := [name for name in names if CASES[name][-1]]):
        print_table("95% intervals", [row for n in fitted for row in intervals(n, args.fits)])


if __name__ == "__main__":
    main()
