"""One worker process and no cluster, for little work. An input that crashes it still stops nothing else."""

import gc
import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, wait
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpuseis.batch.patience import GO_ON, LONE_TRIES, POLL_S, STALL_WAITS, patience_s
from gpuseis.batch.spawning import ENVIRONMENT, restored_environment, sigint_blocked, spare_pandas, without_main
from gpuseis.errors import DeviceError
from gpuseis.notice import Say, pass_on_compiling, when_compiling

if TYPE_CHECKING:  # the helper is started before this process loads NumPy
    from gpuseis.batch.attempt import Answer, Order
    from gpuseis.batch.terms import Terms

_AHEAD: list["Helper"] = []


@contextmanager
def started_ahead(module: str) -> Iterator[None]:
    """Let a helper import `module` on another core while this process plans."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        if cores > 1:
            _AHEAD.append(Helper(module))
        yield
    finally:
        dismiss_ahead()


def dismiss_ahead() -> None:
    while _AHEAD:
        _AHEAD.pop().close()


def take_helper() -> "Helper":
    return _AHEAD.pop() if _AHEAD else Helper()


class Helper:
    def __init__(self, module: str = __name__) -> None:
        self._is_closed = False
        self._start(module)

    def _start(self, module: str = __name__) -> None:
        context, others = multiprocessing.get_context("spawn"), multiprocessing.active_children()
        with without_main(), restored_environment(), sigint_blocked():
            os.environ.update(ENVIRONMENT)
            self._compiles = context.RawValue("b")
            self._pool = ProcessPoolExecutor(1, context, _prepare, (self._compiles,))
            self._pool.submit(_load, module)
        self._processes = {*multiprocessing.active_children()} - {*others}

    def _stop(self) -> None:
        for process in self._processes:
            process.kill()  # which loses nothing, and spares Python's own slow farewell
        self._pool.shutdown()

    def _restart(self) -> None:
        self._stop()
        if self._is_closed:
            raise DeviceError(f"the batch was stopped; {GO_ON}")
        self._start()

    def close(self) -> None:
        self._is_closed = True
        self._stop()

    def run(
        self, order: "Order", jobs: Iterable[Any], terms: "Terms", set_aside: Callable[[Any], Any], say: Say
    ) -> Iterator[list]:
        """Do the jobs in the helper process, and yield their results as `run_jobs` does."""
        from gpuseis.batch.restarts import Restarts

        restarts, lost_gpu = Restarts(), False
        for job in jobs:
            if lost_gpu and restarts.is_allowed:
                with restarts.restarting():
                    self._restart()
            for shuns_gpu in LONE_TRIES:
                try:
                    answer = self._answer(order, job, terms._replace(shuns_gpu=shuns_gpu), say)
                except BrokenExecutor:
                    self._restart()
                    continue
                if answer.unfit:
                    raise DeviceError(f"no sound worker is left: {answer.unfit}")
                lost_gpu = answer.lost_gpu
                yield [answer.result]
                break
            else:
                yield [set_aside(job)]

    def _answer(self, order: "Order", job: Any, terms: "Terms", say: Say) -> "Answer":
        future, began = self._pool.submit(_attempt, order, job, terms), time.monotonic()
        while True:
            is_done = wait([future], POLL_S).done
            if self._compiles.value:
                pass_on_compiling(say)
            if is_done:
                return future.result()
            if time.monotonic() - began > (max_s := STALL_WAITS * patience_s()):
                raise DeviceError(f"no worker has finished anything for {max_s:.0f} s; {GO_ON}")


def _prepare(compiles: Any) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    when_compiling(lambda _: setattr(compiles, "value", True))
    gc.disable()  # while the first job imports, which makes many objects and no garbage
    spare_pandas()
    if "fork" in multiprocessing.get_all_start_methods():  # or a lock that Blosc makes would be reported as leaked
        multiprocessing.set_start_method("fork", force=True)


def _load(module: str) -> None:
    with suppress(Exception):  # which the first job will meet again, and report
        import_module(module)


def _attempt(order: "Order", job: Any, terms: "Terms") -> "Answer":
    from gpuseis.batch.attempt import attempt

    answer = attempt(order, job, terms)
    if not gc.isenabled():
        gc.freeze()
        gc.enable()
    return answer


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
