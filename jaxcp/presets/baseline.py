"""An athlete's typical curve."""

import warnings

import numpy as np
from jaxtyping import Float


def median_curve(series: Float[np.ndarray, "N T"], width: float) -> Float[np.ndarray, " T"]:
    """The median over activities, smoothed by local lines with a kernel of `width` steps.

    Steps that nobody observed are interpolated. At least one value must be observed.
    """
    counts, steps = np.isfinite(series).sum(axis=0), np.arange(series.shape[1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # about steps with no value
        median = np.nanmedian(series, axis=0)
    seen, median, counts = steps[counts > 0], median[counts > 0], counts[counts > 0]

    def local(step: int) -> float:
        near = slice(*np.searchsorted(seen, [step - 4 * width, step + 4 * width + 1]))
        distance = seen[near] - step
        root = np.sqrt(counts[near] * np.exp(-((distance / width) ** 2) / 2))
        design = np.column_stack([root, root * distance])
        return np.linalg.lstsq(design, root * median[near])[0][0]

    return np.interp(steps, seen, [local(step) for step in seen])
