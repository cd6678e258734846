"""Running tasks on a Dask cluster."""

import contextlib
import itertools
import logging
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from jaxcp.errors import InputError
from jaxcp.study import payload
from jaxcp.study.batches import Devices
from jaxcp.study.chunk import Chunk, Task
from jaxcp.study.config import Study
from jaxcp.text import printable

Plan = Callable[[Devices, int], Iterator[Task]]
"""The tasks, given one worker's devices and the number of workers."""

_POLL_SECONDS = 1
_LEAST_ANSWER_SECONDS = 10  # that a scheduler gets, however short `wait_seconds` is
_CLOSING_SECONDS = 5
_RESUME = "Finished chunks are kept, so run the same command again to resume"
_KILLED = (
    "one chunk killed several workers. If they ran out of memory, lower compute.batch or "
    "compute.memory_mb; if their jobs met a time limit, lower compute.batch and "
    "compute.save_seconds, or ask for longer jobs"
)
_log = logging.getLogger(__name__)


def run(study: Study, plan: Plan, address: str) -> Iterator[Chunk]:
    """Chunks in the order that they finish. Dask reruns those of a worker that dies."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install distributed") from None
    where = f"scheduler {printable(address)}"
    _check_address(address, where)
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{where}: cannot connect: {error}") from error
    lost = CancelledError, OSError, getattr(distributed.client, "ClosedClientError", OSError)
    try:
        yield from _Session(client, study.compute.wait_seconds).chunks(study, plan)
    except (InputError, ImportError, distributed.KilledWorker, RuntimeError, *lost) as error:
        if isinstance(error, InputError):
            cause = str(error)
        elif isinstance(error, ImportError):
            cause = payload.cannot_import(error)
        elif isinstance(error, distributed.KilledWorker):
            cause = _KILLED
        elif isinstance(error, lost):
            cause = f"the connection to it was lost ({type(error).__name__})"
        else:  # such as XLA's own, from a worker
            first_line = str(error).strip().partition("\n")[0]
            cause = f"the cluster failed ({printable(first_line)})"
        raise InputError(f"{where}: {cause}. {_RESUME}") from error
    finally:
        with contextlib.suppress(*lost):
            client.close(timeout=_CLOSING_SECONDS)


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


class _Session:
    """A client, of which no call waits for ever. `patience` is in seconds."""

    def __init__(self, client: Any, patience: float) -> None:
        self.client, self.patience = client, patience
        self.answer_seconds = max(patience, _LEAST_ANSWER_SECONDS)
        self.running: dict[Any, Any] = {}  # each future's argument
        self.threads = 0
        self.deadline: float | None = None  # at which to give up on having a worker
        self.fetch_seconds = _POLL_SECONDS

    def chunks(self, study: Study, plan: Plan) -> Iterator[Chunk]:
        """Keep two tasks in flight for each worker thread, however many join or leave."""
        self.check_workers(study)
        self.submit(Devices.local, None)
        while not (answers := list(self.poll())):
            pass
        tasks, rests = plan(answers[0][1], max(self.threads, 1)), deque[Task]()
        while True:
            waiting = itertools.chain((rests.popleft() for _ in range(len(rests))), tasks)
            room = 2 * max(self.threads, 1) - len(self.running)
            for task in itertools.islice(waiting, max(room, 0)):
                self.submit(Task.run, task)
            if not self.running:
                return
            for task, chunk in self.poll():
                rests.extend(filter(None, [task.after(chunk)]))
                yield chunk

    def check_workers(self, study: Study) -> None:
        """Of those that are there now. One that joins later is checked by its first task."""
        work = payload.pack(len, [model for cell in study.cells for model in cell.models])
        self.count_threads()
        try:
            answers = self.client.run(
                pickle.loads, work, on_error="return", callback_timeout=self.answer_seconds
            )
        except TimeoutError:  # a worker may be slow to import JAX, and its task will check it
            return
        for worker, answer in answers.items():
            if isinstance(answer, InputError):
                raise InputError(f"{worker}: {answer}")
            if isinstance(answer, ImportError):
                raise InputError(f"{worker}: {payload.cannot_import(answer)}")

    def submit(self, function: Callable[[Any], Any], argument: Any) -> None:
        import dask

        work = payload.pack(function, argument)
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "4GB"}):  # data
            self.running[self.client.submit(pickle.loads, work, pure=False)] = argument

    def poll(self) -> Iterator[tuple[Any, Any]]:
        """The argument and the result of whatever has finished, after a short wait."""
        from distributed import wait

        self.count_threads()
        self.count_down()
        try:
            with self.client.as_current():
                done, _ = wait(list(self.running), _POLL_SECONDS, return_when="FIRST_COMPLETED")
        except TimeoutError:
            return
        for future in sorted(done, key=lambda future: future.status != "finished"):
            try:
                result = future.result(self.fetch_seconds)
            except TimeoutError:  # its worker has just died, or the network is slow
                self.fetch_seconds *= 2
                return
            yield self.running.pop(future), result

    def count_threads(self) -> None:
        """Those that can work. A worker that is short of memory pauses, perhaps for ever.

        `Client.scheduler_info` would wait without a limit, and hides a failure behind an old or
        empty answer.
        """
        scheduler = self.client.scheduler
        if scheduler is None or self.client.status != "running":
            raise ConnectionError
        try:
            identity = self.client.sync(
                scheduler.identity, n_workers=-1, callback_timeout=self.answer_seconds
            )
        except TimeoutError:
            raise InputError(
                f"it has not answered for {self.answer_seconds:g} s (compute.wait_seconds)"
            ) from None
        self.threads = sum(
            worker["nthreads"]
            for worker in identity["workers"].values()
            if worker["status"] == "running"
            or worker["metrics"].get("task_counts", {}).get("executing")
        )

    def count_down(self) -> None:
        if self.threads:
            self.deadline = None
        elif self.deadline is None:
            _log.warning(f"no worker is running; waiting up to {self.patience:g} s for one")
            self.deadline = time.monotonic() + self.patience
        elif time.monotonic() > self.deadline:
            raise InputError(
                f"no worker has been running for {self.patience:g} s (compute.wait_seconds)"
            )
