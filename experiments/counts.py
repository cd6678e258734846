"""How accurate, how well calibrated and how fast models with an `observation` are.

    python -m experiments.counts [accuracy] [calibration] [intervals] [speed] [--size N]

`--size` is the number of histories in each case. Standard errors are in brackets.
"""

import argparse
import functools
import itertools
import time

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from scipy import special, stats

import jaxcp
from experiments.calibration import BINS, ratio
from experiments.markdown import print_table
from jaxcp import Fixed
from jaxcp.components import AR, Composed, Level, Offset
from tests import quadrature

HAZARD = 0.1


class Saturating(jaxcp.Observation):
    def log_density(self, value, signal):
        return norm.logpdf(value, jnp.tanh(signal), 0.2)

    def draw(self, signal, key):
        return jnp.tanh(signal) + 0.2 * jax.random.normal(key)


OBSERVATIONS = {
    "Poisson": (jaxcp.Poisson(), quadrature.poisson),
    "negative binomial": (
        jaxcp.NegativeBinomial(0.5),
        lambda y, s: stats.nbinom.logpmf(y, 2, 2 / (2 + np.exp(s))),
    ),
    "0 or 1": (jaxcp.Binomial(1), lambda y, s: special.log_expit((2 * y - 1) * s)),
    "saturating": (Saturating(), lambda y, s: stats.norm.logpdf(y, np.tanh(s), 0.2)),
}
CASES = [  # the observation, the signal's mean, the variances of the two levels, and T
    *(
        ("Poisson", np.log(mean), 0.5, own, length)
        for mean in (0.3, 3)
        for own, length in ((0, 1), (0, 10), (0.3, 10))
    ),
    ("Poisson", np.log(3), 0.5, 0.03, 10),
    ("Poisson", np.log(3), 0.5, 0, 100),
    ("Poisson", np.log(0.3), 2, 0.3, 10),
    ("Poisson", np.log(0.3), 9, 0.3, 10),
    ("Poisson", np.log(0.3), 9, 0, 10),
    ("negative binomial", np.log(3), 0.5, 0, 10),
    ("0 or 1", 0.0, 2, 0, 10),
    ("saturating", 0.0, 0.5, 0, 10),
    ("saturating", 0.0, 4, 0, 10),
    ("saturating", 0.0, 4, 0.1, 10),
]


def level(observation, mean, var, own):
    """An activity's own states are an AR(1) of the variance `own`."""
    activity = [AR(0.7, own * (1 - 0.7**2))] if own else []
    return Composed(1, segment=Offset(var), activity=activity, offset=mean, observation=observation)


def simulated(model, count, length, seed, hazard=HAZARD):
    changes = np.flatnonzero(np.random.default_rng(seed).random(count) < hazard)
    data = jaxcp.simulate(model, activities=count, length=length, changepoints=changes, key=seed)
    return np.asarray(data.values, float), np.asarray(data.is_changepoint)


def accuracy(size=20):
    for name, mean, var, own, length in CASES:
        (observation, log_density), errors, warned = OBSERVATIONS[name], [], []
        model = level(observation, mean, var, own)
        for seed in range(size):
            y, _ = simulated(model, 30, length, seed)
            found = jaxcp.detect(model, y, hazard=HAZARD)
            exact = quadrature.changepoints(y, log_density, mean, var, HAZARD, own_var=own, rho=0.7)
            ours = found.probability, found.smoothed_probability, found.log_likelihood
            errors.append([np.abs(a - b).max() for a, b in zip(ours, exact, strict=True)])
            warned.append(any("backwards" in text for text in found.checks))
        worst, unnoticed = np.max(errors, axis=0), np.array(errors)[~np.array(warned), :2]
        yield {
            "observation": name + (f", mean {np.exp(mean):.2g}" if mean else ""),
            "segment's variance": var,
            "AR(1)'s variance": own,
            "T": length,
            "probability": f"{worst[:2].max():.3f}",
            "log-likelihood": f"{worst[2]:.2f}",
            "warned": sum(warned),
            "probability, of the rest": f"{unnoticed.max(initial=0.0):.3f}",
        }


