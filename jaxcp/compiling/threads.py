"""Using a second core. Compiling and running release Python's lock; tracing does not."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax

Result = TypeVar("Result")


@contextlib.contextmanager
def meanwhile(work: Callable[[], Result]) -> Iterator[Future[Result]]:
    """Do `work` on another thread, with this one's settings, and wait for it at the end.

    An error in it is raised only by the future's `result`.
    """
    double, products = jax.enable_x64.value, jax.default_matmul_precision.value
    device = jax.default_device.value

    def alike() -> Result:
        with (
            jax.enable_x64(double),
            jax.default_matmul_precision(products),
            jax.default_device(device),
        ):
            return work()

    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(alike)
