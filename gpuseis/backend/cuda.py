"""The cuda backend: cuCIM and CuPy for whole images and FFTs, and our own kernels for the rest."""

import os
import re
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import accumulate
from types import ModuleType
from typing import Any

import cv2
import numpy as np

from gpuseis.backend import bundle, welch
from gpuseis.backend.base import EDGE_SHARE, DeviceArray, RunArrays, gaussian_weights, in_256ths
from gpuseis.backend.filters import block_means, correlate_axis, dilate_axis, stretch_rows
from gpuseis.backend.gpus import list_gpus
from gpuseis.backend.kept import kernel_folder
from gpuseis.backend.packing import bound_blobs, move_blobs, shelve
from gpuseis.backend.translate import flattened, kind_of

BLOCK_THREADS = 256  # of the hand-written kernels, which have a thread for each pixel
SMALL_BLOCK = 64  # of translated kernels, so that those with a thread a tile still spread over the device
BLOCKS_A_PROCESSOR = 64  # twice what can be resident, as the sizes of a kernel's loops are not known
GRID_ROWS = 128  # of the order of a sheet's lines, and of a tile's columns
CONTEXT_BYTES = 2**29  # that a process takes of a GPU besides its arrays
ALIGNMENT = 8  # bytes, of arrays that travel together
OPTIONS = ("--fmad=false",)  # so that the host, which runs the same code in tests, rounds alike
FULL = re.compile(r"cudaErrorMemoryAllocation|_ALLOC(ATION)?_FAILED|out_of_memory|bad_alloc", re.IGNORECASE)
FAULT = re.compile(r"cudaError|CUDA_ERROR|CU(BLAS|SOLVER|SPARSE|RAND)_STATUS|CUFFT_|NVRTC_ERROR")
_LOADING = threading.Lock()
KERNEL_FILES = {"hough": "hough.cu", "shear": "shear.cu", "mark_runs": "runs.cu", "measure_runs": "runs.cu"}


