"""How long a batch waits, and how often it tries."""

import math
import os
from contextlib import suppress

from gpuseis.errors import InputError

LONE_TRIES = (False, True)  # for a job that was about when a worker died: whether each try shuns the GPU
POLL_S = 1.0  # between checks that the workers are still there
WAIT_FOR_WORKERS_S = 600  # a batch queue may well take this long to start new ones
STALL_WAITS = 3  # times as long with workers and no result: far more than the first compile and the largest scan
ANSWER_S = 120  # for the scheduler to answer a question
GO_ON = "what was finished is safe, and the same command goes on"


def patience_s() -> float:
    text = os.environ.get("GPUSEIS_WAIT_S", str(WAIT_FOR_WORKERS_S))
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise InputError(f"GPUSEIS_WAIT_S={text!r} should be a number of seconds")
