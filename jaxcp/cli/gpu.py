"""Check a GPU's results against the CPU's, and time batches of several sizes."""

import argparse

from jaxcp.cli.console import stdout
from jaxcp.cli.study import use_every_core
from jaxcp.text import printable

_GPU_BATCHES, _CPU_BATCHES = (16, 128, 1024), (4, 16, 64)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config", nargs="?", metavar="CONFIG.toml", help="a study to try (default: a small one)"
    )
    parser.add_argument(
        "--batches",
        type=_sizes,
        metavar="N,N,...",
        help="the batch sizes to time (default: 16,128,1024, or 4,16,64 with --cpu)",
    )
    parser.add_argument("--cpu", action="store_true", help="time the CPU alone; it needs no GPU")


def _sizes(text: str) -> list[int]:
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() and 0 < int(part) < 2**31 for part in parts):
        raise argparse.ArgumentTypeError(f"expected sizes such as 16,128, not {printable(text)!r}")
    return sorted(set(map(int, parts)))


def run(args: argparse.Namespace) -> None:
    use_every_core()
    from jaxcp.study import devices

    console, agrees, backends = stdout(), True, ("cpu",) if args.cpu else ("cpu", "gpu")
    study = devices.batched_study(args.config or devices.STANDARD, backends)
    for row in () if args.cpu else devices.compare(study):
        agrees &= row.agrees
        console.print(
            f"{printable(row.name)}: {'agrees' if row.agrees else 'DISAGREES'} "
            f"(largest difference {row.difference:.1e}, allowed {row.tolerance:g}); "
            f"CPU {row.cpu_seconds:.3g} s, GPU {row.seconds:.3g} s, "
            f"speed-up {row.cpu_seconds / row.seconds:.1f}",
            soft_wrap=True,
        )

    def print_row(*cells: object) -> None:
        """Each as soon as it is known, since every size is compiled anew."""
        console.print("{:<4}".format(*cells) + "".join(f"{x!s:>11}" for x in cells[1:]))

    timed = study if args.config else devices.batched_study(devices.TIMED, backends)
    sizes = args.batches or (_CPU_BATCHES if args.cpu else _GPU_BATCHES)
    console.print("Replicates per second, without compilation:")
    print_row("fit", "batch", *map(str.upper, backends))
    for fits, batch, rates in devices.rates(timed, sizes, backends):
        each = (
            "too large" if rate is None else f"{rate:,.{1 if rate >= 1 else 3}f}" for rate in rates
        )
        print_row("yes" if fits else "no", batch, *each)
    console.print("To choose a size, set compute.batch in the study's config.")
    if not agrees:
        raise SystemExit(1)
