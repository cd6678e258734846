"""Check a GPU's results against the CPU's, and print its speed-up."""

import argparse

from jaxcp.cli.console import stdout
from jaxcp.cli.study import use_every_core
from jaxcp.text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config", nargs="?", metavar="CONFIG.toml", help="a study to try (default: a small one)"
    )


def run(args: argparse.Namespace) -> None:
    use_every_core()
    from jaxcp.study import devices

    console, agrees = stdout(), True
    for row in devices.compare(args.config or devices.STANDARD):
        agrees &= row.agrees
        console.print(
            f"{printable(row.name)}: {'agrees' if row.agrees else 'DISAGREES'} "
            f"(largest difference {row.difference:.1e}, allowed {row.tolerance:g}); "
            f"CPU {row.cpu_seconds:.3g} s, GPU {row.seconds:.3g} s, "
            f"speed-up {row.cpu_seconds / row.seconds:.1f}",
            soft_wrap=True,
        )
    if not agrees:
        raise SystemExit(1)
