"""Every kernel, as real sheets launch it: against Numba's, through NVRTC, and under ThreadSanitizer."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import gpuseis
from gpuseis.backend import get_backend
from gpuseis.backend.bundle import SIGNATURES, listed_entries
from gpuseis.backend.cuda import KERNEL_FILES, OPTIONS, CudaBackend
from gpuseis.backend.kept import kernel_folder
from gpuseis.backend.kernel import each, kernel
from gpuseis.backend.translate import flattened, kind_of
from gpuseis.digitize.picture import load_grey
from tests.cuda import stand_ins
from tests.cuda.races import copied, races_in
from tests.digitize.test_amplitude import shaken
from tests.helpers import make_case

pytestmark = pytest.mark.cuda


def on_host(value):
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(on_host, value))
    if isinstance(value, stand_ins.DeviceArray):
        return value.values
    return value.get() if hasattr(value, "__cuda_array_interface__") else value


def arrays_in(arguments):
    return [one for one in flattened(arguments)[0] if isinstance(one, np.ndarray)]


def with_arrays(value, arrays):
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)([with_arrays(one, arrays) for one in value])
    return next(arrays) if isinstance(value, np.ndarray) else value


def read_sheets(simulated):
    """Each kernel's first launch; the share of a translated one's values that Numba's belie; and their signatures."""
    unlike, signatures, real = {}, set(), CudaBackend.launch

    def launch(backend, body, *arguments):
        name, given = f"{body.__module__}.{body.__name__}", on_host(arguments)
        signatures.add(json.dumps([body.__module__, body.__name__, kind_of(arguments).members]))
        if name in unlike:
            return real(backend, body, *arguments)
        theirs = copied([np.ascontiguousarray(one) for one in arrays_in(given)])[1]
        body(*with_arrays(given, iter(theirs)))
        real(backend, body, *arguments)
        unlike[name] = 0.0
        pairs = list(zip(arrays_in(on_host(arguments)), theirs, strict=True))
        for ours, other in pairs[-1:] if hasattr(body.py_func, "cuda_file") else pairs:  # a twin needs no scratch
            if ours.tobytes() != other.tobytes():
                ours, other = (np.nan_to_num(one.astype(float), nan=7, posinf=8, neginf=9) for one in (ours, other))
                # Sums are fused and reordered on the CPU, and a difference of heights keeps their rounding.
                slack = 1e-3 * np.abs(other) + min(1e-2 * np.median(np.abs(other)), 1e-3)
                unlike[name] = max(unlike[name], np.mean(np.abs(ours - other) > slack))

    with pytest.MonkeyPatch.context() as patch:
        if simulated:
            stand_ins.install(patch)
        patch.setattr(CudaBackend, "launch", launch)
        launches = stand_ins.TRAFFIC.launches = []
        for case in (
            make_case("chip", hours=4, teleseism=(1.5, 25), dpi=200),
            make_case(hours=2, rms_mm=1.1, wear=1),
            make_case("smoked", hours=2, teleseism=(1.0, 12)),
            make_case(hours=3, teleseism=(1.5, 20), wear=2),
            shaken(0.5),
        ):
            assert case.read(device="cuda").info["device"] == "cuda"
        load_grey(get_backend("cuda"), case.data(".jpg"))  # only a JPEG is checked by its blocks
    get_backend.cache_clear()
    return launches, unlike, signatures


@pytest.fixture(scope="module")
def launched():
    """Over the stand-ins, which keep each launch for the host's compiler."""
    return read_sheets(simulated=True)


def test_the_sheets_launch_every_kernel(launched):
    launches, unlike, _ = launched
    source = "".join(path.read_text() for path in Path(gpuseis.__file__).parent.glob("**/*.py"))
    assert {name.rpartition(".")[2] for name in unlike} == {*re.findall(r"\.launch\(\s*(\w+)", source)}
    assert {*KERNEL_FILES} <= {one.name for one in launches}


def test_the_list_of_signatures_is_current(launched):
    """If it is not, this rewrites it, to be committed."""
    path = kernel_folder() / SIGNATURES
    if unlisted := launched[2] - {*map(json.dumps, json.loads(path.read_text()))}:
        path.write_text("[\n" + ",\n".join(sorted(launched[2])) + "\n]\n")
    assert not unlisted, f"{path} was out of date, and has been rewritten"


def test_each_translation_gives_what_numba_does(request):
    import cupy

    _, unlike, _ = read_sheets(simulated=False) if cupy.is_available() else request.getfixturevalue("launched")
    assert unlike and not {name: share for name, share in unlike.items() if share > 0.01}


@pytest.mark.parametrize("architecture", [70, 120])  # a V100, and the newest
def test_nvrtc_compiles_the_listed_modules(architecture):
    from cupy.cuda import nvrtc

    def compiled(code):
        program = nvrtc.createProgram(code, "kernels.cu", [], [])
        try:
            nvrtc.compileProgram(program, [*OPTIONS, f"--gpu-architecture=sm_{architecture}"])
        except nvrtc.NVRTCError:
            pytest.fail(nvrtc.getProgramLog(program))
        return code, nvrtc.getCUBIN(program)

    entries = listed_entries().values()
    with ThreadPoolExecutor(2) as pool:
        modules = dict(pool.map(compiled, {entry.code for entry in entries}))
    assert entries and all(entry.name.encode() in modules[entry.code] for entry in entries)


def test_no_two_threads_race(launched, tmp_path):
    assert races_in(launched[0], tmp_path) == ""


@kernel
def _racing(values, total):
    for at in each(values.size):
        total[0] += values[at]


def test_a_race_would_be_caught(simulated, tmp_path):
    cuda, simulated.launches = get_backend("cuda"), []
    cuda.launch(_racing, np.ones(100), cuda.xp.zeros(1))
    assert "data race" in races_in(simulated.launches, tmp_path)
