"""Every kernel compiles for real GPUs, and every operation agrees with its CPU twin."""

import re

import numpy as np
import pytest
from scipy import ndimage

from gpuseis.backend import RunArrays, get_backend
from gpuseis.backend.cuda import KERNEL_FILES, OPTIONS
from gpuseis.backend.kept import kernel_folder
from gpuseis.backend.kernel import each, kernel
from gpuseis.digitize.curves import banded
from gpuseis.digitize.smoothing import bridged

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
    moved = cuda.xp.empty((width, len(image)), np.uint8)
    cuda.transpose(cuda.shear(cuda.upload(image), shifts, width), moved)
    assert np.array_equal(cuda.download(moved), CPU.shear(image, shifts, width).T)


@pytest.mark.parametrize("floor", [17.3, 300.0])
def test_runs(cuda, image, floor):
    ours, theirs = cuda.runs(cuda.upload(image), floor, 3), CPU.runs(image, floor, 3)
    ours = RunArrays(*cuda.fetch(*ours[:-1]), ours.labels)
    assert all(np.allclose(a, b, atol=1e-4) for a, b in zip(ours[:-2], theirs[:-2], strict=True))
    assert ours.labels > ours.label.max(initial=-1)
    assert len({*zip(ours.label, theirs.label, strict=True)}) == len({*ours.label}) == len({*theirs.label})


def test_library_calls_agree(cuda, image):
    calls = [
        ("shrink", 1, 3),
        ("stretch", 1, 47),
        ("smooth", 0),
        ("gaussian", 0, 1.7, 1.1),
        ("box", 0, 5, 7),
        ("dilate", 0, 5, 3),
    ]
    for name, grey_levels, *arguments in calls:
        ours = cuda.download(getattr(cuda, name)(cuda.upload(image), *arguments))
        assert np.abs(ours.astype(int) - getattr(CPU, name)(image, *arguments)).max() <= grey_levels, name
    for name, size in (("gaussian", 2.2), ("box", 9), ("correlate", np.array([1.0, -2, 0.5]))):
        ours = cuda.download(getattr(cuda, name)(cuda.upload(image.astype(np.float32)), size))
        np.testing.assert_allclose(ours, getattr(CPU, name)(image.astype(np.float32), size), atol=1e-3)
    assert cuda.otsu(image) == CPU.otsu(image)


@pytest.mark.parametrize("detrend", ["constant", "linear"])
def test_welch(cuda, rng, detrend):
    shape = 8, np.hanning(320).astype(np.float32), 80, detrend
    batch = rng.standard_normal((6, 480)).astype(np.float32)
    np.testing.assert_allclose(
        cuda.download(cuda.welch(cuda.upload(batch), *shape)), CPU.welch(batch, *shape), rtol=2e-3
    )


@pytest.mark.parametrize("lags", [3, 5, 7, 9, 11, 13, 15])
def test_bands_of_any_width_are_solved_as_dense_matrices_are(cuda, lags):
    rng, columns, lanes = np.random.default_rng(lags), 40, 32
    jacobian, weight = rng.random((columns, 2, lags, lanes), np.float32), rng.random((columns, 2, lanes), np.float32)
    given = jacobian, weight, np.ones((1, lanes)), np.zeros((columns, lanes)), np.full((columns, lanes), 0.1)
    pulls, factors = rng.standard_normal((2, columns, lanes)), banded.factor(cuda, banded.Equations(*cuda.send(*given)))
    solved, variances = cuda.fetch(banded.solve(cuda, factors, cuda.upload(pulls)), banded.variances(cuda, factors))
    for lane in (0, lanes - 1):
        dense = np.zeros((columns, 2, columns + lags - 1))
        for at in range(columns):
            dense[at, :, at : at + lags] = jacobian[at, :, :, lane]
        dense = dense[:, :, lags // 2 : lags // 2 + columns].reshape(-1, columns)
        inverse = np.linalg.inv(dense.T * weight[:, :, lane].ravel() @ dense + 0.1 * np.eye(columns))
        np.testing.assert_allclose(solved[:, :, lane], pulls[:, :, lane] @ inverse, atol=1e-3)
        np.testing.assert_allclose(variances[:, lane], np.diag(inverse), rtol=1e-3)


def test_holes_are_bridged_across_spans_as_numpy_interpolates(cuda, rng):
    rows = rng.standard_normal((6, 700)).astype(np.float32)
    rows[ndimage.gaussian_filter1d(rng.standard_normal(rows.shape), 40) > 0] = np.nan
    rows[0], rows[1, :600], rows[1, 650], rows[2, 70:] = np.nan, np.nan, 1, np.nan
    expected = [
        np.interp(range(700), np.flatnonzero(one == one), one[one == one]) for one in rows[1:] if any(one == one)
    ]
    found = cuda.download(bridged(cuda, cuda.upload(rows)))
    np.testing.assert_allclose(found[~np.isnan(rows).all(axis=1)], expected, atol=1e-5)
    assert not found[0].any()


@kernel
def _copy(values, out):
    for at in each(out.size):
        out[at] = values[at]


def test_a_kernel_may_read_a_strided_array(cuda, rng):
    values, out = rng.random((50, 3)), cuda.xp.zeros(50)
    for given in (cuda.upload(values[:, 1]), cuda.upload(values)[:, 1], values[:, 1]):
        out[...] = 0
        cuda.launch(_copy, given, out)
        assert np.array_equal(cuda.download(out), values[:, 1])


def test_pictures_that_are_thinned_together_do_not_touch(cuda, rng):
    masks = [ndimage.gaussian_filter(rng.standard_normal(rng.integers(5, 90, 2)), 3) > -0.02 for _ in range(7)]
    for ours, theirs in zip(cuda.fetch(*cuda.thin(cuda.send(*masks), 5)), CPU.thin(masks, 5), strict=True):
        assert np.array_equal(ours, theirs)
