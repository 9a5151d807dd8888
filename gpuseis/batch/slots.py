"""Share a node's GPUs out among its workers, however they were started: each takes a slot, and the rest use the CPU."""

import os
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import locket

from gpuseis.backend.gpus import Gpu, list_gpus
from gpuseis.errors import InputError

SLOT_BYTES = 2.5 * 2**30  # a full sheet's arrays at 400 dpi, with room to spare, and a process's own context
MAX_SLOTS = 48  # clients that MPS serves on one GPU
SPARE = "GPUSEIS_SPARE_WORKER"  # set for a worker of our own cluster for which no GPU has room


class WorkerSlot(NamedTuple):
    gpu: int
    sharers: int  # workers that may be on this GPU at once
    lock: Any = None  # the system's, which goes with its process


def slots_of(gpu: Gpu) -> int:
    if not (text := os.environ.get("GPUSEIS_GPU_WORKERS")):
        return int(min(max(gpu.memory // SLOT_BYTES, 1), MAX_SLOTS))
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"GPUSEIS_GPU_WORKERS={text!r} should be a number of workers for each GPU")
    return int(text)


def slots_in_turn(gpus: list[Gpu]) -> list[tuple[int, int]]:
    """The number of each slot and the index of its GPU, in the order that keeps the GPUs evenly loaded."""
    return sorted((number, index) for index, gpu in enumerate(gpus) for number in range(slots_of(gpu)))


def node_lock(name: str, timeout_s: float) -> Any:
    """A named lock, which is this user's on this node."""
    user = os.getuid() if hasattr(os, "getuid") else ""
    return locket.lock_file(Path(tempfile.gettempdir(), f"gpuseis-{user}-{name}"), timeout=timeout_s)


@cache
def take_slot(insist: bool) -> WorkerSlot | None:
    """Take a slot for this process on the GPU with the fewest workers.

    If all are full, one that `insists` squeezes in.
    """
    gpus = list_gpus()
    if "dask_cuda.initialize" in sys.modules:  # which has put this worker's own GPU first
        gpus = gpus[:1]
    for number, index in slots_in_turn(gpus):
        lock = node_lock(f"{gpus[index].uuid}-{number}", 0)
        with suppress(locket.LockError, OSError):
            lock.acquire()
            return WorkerSlot(index, _sharers(gpus[index]), lock)
    index = os.getpid() % len(gpus)
    return WorkerSlot(index, _sharers(gpus[index])) if insist else None


def _sharers(gpu: Gpu) -> int:
    return min(slots_of(gpu), os.cpu_count() or 1)
