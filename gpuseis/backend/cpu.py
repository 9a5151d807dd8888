"""The cpu backend: OpenCV for whole images, Numba for loops, SciPy for FFTs."""

import ctypes
import math
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

import cv2
import numpy as np
import scipy.fft

from gpuseis.backend import cpu_kernels, cpu_runs, thinning, welch
from gpuseis.backend.base import RunArrays, gaussian_weights, in_256ths

LINE_BYTES = 64  # of the processor's cache


class CpuBackend:
    """Implements `Backend` on one core; Dask supplies the parallelism."""

    name = "cpu"
    xp: ModuleType = np
    fft: ModuleType = scipy.fft

    def __init__(self) -> None:
        cv2.setNumThreads(0)

    def use(self, memory_share: float = 1.0) -> None:
        pass

    def compile_kernels(self) -> None:
        pass

    def answers(self) -> bool:
        return True

    def aligned(self, shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
        room = np.empty(math.prod(shape) + LINE_BYTES, dtype)
        return np.ndarray(shape, dtype, room, -ctypes.addressof(ctypes.c_char.from_buffer(room.data)) % LINE_BYTES)

    def upload(self, array: np.ndarray) -> np.ndarray:
        return array

    def keep(self, array: np.ndarray) -> np.ndarray:
        return array

    def download(self, array: np.ndarray) -> np.ndarray:
        return array

    def send(self, *arrays: np.ndarray) -> list[np.ndarray]:
        return list(arrays)

    def fetch(self, *arrays: np.ndarray) -> list[np.ndarray]:
        return list(arrays)

    def launch(self, kernel: Callable[..., None], *arguments: Any) -> None:
        kernel(*arguments)

    def at_once(self, count: int, cached: int = 1) -> int:
        return max(min(count, cached), 1)

    def decode(self, data: bytes) -> None:
        return None

    def out_of_memory(self, error: BaseException) -> bool:
        return False

    def is_device_fault(self, error: BaseException) -> bool:
        return False

    def shrink(self, image: np.ndarray, factor: int) -> np.ndarray:
        height, width = image.shape[0] // factor, image.shape[1] // factor
        return cv2.resize(image[: height * factor, : width * factor], (width, height), interpolation=cv2.INTER_AREA)

    def stretch(self, image: np.ndarray, width: int) -> np.ndarray:
        return cv2.resize(image, (width, len(image)), interpolation=cv2.INTER_LINEAR)

    def otsu(self, image: np.ndarray) -> int:
        return int(cv2.threshold(image, 0, 255, cv2.THRESH_OTSU)[0])

    def hough(self, mask: np.ndarray, shifts: np.ndarray, bins: int) -> np.ndarray:
        return cpu_kernels.hough(np.ascontiguousarray(mask), shifts, bins)

    def shear(self, image: np.ndarray, shifts: np.ndarray, width: int) -> np.ndarray:
        out = np.empty((len(image), width), np.uint8)
        cpu_kernels.shear(np.ascontiguousarray(image), shifts, out)
        return out

    def transpose(self, image: np.ndarray, out: np.ndarray) -> None:
        cv2.transpose(image, out)

    def correlate(self, image: np.ndarray, along: np.ndarray, down: np.ndarray | None = None) -> np.ndarray:
        for axis, weights in enumerate((down, along)):
            if weights is not None:
                taps = (in_256ths(weights) / 256 if image.dtype == np.uint8 else weights).astype(np.float32)
                taps = taps[None] if axis else taps[:, None]
                # OpenCV rounds a half to even, and a GPU rounds it up. Sums of bytes are whole 256ths.
                nudge = (image.dtype == np.uint8) / 512
                image = cv2.filter2D(image, -1, taps, delta=nudge, borderType=cv2.BORDER_REPLICATE)
        return image

    def gaussian(self, image: np.ndarray, along_px: float, down_px: float = 0.0) -> np.ndarray:
        return self.correlate(image, gaussian_weights(along_px), gaussian_weights(down_px) if down_px else None)

    def box(self, image: np.ndarray, along: int, down: int = 1) -> np.ndarray:
        if image.dtype == np.uint8:
            return self.correlate(image, np.full(along, 1 / along), np.full(down, 1 / down) if down > 1 else None)
        return cv2.blur(image, (along, down), borderType=cv2.BORDER_REPLICATE)

    def dilate(self, image: np.ndarray, along: int, down: int = 1) -> np.ndarray:
        return cv2.dilate(image.view(np.uint8), np.ones((down, along), np.uint8)).view(image.dtype)

    def smooth(self, image: np.ndarray) -> np.ndarray:
        return cv2.GaussianBlur(image, (3, 3), 0, borderType=cv2.BORDER_REPLICATE)

    def runs(self, columns: np.ndarray, floor: float, reach_px: int) -> RunArrays:
        return cpu_runs.find_runs(np.ascontiguousarray(columns), float(floor), reach_px)

    def thin(self, masks: Sequence[np.ndarray], rounds: int) -> list[np.ndarray]:
        return [thinning.thin(mask, rounds) for mask in masks]

    def welch(self, batch: np.ndarray, rate_hz: float, window: np.ndarray, step: int, detrend: str) -> np.ndarray:
        return welch.welch(self, batch, rate_hz, window, step, detrend)
