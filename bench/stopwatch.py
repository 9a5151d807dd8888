"""Time the stages of a reading."""

import time


class Stopwatch:
    """Is told of each stage as it ends. It first waits for a GPU `backend` to finish."""

    def __init__(self, backend=None):
        self.seconds, self._backend, self._last = {}, backend, time.perf_counter()

    def __call__(self, stage):
        if self._backend and self._backend.name == "cuda":
            self._backend.xp.cuda.get_current_stream().synchronize()
        self._last, last = time.perf_counter(), self._last
        self.seconds[stage] = self.seconds.get(stage, 0) + self._last - last
