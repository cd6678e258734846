"""What can go wrong in one run."""

import numpy as np

FAULTS = {
    "stuck low": lambda run: run * [0, 1] + [72, 0],
    "stuck high": lambda run: run * [0, 1] + [200, 0],
    "noisy strap": lambda run: run + np.random.default_rng(0).normal(0, [25, 0], run.shape),
    "walk": lambda run: run * [0.65, 0.45],
}
