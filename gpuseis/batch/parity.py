"""What it means for a GPU to agree with the CPU, and the check that suits work with no check of its own."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuseis.backend import Backend, get_backend

MAX_HOURS_DB = 0.05  # far above float32's rounding, and far below anything that a spectrum is read to


class Difference(NamedTuple):
    name: str
    value: float
    limit: float

    @property
    def allowed(self) -> bool:
        return self.value <= self.limit


Check = Callable[[Backend], list[Difference]]  # does the same small work on a GPU and on the CPU


def compare_spectra(device: Backend) -> list[Difference]:
    """Compare the device's spectra with the CPU's, on a few hours of noise."""
    from gpuseis.spectra.hours import count_spectra

    counts = list(np.random.default_rng(0).normal(0, 1000, (3, 3600)) + np.arange(3600))
    cpu, gpu = (count_spectra(backend, counts, 1.0) for backend in (get_backend("cpu"), device))
    return [Difference("hours_db", float(np.abs(10 * np.log10(gpu / cpu)).max()), MAX_HOURS_DB)]
