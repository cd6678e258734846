"""The paper's application: an athlete's segmentation, and four runs as they were monitored.

    python -m experiments.paper_application [PATH ...] --out results [--model runner|warmup]

PATH is whatever `jaxcp read` takes. Without one, the runs are those of the simulated demo athlete.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import jaxcp
from experiments import activity_plots
from jaxcp.cli.read_options import add_reading_options, read_from
from jaxcp.presets import athlete
from jaxcp.text import printable

CHANNELS = {"heart_rate": "heart rate (bpm)", "speed": "speed (m/s)"}


def runs(args):
    if not args.paths:
        values = athlete.demo_athlete(wanders=False).values
        return values, [f"run {n}" for n in range(len(values))], athlete.STEP
    read = read_from(args, args.paths)
    if read.channels != tuple(CHANNELS):
        raise jaxcp.InputError(f"the runs must have heart rate and speed, not {read.channels}")
    return read.values, [printable(name) for name in read.ids], read.step


def with_runner(values, step):
    model = jaxcp.presets.Runner.from_data(values, step=step)
    model = jaxcp.fit(model, values, hazard=0.02, standard_errors=False).model
    result = jaxcp.detect(model, values, hazard=0.02, paths=True)
    return result, result.changepoints


def with_warmup(values, step):
    """As in the paper: 30 passes of online EM, and a change wherever the probability tops 0.5."""
    settings = {"method": "online-em", "passes": 30, "standard_errors": False}
    model = jaxcp.fit(jaxcp.presets.Warmup(), values, hazard=0.5, **settings).model
    result = jaxcp.detect(model, values, hazard=0.5, paths=True, lookahead=0)
    return result, np.flatnonzero(result.probability > 0.5)[1:]


def four_runs(result):
    """The two surest changes, the likeliest one-off if there is one, and the most ordinary runs."""
    ranked = 1 + np.argsort(result.smoothed_probability[1:])
    odd = [result.one_off_probability.argmax()] if result.one_off_probability.max() > 0.5 else []
    return sorted(list(dict.fromkeys([*ranked[-2:], *odd, *ranked]))[:4])


def main():
    methods = {"runner": with_runner, "warmup": with_warmup}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("paths", nargs="*", metavar="PATH")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--model", choices=methods, default="runner")
    add_reading_options(parser)
    args = parser.parse_args()
    values, ids, step = runs(args)
    if len(values) < 2:
        raise jaxcp.InputError("there is only one run, and nothing to compare it with")
    result, changes = methods[args.model](values, step)
    print(f"Changes in {len(values)} runs:", ", ".join(ids[n] for n in changes) or "none")

    args.out.mkdir(parents=True, exist_ok=True)
    labels, minutes = list(CHANNELS.values()), np.arange(1, values.shape[1] + 1) * step / 60
    figure = activity_plots.segmentation(values, result, changes, labels)
    figure.savefig(args.out / f"{args.model}-segmentation.png", dpi=100)
    titles = {n: ids[n] for n in four_runs(result)}
    figure = activity_plots.monitored(values, result, changes, titles, labels, minutes, "minutes")
    figure.savefig(args.out / f"{args.model}-monitored.png", dpi=100)


if __name__ == "__main__":
    try:
        main()
    except jaxcp.InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
