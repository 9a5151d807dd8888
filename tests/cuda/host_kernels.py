"""Run the very CUDA code on the host: g++, a few definitions, and a loop over the grid."""

import ctypes
import hashlib
import os
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np

SHIMS = """
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#define __global__
#define __device__
#define CHECK(condition) if (!(condition)) { fprintf(stderr, "an index is out of bounds\\n"); abort(); }
#define STORE(to, value) __atomic_store(to, &value, __ATOMIC_RELAXED)
struct Index { unsigned x, y; };
static thread_local Index blockIdx, blockDim, threadIdx, gridDim;
template <class T> static T atomicAdd(T* to, T value) { return __atomic_fetch_add(to, value, __ATOMIC_RELAXED); }
template <class T> static void atomicMax(T* to, T value) {
    T old = __atomic_load_n(to, __ATOMIC_RELAXED);
    while (old < value && !__atomic_compare_exchange_n(to, &old, value, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {}
}
static inline double __longlong_as_double(long long bits) { double out; memcpy(&out, &bits, 8); return out; }
static inline void become(long long thread, unsigned wide, unsigned high, unsigned block) {
    gridDim = {wide, high}, blockDim = {block, 1}, threadIdx = {unsigned(thread % block), 0};
    blockIdx = {unsigned(thread / block % wide), unsigned(thread / block / wide)};
}
"""
FLAGS = ["-ffp-contract=off", "-Wall", "-Werror", "-Wno-unused", "-Wno-maybe-uninitialized", "-Wno-int-in-bool-context"]
FLAGS += ["-Wno-unknown-pragmas"]
TYPES = {
    "bool": np.bool_,
    "unsigned char": np.uint8,
    "short": np.int16,
    "unsigned short": np.uint16,
    "int": np.int32,
    "long long": np.int64,
    "float": np.float32,
    "double": np.float64,
}
BUILT = Path(sys.prefix, "host-kernels")


def parameters_of(code, name):
    """The declaration, and each one's type, star and name."""
    declared = re.search(rf'extern "C" __global__ void {name}\((.*?)\)', code, re.DOTALL)[1]
    return declared, [re.fullmatch(r"\s*(?:const )?([a-z ]+?)(\*?) (\w+)", one).groups() for one in declared.split(",")]


def built(source, *flags):
    """Kept, as worker processes want the same."""
    path = BUILT / hashlib.sha256(repr((source, flags)).encode()).hexdigest()[:24]
    if not path.exists():
        BUILT.mkdir(exist_ok=True)
        own = path.with_suffix(f".{os.getpid()}")
        subprocess.run(["g++", *FLAGS, *flags, "-x", "c++", "-", "-o", own], input=source, text=True, check=True)
        own.replace(path)
    return path


@cache
def compile_kernel(code, name):
    """A launcher that, unlike a GPU, checks each argument against the kernel's own parameter list."""
    declared, parameters = parameters_of(code, name)
    inside = "part_0::" * ("namespace part_0" in code)
    # Backwards, so that a kernel that leans on the order of its threads fails.
    loop = f"""extern "C" void launch(unsigned wide, unsigned high, unsigned block, {declared}) {{
        for (long long thread = 1LL * wide * high * block; thread--;) {{
            become(thread, wide, high, block);
            {inside}{name}({", ".join(part[2] for part in parameters)});
        }}
    }}"""
    function = ctypes.CDLL(str(built(SHIMS + code + loop, "-O1", "-shared", "-fPIC"))).launch

    def launch(grid, block, arguments):
        wide, high = (*grid, 1)[:2]
        assert len(block) == 1 and 0 < wide < 2**31 and 0 < high < 2**16 and 0 < block[0] <= 1024
        assert 8 * len(arguments) <= 4096, "more than a launch can take"
        converted = []
        for value, (kind, pointer, label) in zip(arguments, parameters, strict=True):
            assert isinstance(value, np.ndarray if pointer else np.generic), f"{name}: {label} is a {type(value)}"
            assert value.dtype == TYPES[kind] and value.flags.c_contiguous, (
                f"{name}: {label} is {value.dtype}, or strided"
            )
            converted.append(
                ctypes.c_void_p(value.ctypes.data) if pointer else np.ctypeslib.as_ctypes_type(value.dtype)(value)
            )
        function(*map(ctypes.c_uint, (wide, high, block[0])), *converted)

    return launch
