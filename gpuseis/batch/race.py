"""For `auto`: begin on the CPU, try the GPU if the batch is long enough to bear that, and keep to the faster."""

import threading
import time
from collections import deque
from collections.abc import Callable
from statistics import median
from typing import TypeVar

from gpuseis.backend import Backend, get_backend
from gpuseis.batch.terms import current_terms

Result = TypeVar("Result")
RISKED_SHARE = 0.05  # of a worker's time in a batch, that it may spend on a GPU which then proves no faster
LOAD_S = 5  # to import CuPy and to load compiled kernels; an estimate
WARM_JOBS = 1  # in which a device still loads code, and which are not counted
TIMED_JOBS = 2  # few, as each is done on both devices
RECENT_JOBS = 9  # whose median is taken for the length of a job


class Race:
    """One worker's choice of device. All of a GPU's workers race at about the same time, so they time it as shared."""

    def __init__(self) -> None:
        self._cpu_s = deque[float](maxlen=RECENT_JOBS + WARM_JOBS)
        self._both_s = list[tuple[float, float]]()  # on the GPU, and on the CPU
        self._winner: str | None = None
        self._lock = threading.Lock()

    def run(
        self, ready_gpu: Callable[[float], Backend | None], work: Callable[[Backend], Result]
    ) -> tuple[Result, str]:
        """Do the work. Returns its result, and once a report of the timings.

        `ready_gpu` is told how many seconds may be risked. It gives the GPU, or None if that is not to be had for them.
        """
        cpu, risked_s = get_backend("cpu"), self._risked_s()
        may_try = self._winner == "GPU" or (self._winner is None and risked_s >= LOAD_S)
        gpu = ready_gpu(risked_s) if may_try else None
        result, seconds = _timed(work, gpu or cpu)
        if gpu is None:
            with self._lock:
                self._cpu_s.append(seconds)
        if gpu is None or self._winner:
            return result, ""
        return result, self._judge(seconds, _timed(work, cpu)[1], risked_s)

    def _risked_s(self) -> float:
        with self._lock:
            recent_s = [*self._cpu_s][WARM_JOBS:]
        terms = current_terms()
        return RISKED_SHARE * median(recent_s) * terms.jobs / terms.threads if recent_s else 0.0

    def _judge(self, gpu_s: float, cpu_s: float, risked_s: float) -> str:
        with self._lock:
            self._both_s.append((gpu_s, cpu_s))
            is_overspent = sum(spent_s for spent_s, _ in self._both_s) > risked_s
            if self._winner or (len(self._both_s) < WARM_JOBS + TIMED_JOBS and not is_overspent):
                return ""
            counted = self._both_s[WARM_JOBS:] or self._both_s
            gpu_s, cpu_s = (sum(seconds) / len(counted) for seconds in zip(*counted, strict=True))
            self._winner = "GPU" if gpu_s < cpu_s else "CPU"
        return f"a job took {gpu_s:.2f} s on the GPU and {cpu_s:.2f} s on the CPU, so the {self._winner} is used"


def _timed(work: Callable[[Backend], Result], backend: Backend) -> tuple[Result, float]:
    began = time.perf_counter()
    return work(backend), time.perf_counter() - began
