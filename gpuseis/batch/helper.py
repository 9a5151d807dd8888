"""One worker process and no cluster, for little work. An input that crashes it still stops nothing else."""

import gc
import multiprocessing
import os
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any, Self

from gpuseis.batch.patience import GO_ON, LONE_TRIES, STALL_WAITS, patience_s
from gpuseis.batch.spawning import ENVIRONMENT, deaf_children, restored_environment, spare_pandas, without_main
from gpuseis.errors import DeviceError, WorkerError
from gpuseis.notice import Say, pass_on_compiling, when_compiling

COMPILES, DONE, RAISED = range(3)
_AHEAD: list[tuple[Any, Any]] = []


def start_ahead(module: str) -> None:
    """Let a helper import `module` on another core while this process plans. Unused, it ends with us."""
    if (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1) > 1:
        _AHEAD.append(_started(module))


def dismiss_ahead() -> None:
    while _AHEAD:
        process, _ = _AHEAD.pop()
        process.kill()
        process.join()


def _started(module: str | None) -> tuple[Any, Any]:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, module), daemon=True)
    with theirs, without_main(), restored_environment(), deaf_children():
        os.environ.update(ENVIRONMENT)
        process.start()
    return process, ours


class Helper:
    def __init__(self) -> None:
        self._closed = False

    def __enter__(self) -> Self:
        self._process, self._pipe = _AHEAD.pop() if _AHEAD else _started(None)
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        self._process.kill()  # which loses nothing, and spares Python's own slow farewell
        self._process.join()

    def run(
        self, work: Callable[[Any], Any], jobs: Iterable[Any], set_aside: Callable[[Any], Any], say: Say
    ) -> Iterator[list]:
        """Do the jobs in the helper process, and yield their results as `run_jobs` does."""
        for job in jobs:
            for _ in range(LONE_TRIES):
                with suppress(EOFError, ConnectionError):
                    yield [self._result(work, job, say)]
                    break
                if self._closed:
                    return
                self._process, self._pipe = _started(None)
            else:
                yield [set_aside(job)]

    def _result(self, work: Callable[[Any], Any], job: Any, say: Say) -> Any:
        self._pipe.send((work, job))
        while self._pipe.poll(max_s := STALL_WAITS * patience_s()):
            kind, value = self._pipe.recv()
            if kind == DONE:
                return value
            if kind == RAISED:
                raise DeviceError(f"no sound worker is left: {value}") if isinstance(value, WorkerError) else value
            pass_on_compiling(say)
        raise DeviceError(f"no worker has finished anything for {max_s:.0f} s; {GO_ON}")


def _serve(pipe: Any, module: str | None) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    when_compiling(lambda text: pipe.send((COMPILES, text)))
    gc.disable()  # while the first job imports, which makes many objects and no garbage
    spare_pandas()
    if "fork" in multiprocessing.get_all_start_methods():  # or a lock that Blosc makes would be reported as leaked
        multiprocessing.set_start_method("fork", force=True)
    with suppress(Exception):  # which the first job will meet again, and report
        import_module(module or __name__)
    with suppress(EOFError, ConnectionError):
        while True:
            request = pipe.recv_bytes()
            try:
                work, job = pickle.loads(request)
                answer = DONE, work(job)
            except Exception as error:
                answer = RAISED, error
            pipe.send(answer)
            if not gc.isenabled():
                gc.collect()
                gc.freeze()
                gc.enable()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
