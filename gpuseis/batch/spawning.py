"""What any worker process of ours is started with."""

import os
import signal
import sys
import types
from collections.abc import Iterator
from contextlib import contextmanager

ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    # Memory that a sheet frees is kept for the next one: asking the system for it again costs a tenth of the time.
    "MALLOC_TRIM_THRESHOLD_": str(2**29),
    "MALLOC_MMAP_THRESHOLD_": str(2**27),
}


@contextmanager
def without_main() -> Iterator[None]:
    """Hide the main script from spawned workers, which would otherwise run it and start the batch anew."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextmanager
def restored_environment() -> Iterator[None]:
    """Restore our environment variables afterwards: Dask sets the workers' in our own process and leaves them."""
    before = dict(os.environ)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


@contextmanager
def sigint_blocked() -> Iterator[None]:
    """Start workers with Ctrl-C blocked. It reaches every process of a terminal, and the client is to stop them."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # now, as starting it lifts the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def spare_pandas() -> None:
    """Keep Arrow from importing pandas, which it does only to ask whether a list is one of pandas' arrays.

    Arrow remembers the failure, but still imports pandas when that is really wanted. Only our own processes do this.
    """
    import pyarrow

    def refuse(name: str, *_: object) -> None:
        if name == "pandas":
            raise ImportError(name)

    sys.meta_path.insert(0, finder := types.SimpleNamespace(find_spec=refuse))  # type: ignore[arg-type]
    try:
        pyarrow.array([0])
    finally:
        sys.meta_path.remove(finder)  # type: ignore[arg-type]
