"""Run the paper's simulation studies, or resume them, and print their tables.

python -m experiments.paper_studies --out results [NAME ...]

Run it from the repository's root. Each NAME is a config in configs/paper. The default is all
but `full`, which takes fifty times as long as `between`.
"""

import argparse
from pathlib import Path

import numpy as np

from experiments.markdown import print_table
from jaxcp import study
from jaxcp.progress import progress_bar
from jaxcp.study import figures

CONFIGS = Path(__file__).parents[1] / "configs" / "paper"


def run(name, out):
    with progress_bar(name) as report:
        return study.run(CONFIGS / f"{name}.toml", out=out / name, progress=report)


def at_half(frame):
    return frame[frame["threshold"].isna() | (frame["threshold"] == 0.5)]


def interval(rows, metric, digits):
    (row,) = rows[rows["metric"] == metric].itertuples()
    return f"{row.median:.{digits}f} ({row.lower:.{digits}f}-{row.upper:.{digits}f})"


def between(results):
    for index, cell in enumerate(results.cells):
        rows = at_half(results.summary[results.summary["cell"] == index])
        filtered = rows[rows["estimate"] == "filtered"]
        median = rows[rows["estimate"].isna() | (rows["estimate"] == "filtered")]
        median = median.set_index("metric")["median"]
        each = at_half(results.replicates[results.replicates["cell"] == index])
        worst = each.query("estimate == 'filtered' and metric == 'specificity'")["value"].min()
        yield cell["label"] | {
            "sensitivity": interval(filtered, "sensitivity", 2),
            "specificity": interval(filtered, "specificity", 3),
            "worst specificity": f"{worst:.3f}",
            "Brier": f"{median['brier']:.4f}",
            "dropped mass": f"{median['dropped_mass']:.0e}",
            "failed": rows["failed"].iloc[0],
        }


def learned(results):
    """Relative errors of the final parameters. Replicates are ranked by their largest."""
    for index, cell in enumerate(results.cells):
        rows = results.replicates[results.replicates["cell"] == index]
        final = rows[rows["estimate"].isna()].pivot(index="replicate", columns="metric")["value"]
        truth = cell["settings"]["truth"]["parameters"]
        errors = final[[f"parameter.{name}" for name in truth]] / list(truth.values()) - 1
        ranked = errors.abs().max(axis=1).sort_values()
        middle = errors.loc[ranked.index[len(ranked) // 2]]
        row = cell["label"] | {n: f"{e:+.1%}" for n, e in zip(truth, middle, strict=True)}
        row["largest in any replicate"] = f"{ranked.iloc[-1]:.1%}"
        if "hazard" in final:
            row["hazard"] = interval(results.summary[results.summary["cell"] == index], "hazard", 3)
        yield row


def within(results):
    """Means over the replicates with their standard errors, for each number of samples seen."""
    rows = at_half(results.replicates).query("estimate == 'within' and t in (20, 40, 80, 120)")
    for (index, t), group in rows.groupby(["cell", "t"]):
        values = group.groupby("metric")["value"]
        mean, error = values.mean(), values.sem()
        rates = {m: f"{mean[m]:.3f} ± {error[m]:.3f}" for m in ("sensitivity", "specificity")}
        yield results.cells[index]["label"] | {"t": t} | rates


def against_float64(single, double):
    (cell,) = [i for i, c in enumerate(double.cells) if c["label"] == {"data.length": 120}]
    for estimate in ("filtered", "smoothed"):
        gaps = np.abs(single.probabilities()[estimate] - double.probabilities(cell)[estimate])
        yield {
            "probability": estimate,
            "mean": f"{gaps.mean():.1e}",
            "largest": f"{gaps.max():.1e}",
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--out", type=Path, required=True)
    args = parser.parse_args()
    for name in args.names or sorted({path.stem for path in CONFIGS.glob("*.toml")} - {"full"}):
        results = run(name, args.out)
        settings = results.cells[0]["settings"]
        if settings["monitor"]:
            print_table(name, list(within(results)))
        else:
            print_table(name, list(between(results)))
        if settings["detector"]["learn"]:
            print_table(f"{name}: the median replicate's errors", list(learned(results)))
        if name == "float32":
            differences = against_float64(results, run("between", args.out))
            print_table("float32: differences from float64", list(differences))
        if name == "within":
            rows = results.summary[results.summary["estimate"] == "within"]
            figure = figures.rates(rows, "threshold", "t", {t: f"t = {t}" for t in (40, 80, 120)})
            figure.savefig(results.path / "figures" / "within-thresholds.png", dpi=100)


if __name__ == "__main__":
    main()
