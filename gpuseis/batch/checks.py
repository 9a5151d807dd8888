"""Make a GPU prove itself before it is trusted with work: once for each GPU and version, and not for each worker."""

import time
from contextlib import ExitStack, suppress

import locket
import psutil

from gpuseis.backend import Backend
from gpuseis.backend.gpus import Gpu
from gpuseis.backend.kept import keep, recall
from gpuseis.batch.parity import Check, Difference
from gpuseis.batch.slots import node_lock
from gpuseis.files import describe

CHECK_WAIT_S = 600  # within which another worker has compiled the kernels and finished the check


def _name(gpu: Gpu, check: Check) -> str:
    return f"{gpu.uuid}-{gpu.driver}-{check.__name__}"


def known_fault(gpu: Gpu, check: Check) -> str | None:
    """What a check has found wrong with a GPU: "" if nothing, and None if it is still to be made.

    A failure may have a cause that passes, so it holds only for the workers that were running at the time.
    """
    verdict = recall(_name(gpu, check))
    if verdict is None or (verdict["fault"] and verdict["time_s"] < psutil.Process().create_time()):
        return None
    return verdict["fault"]


def check_gpu(backend: Backend, gpu: Gpu, check: Check) -> tuple[list[Difference], str]:
    """Compare a GPU with the CPU now, and keep the verdict. Returns the differences, and the fault if there is one."""
    try:
        backend.compile_kernels()
        found = check(backend)
        fault = "; ".join(f"{one.name} differs by {one.value:.3g}" for one in found if not one.allowed)
    except Exception as error:  # whatever it is, this GPU has not shown that it can be trusted
        found, fault = [], describe(error)
    keep(_name(gpu, check), {"fault": fault, "time_s": time.time()})
    return found, fault


def fault_of(backend: Backend, gpu: Gpu, check: Check, wait: bool) -> str | None:
    """As `known_fault`, but the first worker to ask makes the check. The others `wait` for it, or get None."""
    if (fault := known_fault(gpu, check)) is not None:
        return fault
    with ExitStack() as stack:
        try:
            with suppress(OSError):  # with nowhere to lock, each worker checks for itself
                stack.enter_context(node_lock(f"{gpu.uuid}-check", CHECK_WAIT_S if wait else 0))
        except locket.LockError:
            if not wait:
                return None
        fault = known_fault(gpu, check)
        return check_gpu(backend, gpu, check)[1] if fault is None else fault
