"""NumPy arrays that are on a grid already."""

import io
import math
import warnings
from collections.abc import Iterator

import numpy as np
from numpy.lib import format as npy

from jaxcp import limits
from jaxcp.errors import InputError
from jaxcp.readers.recording import Recording
from jaxcp.readers.request import Request


def read_npy(data: bytes, request: Request) -> Iterator[Recording]:
    """An array has no names, so its channels are the requested ones, in order, or numbered."""
    values = _load(data)
    count = values.shape[2]
    asked = (request.for_sport() if count == 2 else request).channels
    names = asked or [f"channel_{index}" for index in range(count)]
    if len(names) != count:
        raise InputError(f"its last axis has {count} channels, so it cannot be {', '.join(names)}")
    if np.isinf(values).any():
        raise InputError(f"it is infinite at index {np.argwhere(np.isinf(values))[0].tolist()}")
    time = np.arange(values.shape[1]) * float(request.step)
    for index, activity in enumerate(values):
        series = dict(zip(names, activity.T, strict=True))
        yield Recording(time, series, label=str(index), is_sport=False, is_gridded=True)


def _load(data: bytes) -> np.ndarray:
    """Check the header first: NumPy would allocate whatever it claims."""
    file = io.BytesIO(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            is_first = npy.read_magic(file) == (1, 0)
            header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
            shape, is_fortran, dtype = header(file)
    except Exception as error:  # the header is a Python literal, which can fail in many ways
        raise InputError("it is a damaged .npy file") from error
    if dtype.kind not in "fiu":
        raise InputError(f"it holds {dtype}, not real numbers")
    if len(shape) != 3 or min(shape) < 1:
        raise InputError(f"its shape is {shape}, not (activities, time, channels)")
    if math.prod(shape) * dtype.itemsize > len(data) - file.tell():
        raise InputError(f"it is too short for its shape {shape}")
    limits.check_result(math.prod(shape))
    flat = np.frombuffer(data, dtype, math.prod(shape), file.tell())
    with np.errstate(invalid="ignore", over="ignore"):
        return flat.reshape(shape, order="F" if is_fortran else "C").astype(np.float64)
