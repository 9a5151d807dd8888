"""For `auto`: time a worker's first jobs on both devices, and keep to the faster."""

import threading
import time
from collections.abc import Callable
from typing import TypeVar

from gpuseis.backend import Backend, get_backend

Result = TypeVar("Result")
WARM_JOBS = 1  # in which both devices still load code, and which are not counted
TIMED_JOBS = 2  # few, as each is done twice


class Race:
    """Times the first jobs on both devices, then keeps the faster. All workers do so at once, sharing the GPU."""

    def __init__(self) -> None:
        self._seconds, self._lock = list[tuple[float, float]](), threading.Lock()

    def run(self, gpu: Backend, work: Callable[[Backend], Result]) -> tuple[Result, str]:
        """Do the work on both devices or on the faster. Returns its result, and once a report of the timings."""
        if len(self._seconds) >= WARM_JOBS + TIMED_JOBS:
            gpu_s, cpu_s = self._means_s()
            return work(gpu if gpu_s < cpu_s else get_backend("cpu")), ""
        began, result, between = time.perf_counter(), work(gpu), time.perf_counter()
        work(get_backend("cpu"))
        with self._lock:
            self._seconds.append((between - began, time.perf_counter() - between))
            if len(self._seconds) != WARM_JOBS + TIMED_JOBS:
                return result, ""
        gpu_s, cpu_s = self._means_s()
        kept = "GPU" if gpu_s < cpu_s else "CPU"
        return result, f"a sheet took {gpu_s:.2f} s on the GPU and {cpu_s:.2f} s on the CPU, so the {kept} is used"

    def _means_s(self) -> list[float]:
        return [sum(seconds) / TIMED_JOBS for seconds in zip(*self._seconds[WARM_JOBS:][:TIMED_JOBS], strict=True)]
