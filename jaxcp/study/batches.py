"""The local devices, and running a function on a batch of replicates with a share on each."""

import contextlib
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Int

from jaxcp.compiling.compiled import compiled
from jaxcp.model.arrays import full_products

_AXIS = "replicates"
_USABLE = 0.9  # of an accelerator's memory
_IF_UNKNOWN = 2 * 10**9  # bytes
# A core works through a batch in turn, so more would only outgrow its cache and delay saving.
_FOR_EACH_CORE = 8  # replicates


class Devices(NamedTuple):
    """Those of one process. `memory` is what one of them could hold, in bytes."""

    is_cpu: bool
    count: int  # type: ignore[assignment]
    memory: float

    @classmethod
    def local(cls, backend: str | None = None) -> "Devices":
        devices = jax.local_devices(backend=backend)
        if devices[0].platform == "cpu":
            return cls(True, len(devices), _host_memory())
        limits = [(device.memory_stats() or {}).get("bytes_limit") for device in devices]
        return cls(False, len(devices), _USABLE * min(limit or _IF_UNKNOWN for limit in limits))

    def holding(self, working_bytes: int) -> int:
        """How many replicates of this size fit together. Cores share half the host's memory."""
        if working_bytes > self.memory:
            return 0
        if not self.is_cpu:
            return self.count * int(self.memory // working_bytes)
        share = min(self.count / (os.cpu_count() or 1), 1)  # other workers may have the rest
        return max(int(share * self.memory / 2 // working_bytes), 1)

    @property
    def useful(self) -> float:
        """The size beyond which a batch gains little."""
        return _FOR_EACH_CORE * self.count if self.is_cpu else math.inf


def _host_memory() -> float:
    """The machine's, or a container's limit if that is less."""
    found = []
    with contextlib.suppress(AttributeError, OSError, ValueError):
        found.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(OSError, ValueError):
        found.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(found, default=4 * _IF_UNKNOWN)


class Layout(NamedTuple):
    """The devices that a batch is spread over, and its number of replicates."""

    mesh: Mesh
    size: int

    @classmethod
    def of(cls, replicates: int, most: int, backend: str | None = None) -> "Layout":
        """For that many `replicates`, in even batches of at `most` that size."""
        local = jax.local_devices(backend=backend)
        devices, share = divide(replicates, most, len(local))
        return cls(Mesh(np.array(local[:devices]), (_AXIS,)), devices * share)

    def split(self, replicates: range) -> list[range]:
        return [replicates[n : n + self.size] for n in range(0, len(replicates), self.size)]

    def numbers(self, replicates: range) -> Int[np.ndarray, " size"]:
        """A short batch is padded with its last replicate, so that nothing recompiles."""
        return np.pad(np.array(replicates, np.int32), (0, self.size - len(replicates)), "edge")


def divide(replicates: int, most: int, available: int) -> tuple[int, int]:
    """How many devices to use, and the share of each in a batch."""
    devices = min(replicates, most, available)
    batches = math.ceil(replicates / (most - most % devices))
    return devices, math.ceil(replicates / (batches * devices))


def sharded(function: Callable[..., Any], shared: Any, mesh: Mesh, *each: Any) -> Any:
    """`function(shared, *one)` under `vmap` over `each`, with an equal share on each device."""
    arrays, rest = eqx.partition(shared, eqx.is_array)

    def share(arrays: Any, each: tuple) -> Any:
        return jax.vmap(lambda one: function(eqx.combine(arrays, rest), *one))(each)

    whole, split = PartitionSpec(), PartitionSpec(_AXIS)
    with full_products():
        return jax.shard_map(
            share, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False
        )(arrays, each)


run_batch = compiled(sharded)


def rows_of(batch: Any, count: int) -> list[Any]:
    """The first `count` members of a batch of results, in NumPy."""
    leaves, tree = jax.tree.flatten(jax.device_get(batch))
    return [jax.tree.unflatten(tree, [leaf[row] for leaf in leaves]) for row in range(count)]
