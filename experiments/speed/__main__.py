"""Every speed figure, in float64: python -m experiments.speed [PART ...]

Run it on an idle machine. The part `peers` needs the extra of that name.
"""

import argparse
import importlib
import os
import platform

import jax

from experiments.markdown import print_table

PARTS = {
    "peers": "peers.rows",
    "tenfold": "scaling.tenfold",
    "detector": "scaling.detector",
    "monitor": "scaling.monitor",
    "large": "scaling.large_model",
    "gaps": "scaling.gaps",
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)} (default all)")
parts = parser.parse_args().parts or list(PARTS)
if unknown := set(parts) - set(PARTS):
    parser.error(f"unknown parts: {', '.join(unknown)}")

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_enable_compilation_cache", False)
print(f"Python {platform.python_version()}, JAX {jax.__version__}, {os.cpu_count()} cores")
for part in parts:
    module, function = PARTS[part].split(".")
    print_table(
        part, list(getattr(importlib.import_module(f"experiments.speed.{module}"), function)())
    )
