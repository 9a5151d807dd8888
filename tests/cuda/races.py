"""Replay launches on real threads, under ThreadSanitizer."""

import re
import subprocess
from typing import NamedTuple

import numpy as np

from gpuseis.backend.kept import kernel_folder
from tests.cuda.host_kernels import SHIMS, built, parameters_of

THREADS = 7  # which divides no block and no row of the grid, so that neighbours either way are on different ones
MAIN = """
#include <thread>
#include <vector>
template <class Work> void race(const char* path, unsigned wide, unsigned high, unsigned block, Work work) {
    FILE* file = fopen(path, "rb");
    fseek(file, 0, SEEK_END);
    std::vector<char> memory(ftell(file));
    rewind(file);
    if (fread(memory.data(), 1, memory.size(), file) != memory.size()) abort();
    fclose(file);
    std::vector<std::thread> threads;
    for (int first = 0; first < THREADS; ++first) threads.emplace_back([&, first] {
        for (long long thread = first; thread < 1LL * wide * high * block; thread += THREADS) {
            become(thread, wide, high, block);
            work(memory.data());
        }
    });
    for (auto& one : threads) one.join();
}
""".replace("THREADS", str(THREADS))


class Launch(NamedTuple):
    code: str
    name: str
    grid: tuple
    block: tuple
    memory: np.ndarray
    arguments: list


def copied(values):
    """One block of memory, and in it the values, with arrays that shared memory sharing it still."""
    values, places, size, end = [np.asarray(one) for one in values], {}, 0, 0
    for at in sorted(range(len(values)), key=lambda at: values[at].ctypes.data):
        begin = values[at].ctypes.data
        if begin >= end:
            shift = -(-size // 64) * 64 + begin % 64 - begin
        places[at], end = begin + shift, max(end, begin + values[at].nbytes)
        size = end + shift
    memory = np.zeros(size, np.uint8)
    copies = [np.ndarray(one.shape, one.dtype, memory, places[at]) for at, one in enumerate(values)]
    for copy, one in zip(copies, values, strict=True):
        copy[...] = one
    return memory, copies


def races_in(launches, folder):
    """What ThreadSanitizer reports."""
    prelude, spaces, calls = (kernel_folder() / "prelude.cuh").read_text(), [], []
    for index, one in enumerate(launches):
        (folder / str(index)).write_bytes(one.memory)
        places = [own.ctypes.data - one.memory.ctypes.data for own in one.arguments]
        given = zip(parameters_of(one.code, one.name)[1], places, strict=True)
        listed = ", ".join(f"{'' if star else '*'}({kind}*)(memory + {at})" for (kind, star, _), at in given)
        spaces.append(f"namespace k{index} {{\n{re.sub('extern .C.', '', one.code.removeprefix(prelude))}\n}}")
        shape = ", ".join(map(str, (*(*one.grid, 1)[:2], one.block[0])))
        name = f"k{index}::{'part_0::' * ('namespace part_0' in one.code)}{one.name}"
        calls.append(f'race("{index}", {shape}, [](char* memory) {{ {name}({listed}); }});')
    source = "\n".join([SHIMS, prelude, MAIN, *spaces, "int main() {", *calls, "}"])
    program = built(source, "-O0", "-fsanitize=thread", "-pthread")
    # It cannot find its place in an address space that is shuffled as widely as newer systems do.
    fixed = ["setarch", "-R"] if subprocess.run(["setarch", "-R", "true"], capture_output=True).returncode == 0 else []
    done = subprocess.run([*fixed, program], cwd=folder, capture_output=True, text=True)
    program.unlink()
    assert done.returncode == 0 or "data race" in done.stderr, done.stderr
    return done.stderr
