"""The interface that both devices implement."""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numpy as np

DeviceArray = Any  # a NumPy array on the cpu backend, a CuPy array on the cuda backend

# A stroke ends where it falls to this share of the darkest ink nearby, so that faint flanks survive beside dark peaks.
EDGE_TWENTIETHS = 9
EDGE_SHARE = EDGE_TWENTIETHS / 20


class RunArrays(NamedTuple):
    """Unbroken runs of ink down each column of the level sheet, ordered by column and then from the top."""

    first: DeviceArray  # int32, a column's first run, with one more entry at the end
    top_px: DeviceArray  # float32 sub-pixel edges
    bottom_px: DeviceArray
    mass: DeviceArray  # float32, summed ink
    peak: DeviceArray  # float32, darkest ink
    label: DeviceArray  # int32, shared by the runs of one 8-connected blob
    labels: int  # more than the largest


def gaussian_weights(sigma_px: float) -> np.ndarray:
    reach = int(3 * sigma_px) + 1 if sigma_px else 0
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / (sigma_px or 1)) ** 2)
    return weights / weights.sum()


def in_256ths(weights: np.ndarray) -> np.ndarray:
    """Whole weights that add up to 256, by which either device filters bytes to the very same."""
    return np.diff(np.round(256 * np.cumsum(weights) / weights.sum()), prepend=0).astype(np.uint16)


class Backend(Protocol):
    """Array work on one device. Images are uint8, and ink is bright once flattened."""

    name: str
    xp: ModuleType
    fft: ModuleType

    def __hash__(self) -> int:
        """Hash the backend, so that what is kept on its device can be cached."""

    def use(self, memory_share: float = 1.0) -> None:
        """Give this thread the device and a stream of its own, and keep this process within a share of its memory."""

    def compile_kernels(self) -> None:
        """Compile all that a GPU will launch, on every core, so that no sheet waits for it."""

    def answers(self) -> bool:
        """Whether the device still serves this process."""

    def aligned(self, shape: tuple[int, ...], dtype: Any = np.float32) -> DeviceArray:
        """An empty array whose vectors do not straddle the lines of a cache."""

    def upload(self, array: np.ndarray) -> DeviceArray:
        """Copy to the device."""

    def keep(self, array: np.ndarray) -> DeviceArray:
        """Copy to the device and wait until it is there, so that any thread may use it."""

    def download(self, array: DeviceArray) -> np.ndarray:
        """Copy to the host."""

    def send(self, *arrays: np.ndarray) -> list[DeviceArray]:
        """Copy several to the device, in one transfer."""

    def fetch(self, *arrays: DeviceArray) -> list[np.ndarray]:
        """Copy several to the host, in one transfer."""

    def launch(self, kernel: Callable[..., None], *arguments: Any) -> None:
        """Run a `kernel`. It must only read host arrays and strided ones, as it is given copies of those."""

    def at_once(self, count: int, cached: int = 1) -> int:
        """How many of `count` like things to work on together: all on a GPU; on the CPU, those that stay `cached`."""

    def decode(self, data: bytes) -> DeviceArray | None:
        """Decode an 8-bit image file straight to grey on the device, or None to leave it to the host."""

    def out_of_memory(self, error: BaseException) -> bool:
        """Whether `error` means that the device is full. If so, cached memory is given back."""

    def is_device_fault(self, error: BaseException) -> bool:
        """Whether `error` comes from the device, its driver or its libraries, and so says nothing of the input."""

    def shrink(self, image: DeviceArray, factor: int) -> DeviceArray:
        """Mean of each whole `factor` by `factor` block."""

    def stretch(self, image: DeviceArray, width: int) -> DeviceArray:
        """Each row brought to `width` by linear interpolation."""

    def otsu(self, image: np.ndarray) -> int:
        """Otsu's threshold of a sample that is on the host: ink is what lies above it."""

    def hough(self, mask: DeviceArray, shifts: np.ndarray, bins: int) -> DeviceArray:
        """Votes (angles, bins): each set pixel of `mask` votes for its row plus shifts[angle, column]."""

    def shear(self, image: DeviceArray, shifts: np.ndarray, width: int) -> DeviceArray:
        """Slide each row to the right by its int32 shift, in 256ths of a pixel, into rows of `width`; it must fit."""

    def transpose(self, image: DeviceArray, out: DeviceArray) -> None:
        """Write the transposed image into `out`, which may be some columns of a wider image."""

    def correlate(self, image: DeviceArray, along: np.ndarray, down: np.ndarray | None = None) -> DeviceArray:
        """Filter uint8 or float32 along the rows and `down` the columns, by odd numbers of weights.

        Edges repeat. Bytes are filtered `in_256ths`, and rounded after each way.
        """

    def gaussian(self, image: DeviceArray, along_px: float, down_px: float = 0.0) -> DeviceArray:
        """Filter as `correlate` does, with `gaussian_weights` of these standard deviations."""

    def box(self, image: DeviceArray, along: int, down: int = 1) -> DeviceArray:
        """Filter as `correlate` does, by the mean over so many pixels."""

    def dilate(self, image: DeviceArray, along: int, down: int = 1) -> DeviceArray:
        """The greatest over so many pixels, of uint8 or bool."""

    def smooth(self, image: DeviceArray) -> DeviceArray:
        """The 3 by 3 binomial filter."""

    def runs(self, columns: DeviceArray, floor: float, reach_px: int) -> RunArrays:
        """Runs along each row of `columns` (a transposed sheet), labelled.

        A pixel is ink when it is above `floor` and above EDGE_SHARE of the maximum within `reach_px`.
        """

    def thin(self, masks: Sequence[DeviceArray], rounds: int) -> list[DeviceArray]:
        """The skeleton of each boolean image, 8-connected, and a pixel wide where so many `rounds` make it so."""

    def welch(self, batch: DeviceArray, rate_hz: float, window: np.ndarray, step: int, detrend: str) -> DeviceArray:
        """One-sided Welch density of each row, with a "constant" or "linear" trend removed from each segment."""
