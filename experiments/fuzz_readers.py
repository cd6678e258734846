"""Feed the readers damaged synthetic files: each must be read or clearly refused.

    python -m experiments.fuzz_readers --cases 20000 --seed 0

Run it from the repository's root, on Linux or macOS. A case that crashes, warns, or exceeds the
caps on time and memory is saved, and makes the exit status 1.
"""

import argparse
import random
import resource
import signal
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path

from rich.console import Console
from rich.progress import track

from tests.readers.mutations import mutate, originals, outcome


class TooSlow(BaseException):
    """Not an `Exception`, so that no reader can mistake it for damage."""


def interrupt(*_):
    raise TooSlow


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def try_case(path, seconds, megabytes):
    """The outcome, or else where it failed."""
    allowed = max(megabytes, peak_megabytes())
    signal.alarm(seconds)
    try:
        result = outcome(path)
    except (Exception, TooSlow) as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}"
    finally:
        signal.alarm(0)
    return result if peak_megabytes() <= allowed else "too much memory"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--cases", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=int, default=5, help="cap on the time of one case")
    parser.add_argument("--megabytes", type=int, default=1024, help="cap on the process's memory")
    args = parser.parse_args()

    warnings.simplefilter("error")
    signal.signal(signal.SIGALRM, interrupt)
    folder = Path(tempfile.mkdtemp(prefix="jaxcp-fuzz-"))
    seeds = list(originals().items())
    tally = Counter()
    for case in track(range(args.cases), "Fuzzing", console=Console(stderr=True), transient=True):
        name, data = seeds[case % len(seeds)]
        path = folder / f"{case}-{name}"
        path.write_bytes(mutate(data, random.Random(f"{args.seed}/{case}")))
        result = try_case(path, args.seconds, args.megabytes)
        tally[result] += 1
        if result in ("read", "refused") or tally[result] > 1:
            path.unlink()
        else:
            print(f"{result}: {path}")
    print(f"{dict(tally)}; peak memory {peak_megabytes():.0f} MB")
    if tally.keys() - {"read", "refused"}:
        return 1
    folder.rmdir()
    return 0


if __name__ == "__main__":
    sys.exit(main())
