"""How the time and memory of reading grow with the number and the length of activities.

    python -m experiments.benchmark_reading

Run it from the repository's root. The files are synthetic, with one sample a second.
"""

import argparse
import tempfile
import time
import tracemalloc
from datetime import timedelta
from functools import partial
from pathlib import Path

from rich.console import Console
from rich.progress import track
from rich.table import Table

import jaxcp
from tests.readers import files

KEYS = ("hr", "speed", "distance", "lat", "lon")
ENCODERS = {"fit": files.fit, "tcx": files.tcx, "gpx": files.gpx, "json": files.polar}


def history(folder, kind, count, seconds):
    """Write `count` runs, a day apart, and return the path to read."""
    rows = files.samples(seconds, keys=KEYS)
    if kind == "long csv":
        table = [{"activity": n} | row for n in range(count) for row in rows]
        return files.write(folder, "runs.csv", files.csv(table))
    encode = ENCODERS["fit" if kind == "nested zip" else kind]
    runs = ((n, encode(rows, start=files.START + timedelta(days=n))) for n in range(count))
    if kind == "nested zip":
        inner = files.zipped({f"{n}.fit": content for n, content in runs})
        return files.write(folder, "export.zip", files.zipped({"uploads.zip": inner}))
    for n, content in runs:
        files.write(folder, f"{n}.{kind}", content)
    return folder


def measure(kind, count, seconds, *, duration, with_memory=False):
    """CPU seconds, and the peak in MB of what Python allocates beyond the result's values."""
    with tempfile.TemporaryDirectory() as folder:
        read = partial(jaxcp.read, history(Path(folder), kind, count, seconds), duration=duration)
        begin = time.process_time()
        assert len(read()) == count
        elapsed = time.process_time() - begin
        if not with_memory:
            return elapsed, None
        tracemalloc.start()
        result = read()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return elapsed, (peak - result.values.nbytes) / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--activities", type=int, default=1000)
    parser.add_argument("--seconds", type=int, default=60, help="the length of each of them")
    args = parser.parse_args()
    many, few = args.activities, args.activities // 10

    growth = Table("format", f"s for {many}", f"/ s for {few}", f"MB for {few}", f"MB for {many}")
    length = Table("format", "ms for a 10-minute run", "2-hour run / 10-minute run")
    kinds = [*ENCODERS, "nested zip", "long csv"]
    for kind in track(kinds, "Reading", console=Console(stderr=True), transient=True):
        measure(kind, 1, 10, duration=10)  # load the format's libraries
        (short, low), (long, high) = (
            measure(kind, count, args.seconds, duration=args.seconds, with_memory=True)
            for count in (few, many)
        )
        growth.add_row(kind, f"{long:.1f}", f"{long / short:.1f}", f"{low:.1f}", f"{high:.1f}")
        if kind in ENCODERS:
            short, long = (measure(kind, 10, seconds, duration=600)[0] for seconds in (600, 7200))
            length.add_row(kind, f"{100 * short:.0f}", f"{long / short:.1f}")
    Console().print(growth, length)


if __name__ == "__main__":
    main()
