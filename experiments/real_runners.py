"""`analyse` against a rolling mean, on runners' histories in their real order.

    python -m experiments.real_runners [PATH...]

The alert share is that of the untouched history, from run 40 on. Then heart rate is raised in five
consecutive runs, once every 40 runs, at ten offsets. A rise is found if the fifth run beats the
95th percentile of the untouched history. Without PATH, the history is the demo athlete's.
configs/real_runners.toml is our side alone.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from scipy import optimize

import jaxcp
from experiments.markdown import print_table
from jaxcp.presets.athlete import demo_athlete
from jaxcp.study.planting import share_found

START, RISES = 40, (10, 20)


def rolling_mean(history):
    """The rule that a runner could keep in a spreadsheet, with its slope from this history."""

    def means(activities):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # about runs that lack a channel
            heart, speed = np.nanmean(activities.values - median, axis=1).T
        return heart, np.nan_to_num(speed)

    def statistic(activities):
        heart, speed = means(activities)
        x = np.ma.masked_invalid(heart - slope * speed)
        gaps = [x[n - 4 : n + 1].mean() - x[n - 34 : n - 4].mean() for n in range(34, len(x))]
        return np.pad(np.ma.filled(np.abs(np.ma.stack(gaps)), 0), (34, 0))

    median = np.nanmedian(history.values, axis=0)
    heart, speed = means(history)
    rises, gains = (np.diff(x[np.isfinite(heart)]) for x in (heart, speed))
    fit = optimize.least_squares(lambda b: rises - b * gains, 15.0, loss="cauchy", f_scale=10)
    slope = fit.x[0]
    return statistic


def measure(analysis):
    history, limit = analysis.activities, analysis.findings["limit"]

    def ours(activities):
        detection = jaxcp.detect(analysis.model, activities, hazard=analysis.hazard)
        return detection.recent_change(within=7)

    def found(statistic, level, rise):
        return share_found(statistic, history, level=level, channel="heart_rate", rise=rise)

    row = {"alerts": np.mean(ours(history)[START:] > 0.5)}
    for name, statistic in (("", ours), ("rolling mean ", rolling_mean(history))):
        level = np.percentile(statistic(history)[START:], 95)
        row |= {f"{name}+{rise}": found(statistic, level, rise) for rise in RISES}
    for step in (-2, 0, 2):
        row[f"alerts at limit {step:+}"] = found(ours, 0.5, limit + step) if limit else np.nan
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("paths", nargs="*", metavar="PATH")
    parser.add_argument("--model", default="auto")
    args = parser.parse_args()
    rows, found = [], []
    for name, data in [(Path(p).name, p) for p in args.paths] or [
        ("demo", demo_athlete().activities)
    ]:
        analysis = jaxcp.analyse(data, args.model)
        if len(analysis.activities) < START + 10:
            parser.error(f"{name} has {len(analysis.activities)} runs, but needs {START + 10}")
        found.append(measure(analysis))
        about = {
            "history": name,
            "runs": len(analysis.activities),
            "limit": analysis.findings["limit"],
        }
        rows.append(about | {key: f"{x:.1%}" for key, x in found[-1].items()})
    means = {key: f"{np.mean([each[key] for each in found]):.1%}" for key in found[0]}
    print_table("Runners", [*rows, dict.fromkeys(rows[0], "") | {"history": "mean"} | means])


if __name__ == "__main__":
    main()
