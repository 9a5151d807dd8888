"""The interface that both devices implement."""

from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numpy as np

DeviceArray = Any  # a NumPy array on the cpu backend, a CuPy array on the cuda backend

LANCZOS_LOBES = 4
# A stroke ends where it falls to this share of the darkest ink nearby, so that faint flanks survive beside dark peaks.
EDGE_SHARE = 0.45


class RunArrays(NamedTuple):
    """Unbroken runs of ink down each column of the level sheet, ordered by column and then from the top."""

    first: np.ndarray  # int32, a column's first run, with one more entry at the end
    top_px: np.ndarray  # float32 sub-pixel edges
    bottom_px: np.ndarray
    mass: np.ndarray  # float32, summed ink
    peak: np.ndarray  # float32, darkest ink
    label: np.ndarray  # int32, shared by the runs of one 8-connected blob


class Backend(Protocol):
    """Array work on one device. Images are uint8, and ink is bright once flattened."""

    name: str
    xp: ModuleType
    fft: ModuleType

    def __hash__(self) -> int:
        """So that what is kept on its device can be cached."""

    def upload(self, array: np.ndarray) -> DeviceArray:
        """Copy to the device."""

    def download(self, array: DeviceArray) -> np.ndarray:
        """Copy to the host."""

    def decode(self, data: bytes) -> DeviceArray | None:
        """Decode an 8-bit image file straight to grey on the device, or None to leave it to the host."""

    def out_of_memory(self, error: BaseException) -> bool:
        """Whether `error` means that the device is full. If so, cached memory is given back."""

    def is_own_fault(self, error: BaseException) -> bool:
        """Whether `error` comes from the device, its driver or its libraries, and so says nothing of the input."""

    def shrink(self, image: DeviceArray, factor: int) -> DeviceArray:
        """Mean of each whole `factor` by `factor` block."""

    def flatten(self, image: DeviceArray, paper: np.ndarray, block_px: int, dark_ink: bool) -> DeviceArray:
        """Contrast against the `paper` level, which is given once a block and interpolated; never below zero."""

    def otsu(self, image: DeviceArray) -> int:
        """Otsu's threshold: ink is what lies above it."""

    def hough(self, mask: DeviceArray, shifts: np.ndarray, bins: int) -> DeviceArray:
        """Votes (angles, bins): each set pixel of `mask` votes for its row plus shifts[angle, column]."""

    def shear(self, image: DeviceArray, shifts: np.ndarray, width: int) -> DeviceArray:
        """Slide each row to the right by its int32 shift, in 256ths of a pixel, into rows of `width`; it must fit."""

    def transpose(self, image: DeviceArray) -> DeviceArray:
        """A contiguous transposed copy."""

    def smooth(self, image: DeviceArray) -> DeviceArray:
        """The 3 by 3 binomial filter."""

    def runs(self, columns: DeviceArray, floor: float, reach_px: int) -> RunArrays:
        """Runs along each row of `columns` (a transposed sheet), labelled, on the host.

        A pixel is ink when it is above `floor` and above EDGE_SHARE of the maximum within `reach_px`.
        """

    def thin(self, mask: DeviceArray) -> DeviceArray:
        """The skeleton of a boolean image, a pixel wide and 8-connected."""

    def lanczos(self, values: DeviceArray, positions: DeviceArray) -> DeviceArray:
        """Lanczos interpolation of float32 `values` at float64 `positions`; the ends are repeated."""

    def welch(self, batch: DeviceArray, rate_hz: float, window: np.ndarray, step: int, detrend: str) -> DeviceArray:
        """One-sided Welch density of each row, with a "constant" or "linear" trend removed from each segment."""
