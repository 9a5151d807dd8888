"""Kernels that are written once, in plain Python: Numba compiles them for the CPU, and `translate` for CUDA.

A kernel returns nothing and allocates nothing. What it does for each index of `each`, or each pair of `each_row` and
`each`, must not depend on what it does for another: on a GPU each is a thread, and on the CPU they are loops. Indices
are never negative, and arrays that it writes to are contiguous. `translate` lists the rest of what may be written.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import extending, njit
from numba.core import event

from gpuseis.backend.cache import cached_jit
from gpuseis.backend.unsigned import Compiler
from gpuseis.notice import note_compiling

# Sums may be reordered and fused, but NaN and infinity keep their meaning. With no runtime, no view counts references.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "_nrt": False,
    "pipeline_class": Compiler,
}
kernel: Any = cached_jit(**_OPTIONS)
_UNWRAPPED: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
inlined: Any = njit(forceinline=True, **_UNWRAPPED, **_OPTIONS)  # a kernel's helper
intrinsic: Any = extending.intrinsic  # whose result is called without its first argument
on_host: Any = cached_jit(nogil=True, error_model="numpy", pipeline_class=Compiler)  # may allocate

each = each_row = range
STRIP = 64  # columns that are worked together, so that what lies under all their rows stays in the processor's cache
SPAN = 64  # columns of a line for each thread of a GPU, where something is carried along it; the CPU takes it whole
TILE_SPAN = 16  # columns of a tile for each thread, as a tile is only some hundreds long
F: Any = np.float32  # a bare literal would turn a sum to float64, and halve its vectors


def with_cuda(file: str) -> Callable[[Any], Any]:
    """Give a kernel a twin in `kernels/`, written by hand under the same name, whose result is the last argument.

    The twin says whether it has done the work. If not, the translation does it.
    """

    def noted(function: Any) -> Any:
        function.py_func.cuda_file = file
        return function

    return noted


class _Compiles(event.Listener):
    """Hears only of what is not in the cache."""

    def on_start(self, happening: Any) -> None:
        if happening.data["dispatcher"].py_func.__module__.startswith("gpuseis"):
            note_compiling()

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Compiles())


@inlined
def strips(columns: int) -> int:
    return (columns + STRIP - 1) // STRIP


@inlined
def cell_of(strip: int, cell: int) -> tuple[int, int]:
    """The row and the column, for `each_row(strips(columns))` and `each(rows * STRIP)`. It may be past the last."""
    return cell // STRIP, strip * STRIP + cell % STRIP


@inlined
def span_of(span: int, spans: int, size: int) -> tuple[int, int]:
    """The first index and the end of one of so many even spans; see `Backend.at_once`."""
    length = (size + spans - 1) // spans
    return min(span * length, size), min((span + 1) * length, size)


@inlined
def clipped(at: int, size: int) -> int:
    return min(max(at, 0), size - 1)


@inlined
def atomic_add(values: np.ndarray, at: int, value: int) -> None:
    """Integers only, whose sum does not depend on the order of the threads."""
    values[at] += value


@inlined
def atomic_max(values: np.ndarray, at: int, value: int) -> None:
    values[at] = max(values[at], value)


@inlined
def stamp(values: np.ndarray, at: int, value: Any) -> None:
    """Store what other threads may be storing there too."""
    values[at] = value
