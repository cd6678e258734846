"""jaxcp beside PELT and Bayesian online changepoint detection, on the same simulated histories.

    python -m experiments.compare_peers --out results [--length 60]

jaxcp's side is configs/paper/hazard.toml, which is run if `--out` does not hold it. The peers
treat each activity as one vector. Their features, and their penalty or hazard, are chosen on other
seeds, whose changepoints they are told: once for F1, and once for sensitivity plus specificity.
"""

import argparse
import itertools
from pathlib import Path

import jax
import numpy as np
import ruptures
from scipy import linalg, stats

import jaxcp
from experiments.markdown import print_table
from experiments.paper_studies import run
from jaxcp.study import metrics

TUNING_SEED, TUNING_HISTORIES = 1, 5
RUN_LENGTHS = 64
PENALTIES = np.geomspace(1, 12, 22)  # per feature, in units of its variance within a segment
HAZARDS = (1e-6, 1e-4, 0.001, 0.01, 0.05, 0.2, 0.5, 0.7)


def histories(settings, seed, count):
    """The data that a study with this seed gives its replicates."""
    model = jaxcp.presets.Simulation(**settings["truth"]["parameters"])
    for number in range(count):
        key, _ = jax.random.split(jax.random.fold_in(jax.random.PRNGKey(seed), number))
        data = jaxcp.simulate(model, key=key, **settings["data"])
        yield np.asarray(data.values).reshape(len(data.values), -1), np.asarray(data.is_changepoint)


def covariances(tuning):
    """Within and between segments, from the differences of neighbouring activities."""
    steps = np.concatenate([np.diff(y, axis=0)[~truth[1:]] for y, truth in tuning])
    within = np.cov(steps.T) / 2
    return within, np.cov(np.concatenate([y for y, _ in tuning]).T) - within


def block_means(length, channels):
    for blocks in sorted({1, 2, 3, 6, 12, length}):
        member = np.equal.outer(np.arange(length) * blocks // length, np.arange(blocks))
        yield f"{blocks} block means", np.kron(member / member.sum(axis=0), np.eye(channels))


def discriminants(within, between):
    """Fisher's directions, which whiten the noise and best tell segments apart."""
    directions = linalg.eigh(between, within)[1][:, ::-1]
    for count in (2, 4, 6, 8, 12, 16):
        yield f"{count} discriminants", directions[:, :count]


def pelt(x, prior_var, penalty):
    """PELT with the squared-error cost, which `KernelCPD` runs in C."""
    search = ruptures.KernelCPD(kernel="linear", min_size=1).fit(x)
    return np.isin(np.arange(len(x)), [0, *search.predict(pen=penalty * x.shape[1])[:-1]])


def bocpd(x, prior_var, hazard):
    """Adams and MacKay's recursion for Gaussian features of unit variance and unknown means."""
    zero, opens = np.zeros((1, x.shape[1])), np.empty(len(x))
    log_weight, mean, var = np.zeros(1), zero, prior_var[None]
    for n, value in enumerate(x):
        log_weight = log_weight - np.sum(np.log1p(var) + (value - mean) ** 2 / (1 + var), 1) / 2
        log_weight -= np.logaddexp.reduce(log_weight)
        opens[n] = np.exp(log_weight[0])
        kept = np.argsort(log_weight)[-RUN_LENGTHS:]
        gain = var[kept] / (1 + var[kept])
        mean = np.vstack([zero, mean[kept] + gain * (value - mean[kept])])
        var = np.vstack([prior_var, gain])
        log_weight = np.append(np.log(hazard), log_weight[kept] + np.log1p(-hazard))
    return opens


def balance(probability, truth):
    return metrics.sensitivity(probability, truth) + metrics.specificity(probability, truth)


def tuned(method, values, features, tuning):
    """For each of the two goals, the best detector and a description of its settings."""
    within, between = covariances(tuning)

    def detector(projection, value):
        noise, signal = (np.diag(projection.T @ cov @ projection) for cov in (within, between))
        scaled, prior_var = projection / np.sqrt(noise), np.maximum(signal / noise, 1e-6)
        return lambda y: method(y @ scaled, prior_var, value)

    candidates = {
        f"{name}, {value:.2g}": detector(projection, value)
        for (name, projection), value in itertools.product(features, values)
    }
    found = {name: [(d(y), truth) for y, truth in tuning] for name, d in candidates.items()}
    for goal in (metrics.f1, balance):
        totals = {name: sum(goal(*pair) for pair in pairs) for name, pairs in found.items()}
        best = max(totals, key=totals.get)
        yield best, candidates[best]


def row(goal, name, settings, flags, truths):
    cells = {"goal": goal, "method": name, "settings": settings}
    for score in (metrics.sensitivity, metrics.specificity, metrics.f1):
        values = list(map(score, flags, truths))
        cells[score.__name__] = f"{np.mean(values):.3f} ± {stats.sem(values):.3f}"
    return cells


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--length", type=int, default=60, choices=(60, 120, 240))
    args = parser.parse_args()
    results = run("hazard", args.out)
    cell = [c["label"]["data.length"] for c in results.cells].index(args.length)
    settings, ours = results.cells[cell]["settings"], results.probabilities(cell)
    with jax.enable_x64(True):
        test = list(histories(settings, settings["seed"], settings["replicates"]))
        tuning = list(histories(settings, TUNING_SEED, TUNING_HISTORIES))
    truths = [truth for _, truth in test]
    np.testing.assert_array_equal(truths, ours["is_changepoint"])

    # jaxcp is not tuned: for the second goal, Bayes' rule is to flag above the rate of changes.
    goals = {"F1": 0.5, "sum": settings["detector"]["hazard"]}
    features = [*block_means(args.length, 2), *discriminants(*covariances(tuning))]
    for title, estimate, name, method, values in (
        ("With hindsight", "smoothed", "PELT", pelt, PENALTIES),
        ("Online", "filtered", "BOCPD", bocpd, HAZARDS),
    ):
        rows, peers = [], tuned(method, values, features, tuning)
        for (goal, threshold), (chosen, detector) in zip(goals.items(), peers, strict=True):
            flags = ours[estimate] > threshold
            rows.append(row(goal, "jaxcp", f"{estimate} above {threshold}", flags, truths))
            rows.append(row(goal, name, chosen, [detector(y) for y, _ in test], truths))
        print_table(title, rows)


if __name__ == "__main__":
    main()
