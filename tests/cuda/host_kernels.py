"""Run the very `.cu` files on the host: g++, a few definitions, and a loop over the grid."""

import ctypes
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

PRELUDE = """
#define __global__
#define __device__ static inline
struct Index { unsigned x; };
static thread_local Index blockIdx, blockDim, threadIdx;
template <class T> static T atomicAdd(T* to, T value) { T old = *to; *to += value; return old; }
"""
TYPES = {
    "bool": np.bool_,
    "unsigned char": np.uint8,
    "short": np.int16,
    "int": np.int32,
    "long long": np.int64,
    "float": np.float32,
    "double": np.float64,
}


@cache
def compile_kernel(code, name):
    """A launcher that, unlike a GPU, checks each argument against the kernel's own parameter list."""
    declared = re.search(rf'extern "C" __global__ void {name}\((.*?)\)', code, re.DOTALL)[1]
    parameters = [re.fullmatch(r"\s*(?:const )?([a-z ]+?)(\*?) (\w+)", part).groups() for part in declared.split(",")]
    # Backwards, so that a kernel that leans on the order of its threads fails.
    loop = f"""extern "C" void launch(unsigned grid_size, unsigned block_size, {declared}) {{
        blockDim.x = block_size;
        for (blockIdx.x = grid_size; blockIdx.x--;) for (threadIdx.x = block_size; threadIdx.x--;)
            {name}({", ".join(part[2] for part in parameters)});
    }}"""
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "kernel.so"
        flags = ["-O2", "-ffp-contract=off", "-Wall", "-Werror", "-Wno-unused-function", "-shared", "-fPIC"]
        subprocess.run(
            ["g++", *flags, "-x", "c++", "-", "-o", library], input=PRELUDE + code + loop, text=True, check=True
        )
        function = ctypes.CDLL(str(library)).launch

    def launch(grid, block, arguments):
        assert len(grid) == len(block) == 1 and 0 < grid[0] < 2**31 and 0 < block[0] <= 1024
        converted = []
        for value, (kind, pointer, label) in zip(arguments, parameters, strict=True):
            assert isinstance(value, np.ndarray if pointer else np.generic), f"{name}: {label} is a {type(value)}"
            assert value.dtype == TYPES[kind] and value.flags.c_contiguous, (
                f"{name}: {label} is {value.dtype}, or strided"
            )
            converted.append(
                ctypes.c_void_p(value.ctypes.data) if pointer else np.ctypeslib.as_ctypes_type(value.dtype)(value)
            )
        function(ctypes.c_uint(grid[0]), ctypes.c_uint(block[0]), *converted)

    return launch
