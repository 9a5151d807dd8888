"""What any worker process of ours is started with."""

import os
import signal
import sys
import types
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker

ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    # Memory that a sheet frees is kept for the next one: asking the system for it again costs a tenth of the time.
    "MALLOC_TRIM_THRESHOLD_": str(2**29),
    "MALLOC_MMAP_THRESHOLD_": str(2**27),
}


@contextmanager
def without_main() -> Iterator[None]:
    """A spawned worker runs its parent's script again, which would start the batch anew. Ours need nothing from it."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextmanager
def own_environment() -> Iterator[None]:
    """Workers' variables are set in our own process, and Dask leaves them there."""
    before = dict(os.environ)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


@contextmanager
def deaf_children() -> Iterator[None]:
    """Ctrl-C reaches every process of a terminal. Workers started here never hear it, and the client stops them."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # now, as starting it lifts the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