def calibration(size=400):
    for mean in (0.3, 3):
        model = level(jaxcp.Poisson(), np.log(mean), 0.5, 0.3)
        histories = [simulated(model, 100, 16, seed) for seed in range(size)]
        start = Composed(1, segment=Offset(), activity=AR(), offset=1.0)
        roots = [np.sqrt(simulated(model, 100, 16, size + seed)[0]) for seed in range(20)]
        rival = jaxcp.fit(start, roots, hazard=HAZARD, standard_errors=False).model
        tallies, briers, bands = [], [], []
        for y, truth in histories:
            found = jaxcp.detect(model, y, hazard=HAZARD, particles=32)
            other = jaxcp.detect(rival, np.sqrt(y), hazard=HAZARD, particles=32)
            briers.append([np.mean((x.probability - truth)[1:] ** 2) for x in (found, other)])
            tallies.append(
                [
                    ((truth[1:] - p)[chosen := (lower <= p) & (p < upper)].sum(), chosen.sum())
                    for p in (found.probability[1:], found.smoothed_probability[1:])
                    for lower, upper in itertools.pairwise(BINS)
                ]
            )
        signal = Composed(1, segment=Offset(0.5), noise_var=Fixed(0), offset=np.log(mean))
        for seed, (y, truth) in enumerate(histories[: size // 2]):  # a key gives the same levels
            curves = np.exp(simulated(signal, 100, 16, seed)[0])
            found = jaxcp.detect(model, y, hazard=HAZARD, particles=2)
            ends = [(s.band(), curves[s.start]) for s in found.segments(np.flatnonzero(truth))]
            held = [lower[0, 0] < curve[0, 0] < upper[0, 0] for (lower, upper), curve in ends]
            bands.append((sum(held), len(held)))
        bins = [ratio(pairs) for pairs in np.swapaxes(tallies, 0, 1)]
        worst = [max(part, key=lambda x: abs(x[0])) for part in (bins[:5], bins[5:])]
        ours, theirs = np.mean(briers, axis=0)
        yield {
            "mean count": mean,
            "filtered": "{:+.3f} ({:.3f})".format(*worst[0]),
            "smoothed": "{:+.3f} ({:.3f})".format(*worst[1]),
            "95% segment band": "{:.1%} ({:.1%})".format(*ratio(bands)),
            "Brier score": f"{ours:.4f}",
            "on square roots": f"{theirs:.4f}",
            "difference": f"{theirs - ours:.4f} ({stats.sem(np.diff(briers).ravel()):.4f})",
        }


def intervals(size=300):
    for mean in (0.3, 3):
        model, held = level(jaxcp.Poisson(), np.log(mean), 0.5, 0.3), []
        truth = model.parameters()
        for seed in range(size):
            y, _ = simulated(model, 128, 12, seed, 0.2)
            fit = jaxcp.fit(model, y, hazard=0.2, particles=8, tolerance=1e-3, restarts=False)
            ends = ((*fit.intervals[name], value) for name, value in truth.items())
            held.append(
                [((lower < value) & (value < upper)).item() for lower, upper, value in ends]
            )
        shares = zip(truth, np.mean(held, axis=0), strict=True)
        yield {"mean count": mean} | {f"`{name}`": f"{share:.1%}" for name, share in shares}


def seconds(call):
    call()
    times = []
    for _ in range(5):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times)


def speed(size=512):
    """Of `detect` with 32 particles and T = 20, once it has compiled."""
    parts = {
        "an offset": {"segment": Offset(0.5)},
        "an offset and an AR(1)": {"segment": Offset(0.5), "activity": AR(0.7, 0.15)},
        "a random walk and an AR(1)": {"segment": Level(0.02), "activity": AR(0.7, 0.15)},
    }

    def timed(model, y):
        return seconds(functools.partial(jaxcp.detect, model, y, particles=32)) / len(y)

    for name, part in parts.items():
        gaussian, counts = (Composed(1, **part, observation=x) for x in (None, jaxcp.Poisson()))
        y, steady = simulated(counts, size, 20, 0)[0], simulated(counts, 4 * size, 20, 0, 0.0)[0]
        gappy = np.where(np.random.default_rng(0).random(y.shape) < 0.05, np.nan, y)
        usual = timed(counts, y)
        yield {
            "model": name,
            "µs an activity": f"{1e6 * usual:.0f}",
            "against Gaussian": f"{usual / timed(gaussian, y):.1f}x",
            "with gaps": f"{timed(counts, gappy) / timed(gaussian, gappy):.1f}x",
            f"one segment of {4 * size:,}": f"{timed(counts, steady) / usual:.2f}x",
        }


def main():
    parts = {part.__name__: part for part in (accuracy, calibration, intervals, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {list(parts)} (default all)")
    parser.add_argument("--size", type=int)
    args = parser.parse_args()
    for name in args.parts or parts:
        print_table(name.capitalize(), list(parts[name](*filter(None, [args.size]))))


if __name__ == "__main__":
    main()
