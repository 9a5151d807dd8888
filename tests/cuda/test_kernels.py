"""Every kernel compiles for real GPUs, and every operation agrees with its CPU twin."""

import re

import numpy as np
import pytest
from scipy import ndimage

from gpuseis.backend import get_backend
from gpuseis.backend.cuda import KERNEL_FILES, OPTIONS, kernel_folder

pytestmark = pytest.mark.cuda
CPU = get_backend("cpu")


@pytest.fixture(params=range(4))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def image(rng):
    field = ndimage.gaussian_filter(rng.standard_normal(rng.integers(60, 300, 2)), 2)
    return np.clip(field / field.std() * 90, 0, 255).astype(np.uint8)


def test_the_backend_knows_every_kernel():
    found = {
        name: path.name
        for path in kernel_folder().glob("*.cu")
        for name in re.findall(r"__global__ void (\w+)", path.read_text())
    }
    assert found == KERNEL_FILES


@pytest.mark.parametrize("name", KERNEL_FILES)
@pytest.mark.parametrize("architecture", [75, 80, 90, 120])
def test_nvrtc_compiles_it(name, architecture):
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram((kernel_folder() / KERNEL_FILES[name]).read_text(), KERNEL_FILES[name], [], [])
    nvrtc.compileProgram(program, [*OPTIONS, f"--gpu-architecture=sm_{architecture}"])
    assert name.encode() in nvrtc.getCUBIN(program) and "warning" not in nvrtc.getProgramLog(program)


def test_hough(cuda, rng, image):
    shifts = rng.integers(0, 30, (7, image.shape[1])).astype(np.int32)
    votes = cuda.download(cuda.hough(cuda.upload(image > 60), shifts, len(image) + 30))
    assert np.array_equal(votes, CPU.hough(image > 60, shifts, len(image) + 30))


def test_shear_and_transpose(cuda, rng, image):
    shifts, width = rng.integers(0, 256 * 9, len(image)).astype(np.int32), image.shape[1] + 11
    moved = cuda.download(cuda.transpose(cuda.shear(cuda.upload(image), shifts, width)))
    assert np.array_equal(moved, CPU.transpose(CPU.shear(image, shifts, width)))


@pytest.mark.parametrize("floor", [17.3, 300.0])
def test_runs(cuda, image, floor):
    ours, theirs = cuda.runs(cuda.upload(image), floor, 3), CPU.runs(image, floor, 3)
    assert all(np.array_equal(a, b) for a, b in zip(ours[:-1], theirs[:-1], strict=True))
    assert len({*zip(ours.label, theirs.label, strict=True)}) == len({*ours.label}) == len({*theirs.label})


def test_lanczos(cuda, rng):
    values, positions = rng.standard_normal(300).astype(np.float32), rng.uniform(-5, 305, (9, 100))
    assert np.array_equal(
        cuda.download(cuda.lanczos(cuda.upload(values), cuda.upload(positions))), CPU.lanczos(values, positions)
    )


def test_library_calls_agree_to_a_grey_level(cuda, rng, image):
    paper = rng.integers(0, 200, [-(-size // 18) for size in image.shape]).astype(np.uint8)
    calls = {"shrink": (3,), "smooth": (), "flatten": (paper, 18, bool(rng.integers(2)))}
    for name, arguments in calls.items():
        ours = cuda.download(getattr(cuda, name)(cuda.upload(image), *arguments))
        assert np.abs(ours.astype(int) - getattr(CPU, name)(image, *arguments)).max() <= 1, name
    assert cuda.otsu(cuda.upload(image)) == CPU.otsu(image)


@pytest.mark.parametrize("detrend", ["constant", "linear"])
def test_welch(cuda, rng, detrend):
    shape = 8, np.hanning(320).astype(np.float32), 80, detrend
    batch = rng.standard_normal((6, 480)).astype(np.float32)
    np.testing.assert_allclose(
        cuda.download(cuda.welch(cuda.upload(batch), *shape)), CPU.welch(batch, *shape), rtol=2e-3
    )
