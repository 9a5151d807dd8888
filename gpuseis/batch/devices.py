"""Give a worker its device, and do on the CPU whatever its GPU cannot."""

import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import TypeVar

from gpuseis.backend import Backend, get_backend
from gpuseis.backend.gpus import Gpu, list_gpus
from gpuseis.batch.checks import fault_of, known_fault
from gpuseis.batch.parity import Check, compare_spectra
from gpuseis.batch.placement import check_device
from gpuseis.batch.race import RISKED_SHARE, Race
from gpuseis.batch.slots import SPARE, WorkerSlot, take_slot
from gpuseis.batch.terms import current_terms
from gpuseis.errors import DeviceError, GpuseisError, SheetError, WorkerError

Result = TypeVar("Result")

FELL_BACK = "cpu (the GPU ran out of memory)"
SECOND_OPINION = "cpu (the GPU could not read it)"
FAULTED = "cpu (the GPU faulted)"
CHECK_S = 150  # for a node's first check, which compiles everything; an estimate
MPS_BUSY = "MpsServerNotReady"  # CUDA's error while MPS starts, or recovers from a fault


class _Process:
    """This process's dealings with its GPU."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.backend: Backend | None = None  # once it has been used
        self.is_lost = False  # after a fault, CUDA refuses a process everything until it ends
        self.passed = set[Check]()
        self.races = dict[Check, Race]()


_PROCESS = _Process()


def on_chosen_device(
    device: str, work: Callable[[Backend], Result], check: Check = compare_spectra
) -> tuple[Result, str]:
    """Do a job's work on the device that was asked for. For "auto", also returns a report of any timing of both."""
    if device != "auto":
        return work(worker_backend(device, check)), ""
    return _PROCESS.races.setdefault(check, Race()).run(partial(_gpu_for_race, check), work)


def worker_backend(device: str, check: Check = compare_spectra) -> Backend:
    """The backend for this process. "auto" is a GPU if one has room; a GPU that fails the `check` is an error."""
    check_device(device)
    seat = _seat(device) if device != "cpu" else None
    return (seat and _checked(*seat, check, wait=True)) or get_backend("cpu")


def _gpu_for_race(check: Check, risked_s: float) -> Backend | None:
    if (seat := _seat("auto")) is None:
        return None
    gpu, slot = seat
    # One worker checks while the GPU's others read on, so they share the cost; but the batch must outlast the check.
    bearers = min(slot.sharers, current_terms().threads, 1 / RISKED_SHARE)
    if risked_s * bearers < CHECK_S and check not in _PROCESS.passed and known_fault(gpu, check) is None:
        return None
    return _checked(gpu, slot, check, wait=False)


def _seat(device: str) -> tuple[Gpu, WorkerSlot] | None:
    if SPARE in os.environ or _PROCESS.is_lost:
        return None
    with _PROCESS.lock:
        return _taken_seat(device)


@cache
def _taken_seat(device: str) -> tuple[Gpu, WorkerSlot] | None:
    try:
        gpus = list_gpus()
    except DeviceError as error:
        _PROCESS.is_lost = MPS_BUSY in str(error)
        if device == "cuda" and not _PROCESS.is_lost:
            raise WorkerError(f"no usable GPU: {error}") from None
        return None
    slot = take_slot(device == "cuda") if _is_worker() else WorkerSlot(0, 1)
    return slot and (gpus[slot.gpu], slot)


def _is_worker() -> bool:
    with suppress(KeyError, ValueError):
        return bool(sys.modules["distributed"].get_worker())
    return False


def backend_for_slot(slot: WorkerSlot) -> Backend:
    backend = get_backend(f"cuda:{slot.gpu}" if slot.gpu else "cuda")
    backend.use(1 / slot.sharers)
    return backend


def _checked(gpu: Gpu, slot: WorkerSlot, check: Check, wait: bool) -> Backend | None:
    try:
        backend = _PROCESS.backend = backend_for_slot(slot)
    except RuntimeError:  # CUDA's own: under MPS, the fault of another worker reaches this one too
        _PROCESS.is_lost = True
        return None
    if check not in _PROCESS.passed:
        fault = fault_of(backend, gpu, check, wait)
        if fault is None:
            return None
        if fault:
            raise WorkerError(f"{gpu} failed its check against the CPU ({fault}); use --device cpu")
        _PROCESS.passed.add(check)
    return backend


def has_lost_gpu(ask_it: bool = False) -> bool:
    """Whether only a restart can give this process its GPU again. An idle one learns of a fault if we `ask_it`."""
    if ask_it and _PROCESS.backend and not _PROCESS.backend.answers():
        _PROCESS.is_lost = True
    return _PROCESS.is_lost


def with_cpu_fallback(backend: Backend, work: Callable[[Backend], Result]) -> tuple[Result, str]:
    """Do the work, on the CPU if the GPU fails at it in any way. Also returns where it ran, for the archive.

    So an input is blamed only if the CPU fails on it too.
    """
    if backend.name == "cpu":
        return work(backend), backend.name
    where = FAULTED
    try:
        if not current_terms().shuns_gpu:
            return work(backend), backend.name
    except Exception as error:
        if backend.out_of_memory(error):
            where = FELL_BACK
        elif backend.is_device_fault(error):
            _PROCESS.is_lost = True
        elif isinstance(error, SheetError) or not isinstance(error, GpuseisError | MemoryError):
            where = SECOND_OPINION
        else:
            raise
    return work(get_backend("cpu")), where
