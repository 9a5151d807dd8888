"""When to restart workers that have lost their GPU. Until then they read on the CPU."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from gpuseis.batch.race import LOAD_S

MAY_RESTART = "GPUSEIS_MAY_RESTART"  # set for workers that hold nothing but our jobs; no other is ever restarted
RESTARTING_SHARE = 0.1  # of a batch's time at most, so that a GPU which faults again and again cannot halt it


class Restarts:
    def __init__(self) -> None:
        self._next_s = -math.inf

    @property
    def is_allowed(self) -> bool:
        return time.monotonic() >= self._next_s

    @contextmanager
    def restarting(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        self._next_s = began + (time.monotonic() - began + LOAD_S) / RESTARTING_SHARE
