"""Running tasks on a Dask cluster."""

import itertools
import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from jaxcp.errors import InputError
from jaxcp.study.chunk import Chunk, Task
from jaxcp.text import printable

_POLL_SECONDS = 2
_log = logging.getLogger(__name__)


def run_tasks(tasks: Iterator[Task], address: str) -> Iterator[Chunk]:
    """Chunks in the order that they finish. Dask reruns those of a worker that dies."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'jaxcp[cluster]'") from None
    where = f"scheduler {printable(address)}"
    _check_address(address, where)
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{where}: cannot connect: {error}") from error
    with client:
        try:
            yield from _stream(client, tasks)
        except distributed.KilledWorker as error:
            raise InputError(
                f"{where}: one chunk killed several workers; lower compute.memory_mb and run again"
            ) from error
        except (CancelledError, OSError, RuntimeError) as error:
            raise InputError(
                f"{where}: the cluster failed ({printable(str(error)):.300}); "
                "finished chunks are kept, so run again to resume"
            ) from error


def _check_address(address: str, where: str) -> None:
    """A client that fails for one of these reasons hangs the interpreter as it exits."""
    from distributed import Security, comm

    try:
        if not 0 < comm.get_address_host_port(address)[1] < 2**16:
            raise ValueError("no such port")
    except ValueError as error:
        raise InputError(f"{where}: expected an address like tcp://host:8786") from error
    encrypted = address.startswith(("tls://", "wss://"))
    if encrypted and Security().get_connection_args("client")["ssl_context"] is None:
        raise InputError(f"{where}: Dask's configuration names no TLS certificates")


def _stream(client: Any, tasks: Iterator[Task]) -> Iterator[Chunk]:
    """Keep two tasks in flight for each worker thread, however many join or leave."""
    from distributed import wait

    if not client.nthreads():
        _log.warning("the scheduler has no workers yet; waiting for one")
    running: set[Any] = set()
    while True:
        room = 2 * max(sum(client.nthreads().values()), 1) - len(running)
        batch = itertools.islice(tasks, max(room, 0))
        running |= {client.submit(task.run, pure=False) for task in batch}
        if not running:
            return
        try:
            with client.as_current():
                done, running = wait(running, _POLL_SECONDS, return_when="FIRST_COMPLETED")
        except TimeoutError:
            continue
        for future in sorted(done, key=lambda future: future.status != "finished"):
            yield future.result()
