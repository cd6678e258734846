"""A model that is quick to compile, and a history with a change at index 8."""

import numpy as np

from jaxcp import Activities

MODEL = """
version = 1
channels = ["power"]
noise_cov = "noise"
offset = 200

[parameters]
noise = { value = 4, constraint = "positive" }

[[segment.components]]
kind = "offset"
var = { fixed = 400 }
"""
POWER = (
    np.random.default_rng(0).normal(200, 3, (16, 3, 1)) + 30 * (np.arange(16) >= 8)[:, None, None]
)


def rides(values=POWER, channels=("power",), **changes):
    count = len(values)
    fields = {"ids": tuple(str(n + 1) for n in range(count)), "starts": (None,) * count}
    fields |= {"step": 10.0, "duration": 30.0}
    return Activities(values, channels=channels, **fields | changes)
