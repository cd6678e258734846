"""Run a study from a config file, or resume it."""

import argparse
import contextlib
import logging
import os
from typing import TYPE_CHECKING

from jaxcp.cli.console import progress_bar, stdout, warn
from jaxcp.text import printable

if TYPE_CHECKING:
    import pandas as pd

    from jaxcp.study import Results

_MAX_ROWS = 40
_RATES = ("sensitivity", "specificity")
_FOR_A_FILE = "segmentation|recent", "f1|changes_per_100|alert_share|found.*"


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


_WARNINGS = _Warnings()


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG.toml", help="the study's settings")
    parser.add_argument(
        "--out", required=True, metavar="DIR", help="a new folder, or the same one to resume"
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler (default: this machine's devices)"
    )


def run(args: argparse.Namespace) -> None:
    use_every_core()
    from jaxcp import study

    logging.getLogger("jaxcp.study").addHandler(_WARNINGS)
    if args.scheduler:  # these log a traceback for each failure that we then report in one line
        for name in ("asyncio", "distributed.client"):
            logging.getLogger(name).disabled = True
    with progress_bar("Replicates") as report:
        results = study.run(args.config, out=args.out, scheduler=args.scheduler, progress=report)
    _print(results)


def use_every_core() -> None:
    """Make each core a JAX device, unless the user has chosen a number or JAX has started."""
    import jax

    if "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in os.environ.get("XLA_FLAGS", ""):
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(RuntimeError):
        jax.config.update("jax_num_cpu_devices", cores or 1)


def _print(results: "Results") -> None:
    from rich.table import Column, Table

    from jaxcp.study.grid import spell_label

    console, summary = stdout(), results.summary
    numbers = (Column(name, no_wrap=True) for name in ("threshold", *_RATES, "failed"))
    table = Table("cell", *numbers, box=None, pad_edge=False)
    for index, cell in enumerate(results.cells[:_MAX_ROWS]):
        name, settings = printable(spell_label(cell["label"])) or "all", cell["settings"]
        threshold = min(settings["metrics"]["thresholds"], key=lambda x: abs(x - 0.5))
        rows = summary[summary["cell"] == index]
        rows = rows[rows["threshold"].fillna(threshold) == threshold]
        failed = f"{rows['failed'].iloc[0]}/{settings['replicates']}"
        if "file" in settings["data"]:
            scores = (f"{m} {s}" for m, s in _scores(rows, *_FOR_A_FILE).items())
            line = ", ".join([*scores, f"threshold {threshold:g}", f"failed {failed}"])
            console.print(f"{name}\n  {line}", soft_wrap=True)
        else:
            rates = _scores(rows, "filtered", "|".join(_RATES)).values()
            table.add_row(name, f"{threshold:g}", *rates, failed)
    if table.rows:
        console.print(table)
    if (hidden := len(results.cells) - _MAX_ROWS) > 0:
        console.print(f"... and {hidden:,} more cells")
    where = printable(str(results.path))
    console.print(f"Medians (90% intervals). Tables and figures are in {where}", soft_wrap=True)


def _scores(rows: "pd.DataFrame", estimates: str, metrics: str) -> dict[str, str]:
    """Each metric that matches the patterns, in words."""
    is_shown = rows["estimate"].fillna("").str.fullmatch(estimates)
    scores = {}
    for row in rows[is_shown & rows["metric"].str.fullmatch(metrics)].itertuples():
        spread = f" ({row.lower:.2f}-{row.upper:.2f})" if row.replicates > 1 else ""
        scores[row.metric] = f"{row.median:.3f}{spread}" if row.defined else "undefined"
    return scores