def _places(arrays: tuple[Any, ...]) -> list[slice]:
    ends = [*accumulate(-(-array.nbytes // ALIGNMENT) * ALIGNMENT for array in arrays)]
    return [slice(begin, begin + array.nbytes) for begin, array in zip([0, *ends], arrays, strict=False)]


def _unpacked(packed: Any, places: list[slice], like: tuple[Any, ...]) -> list[Any]:
    return [packed[place].view(array.dtype).reshape(array.shape) for place, array in zip(places, like, strict=True)]


class CudaBackend:
    """Implements `Backend` on one of this process's GPUs."""

    name = "cuda"

    def __init__(self, index: int = 0) -> None:
        self._index, self._gpu = index, list_gpus()[index]
        import cupy

        self.xp: ModuleType = cupy
        self.fft: ModuleType = cupy.fft
        self._kernels = {
            name: cupy.RawKernel((kernel_folder() / file).read_text(), name, options=OPTIONS)
            for name, file in KERNEL_FILES.items()
        }
        self._translated: dict[Any, tuple[Any, tuple[int, int]]] = {}
        self._blocks = BLOCKS_A_PROCESSOR * self._gpu.processors
        self._thread = threading.local()

    def use(self, memory_share: float = 1.0) -> None:
        self.xp.cuda.Device(self._index).use()
        self.xp.cuda.Stream.ptds.use()
        self.xp.get_default_memory_pool().set_limit(size=int(max(memory_share * self._gpu.memory - CONTEXT_BYTES, 1)))

    def compile_kernels(self) -> None:
        def compile_module(entry: bundle.Entry) -> None:
            self.xp.cuda.Device(self._index).use()
            self.xp.RawKernel(entry.code, entry.name, options=OPTIONS).compile()

        modules = {entry.code: entry for entry in bundle.listed_entries().values()}
        with ThreadPoolExecutor(os.cpu_count()) as threads:  # NVRTC releases the GIL
            list(threads.map(compile_module, modules.values()))

    def answers(self) -> bool:
        try:
            self.xp.cuda.Device(self._index).use()
            self.download(self.upload(np.zeros(1)))
        except RuntimeError:  # from which CUDA's errors derive
            return False
        return True

    def aligned(self, shape: tuple[int, ...], dtype: Any = np.float32) -> DeviceArray:
        return self.xp.empty(shape, dtype)

    def _launch(self, name: str, threads: int, *arguments: Any) -> None:
        if threads:
            self._kernels[name]((-(-threads // BLOCK_THREADS),), (BLOCK_THREADS,), arguments)

    def upload(self, array: np.ndarray) -> DeviceArray:
        return self.xp.asarray(np.ascontiguousarray(array))

    def keep(self, array: np.ndarray) -> DeviceArray:
        return self.xp.asarray(np.ascontiguousarray(array), blocking=True)

    def download(self, array: DeviceArray) -> np.ndarray:
        return self.xp.asnumpy(array)

    def send(self, *arrays: np.ndarray) -> list[DeviceArray]:
        if len(arrays) < 2:
            return [self.upload(array) for array in arrays]
        places = _places(arrays)
        packed = np.zeros(places[-1].stop, np.uint8)
        for place, array in zip(places, arrays, strict=True):
            packed[place] = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        return _unpacked(self.upload(packed), places, arrays)

    def fetch(self, *arrays: DeviceArray) -> list[np.ndarray]:
        places = _places(arrays)
        packed = self.xp.empty(places[-1].stop, np.uint8)
        for part, array in zip(_unpacked(packed, places, arrays), arrays, strict=True):
            part[...] = array
        return _unpacked(self.download(packed), places, arrays)

    def _compiled(self, kernel: Any, arguments: tuple[Any, ...]) -> tuple[Any, tuple[int, int]]:
        """A kernel and its grid."""
        code, name, has_rows = bundle.entry_for((kernel.py_func, kind_of(arguments).members))
        rows = GRID_ROWS if has_rows else 1
        return self.xp.RawKernel(code, name, options=OPTIONS), (-(-self._blocks // rows), rows)

    def launch(self, kernel: Callable[..., None], *arguments: Any) -> None:
        values, copied, types = flattened(arguments)
        if (found := self._translated.get((kernel, types))) is None:
            found = self._translated[kernel, types] = self._compiled(kernel, arguments)
        compiled, grid = found
        sent = iter(self.send(*(values[at] for at in copied if isinstance(values[at], np.ndarray))) if copied else ())
        for at in copied:
            values[at] = next(sent) if isinstance(values[at], np.ndarray) else self.xp.ascontiguousarray(values[at])
        compiled(grid, (SMALL_BLOCK,), tuple(values))

    def at_once(self, count: int, cached: int = 1) -> int:
        return max(count, 1)

    def decode(self, data: bytes) -> DeviceArray | None:
        try:
            nvimgcodec = _image_codecs()
            if not hasattr(self._thread, "decoder"):  # a decoder is not safe to share between threads
                self._thread.decoder = nvimgcodec.Decoder(max_num_cpu_threads=1)
            params = nvimgcodec.DecodeParams(apply_exif_orientation=False, color_spec=nvimgcodec.ColorSpec.GRAY)
            stream = self.xp.cuda.get_current_stream().ptr
            image = self._thread.decoder.decode(nvimgcodec.CodeStream(data), params=params, cuda_stream=stream)
        except (ImportError, RuntimeError, ValueError) as error:
            if FAULT.search(str(error)) or FULL.search(str(error)):
                raise
            return None  # the host reads the file instead, or says why it cannot
        return None if image is None else self.xp.asarray(image)[:, :, 0]

    def out_of_memory(self, error: BaseException) -> bool:
        full = isinstance(error, self.xp.cuda.memory.OutOfMemoryError) or bool(FULL.search(str(error)))
        if full:
            self.xp.get_default_memory_pool().free_all_blocks()
        return full

    def is_device_fault(self, error: BaseException) -> bool:
        return type(error).__module__.startswith(("cupy", "cuda", "nvidia")) or bool(FAULT.search(str(error)))

    def shrink(self, image: DeviceArray, factor: int) -> DeviceArray:
        out = self.xp.empty((image.shape[0] // factor, image.shape[1] // factor), np.uint8)
        self.launch(block_means, self.xp.ascontiguousarray(image), int(factor), out)
        return out

    def stretch(self, image: DeviceArray, width: int) -> DeviceArray:
        """Interpolate with our own kernel, as `ndimage.zoom` compiles anew for each size."""
        last = image.shape[1] - 1
        at = np.clip((np.arange(width) + 0.5) * (last + 1) / width - 0.5, 0, last)
        steps = np.rint(at.astype(np.float32) % 1 * 2048).astype(np.int32)  # as OpenCV has them
        out = self.xp.empty((len(image), width), np.uint8)
        self.launch(stretch_rows, self.xp.ascontiguousarray(image), at.astype(np.int32), steps, out)
        return out

    def otsu(self, image: np.ndarray) -> int:
        """Otsu's threshold by cuCIM, given a histogram from the host: its own would wait for the device eight times."""
        from cucim.skimage.filters import threshold_otsu

        counts = cv2.calcHist([image], [0], None, [256], [0, 256]).ravel()
        darkest, lightest = np.flatnonzero(counts)[[0, -1]]
        if darkest == lightest:
            return int(darkest)
        greys = np.arange(darkest, lightest + 1)
        return int(self.download(threshold_otsu(hist=(counts[greys], greys))))

    def hough(self, mask: DeviceArray, shifts: np.ndarray, bins: int) -> DeviceArray:
        votes = self.xp.zeros((len(shifts), bins), np.int32)
        height, width = map(np.int32, mask.shape)
        self._launch(
            "hough",
            mask.size,
            self.xp.ascontiguousarray(mask),
            height,
            width,
            self.upload(shifts),
            np.int32(len(shifts)),
            np.int32(bins),
            votes,
        )
        return votes

    def shear(self, image: DeviceArray, shifts: np.ndarray, width: int) -> DeviceArray:
        out, sizes = self.xp.empty((len(shifts), width), np.uint8), map(np.int32, image.shape)
        self._launch(
            "shear", out.size, self.xp.ascontiguousarray(image), *sizes, self.upload(shifts), np.int32(width), out
        )
        return out

    def transpose(self, image: DeviceArray, out: DeviceArray) -> None:
        out[...] = image.T

    def _filtered(self, image: DeviceArray, weights: np.ndarray, axis: int, dtype: Any) -> DeviceArray:
        """Filter an image along one axis. Bytes are rounded."""
        out, rounding = self.xp.empty(image.shape, dtype), np.float32(0.5 * (dtype == np.uint8))
        self.launch(correlate_axis, image.ravel(), weights.astype(np.float32), 1 - axis, rounding, out)
        return out

    def correlate(self, image: DeviceArray, along: np.ndarray, down: np.ndarray | None = None) -> DeviceArray:
        for axis, weights in enumerate((down, along)):
            if weights is not None:
                image = self._filtered(
                    image, in_256ths(weights) / 256 if image.dtype == np.uint8 else weights, axis, image.dtype
                )
        return image

    def gaussian(self, image: DeviceArray, along_px: float, down_px: float = 0.0) -> DeviceArray:
        return self.correlate(image, gaussian_weights(along_px), gaussian_weights(down_px) if down_px else None)

    def box(self, image: DeviceArray, along: int, down: int = 1) -> DeviceArray:
        return self.correlate(image, np.full(along, 1 / along), np.full(down, 1 / down) if down > 1 else None)

    def dilate(self, image: DeviceArray, along: int, down: int = 1) -> DeviceArray:
        found = self.xp.ascontiguousarray(image).view(np.uint8)
        for axis, size in enumerate((down, along)):
            if size > 1 or axis:
                before, found = found, self.xp.empty(image.shape, np.uint8)
                self.launch(dilate_axis, before.ravel(), int(size), 1 - axis, found)
        return found.view(image.dtype)

    def smooth(self, image: DeviceArray) -> DeviceArray:
        weights = np.array([0.25, 0.5, 0.25])
        return self._filtered(self._filtered(image, weights, 0, np.float32), weights, 1, np.uint8)

    def runs(self, columns: DeviceArray, floor: float, reach_px: int) -> RunArrays:
        from cucim.skimage.measure import label

        xp, (width, height) = self.xp, columns.shape
        columns = xp.ascontiguousarray(columns)
        darkest = self.dilate(columns, 2 * reach_px + 1, 2 * reach_px + 1)
        rule = np.int32(height), np.float64(floor), np.float64(EDGE_SHARE)
        mask, begins = xp.empty(columns.shape, bool), xp.empty(columns.shape, bool)
        self._launch("mark_runs", columns.size, columns, darkest, np.int64(columns.size), *rule, mask, begins)
        starts = xp.flatnonzero(begins)
        measures = xp.empty((4, starts.size), np.float32)
        self._launch("measure_runs", starts.size, columns, darkest, starts, np.int32(starts.size), *rule, measures)
        first = xp.searchsorted(starts, self.upload(np.arange(width + 1) * height))
        blobs, count = label(mask, connectivity=2, return_num=True)
        top_px, bottom_px, mass, peak = (measures[row] for row in range(4))
        labelled = blobs.ravel()[starts].astype(np.int32)
        return RunArrays(
            first=first.astype(np.int32),
            top_px=top_px,
            bottom_px=bottom_px,
            mass=mass,
            peak=peak,
            label=labelled,
            labels=count + 1,
        )

    def thin(self, masks: Sequence[DeviceArray], rounds: int) -> list[DeviceArray]:
        """Thin one packed picture of the ink, as each of cuCIM's rounds reads all pixels and waits seven times."""
        from cucim.skimage.measure import label
        from cucim.skimage.morphology import thin

        corners, shape = shelve(np.array([mask.shape for mask in masks]))
        boxes = [tuple(map(slice, corner, corner + mask.shape)) for corner, mask in zip(corners, masks, strict=True)]
        picture = self.xp.zeros(shape, bool)
        for box, mask in zip(boxes, masks, strict=True):
            picture[box] = mask
        labels, count = label(picture, connectivity=2, return_num=True)
        if count:
            labels, bounds = labels.astype(np.int32, copy=False), self.xp.zeros((count, 4), np.int32)
            self.launch(bound_blobs, labels, bounds)
            reaches = self.download(bounds).astype(int)
            firsts = shape - reaches[:, :2]
            corners, packed_shape = shelve(reaches[:, 2:] - firsts)
            packed, shifts = self.xp.zeros(packed_shape, bool), self.upload(corners - firsts)
            self.launch(move_blobs, labels, shifts, False, packed, picture)
            self.launch(move_blobs, labels, shifts, True, thin(packed, max_num_iter=rounds), picture)
        return [picture[box] for box in boxes]

    def welch(self, batch: DeviceArray, rate_hz: float, window: np.ndarray, step: int, detrend: str) -> DeviceArray:
        return welch.welch(self, batch, rate_hz, window, step, detrend)


@cache
def _image_codecs() -> Any:
    """nvImageCodec, loaded quietly: it prints an error for each of NVIDIA's other codecs, which are not needed."""
    with _LOADING, open(os.devnull, "w") as nowhere:
        errors = os.dup(2)
        os.dup2(nowhere.fileno(), 2)
        try:
            from nvidia import nvimgcodec

            nvimgcodec.Decoder(max_num_cpu_threads=1)
        finally:
            os.dup2(errors, 2)
            os.close(errors)
    return nvimgcodec
