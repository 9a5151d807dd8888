"""The cpu backend against SciPy, scikit-image and ObsPy."""

import numpy as np
import pytest
from numba import njit
from obspy.signal.interpolation import lanczos_interpolation
from scipy import ndimage, signal
from skimage import filters, measure, morphology, transform

from gpuseis.backend import get_backend
from gpuseis.backend.base import EDGE_SHARE
from gpuseis.digitize.minutes.unroll import lanczos, lanczos_table

CPU = get_backend("cpu")
SEEDS = range(6)


def blobs(rng):
    field = ndimage.gaussian_filter(rng.standard_normal(rng.integers(40, 200, 2)), 2)
    return np.clip(field / field.std() * 90, 0, 255).astype(np.uint8)


@pytest.mark.parametrize("seed", SEEDS)
def test_otsu_is_scikit_images(seed):
    image = blobs(np.random.default_rng(seed))
    assert CPU.otsu(image) == filters.threshold_otsu(image)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("floor", [10.5, 140.0])
def test_runs_are_the_ink_and_labels_are_scikit_images(seed, floor):
    image = blobs(np.random.default_rng(seed))
    mask = image > np.maximum(floor, 1e-9 + EDGE_SHARE * ndimage.maximum_filter(image, 2 * (reach := 2 + 2 * seed) + 1))
    row, begin = np.nonzero(mask & ~np.pad(mask, ((0, 0), (1, 0)))[:, :-1])
    end = np.nonzero(mask & ~np.pad(mask, ((0, 0), (0, 1)))[:, 1:])[1]
    runs = CPU.runs(image, floor, reach)
    assert np.array_equal(np.diff(runs.first), np.bincount(row, minlength=len(image)))
    assert np.all(
        (begin - 1 <= runs.top_px) & (runs.top_px <= begin) & (end <= runs.bottom_px) & (runs.bottom_px <= end + 1)
    )
    assert np.array_equal(runs.peak, [image[at, a : b + 1].max() for at, a, b in zip(row, begin, end, strict=True)])
    theirs = measure.label(mask, connectivity=2)[row, begin]
    assert len({*zip(runs.label, theirs, strict=True)}) == len({*theirs}) == len({*runs.label})


def test_runs_outgrow_their_first_buffer():
    stripes = np.tile(np.array([200, 0], np.uint8), (50, 40))
    assert CPU.runs(stripes, 20, 1).label.size == 50 * 40


@pytest.mark.parametrize("seed", SEEDS)
def test_shear_is_a_linear_shift_of_each_row(seed):
    rng = np.random.default_rng(seed)
    image = blobs(rng)
    shifts = rng.integers(0, 256 * 9, len(image)).astype(np.int32)
    padded = np.pad(image, ((0, 0), (0, 10))).astype(float)
    expected = [
        ndimage.shift(row, shift / 256, order=1, mode="grid-constant")
        for row, shift in zip(padded, shifts, strict=True)
    ]
    assert np.abs(CPU.shear(image, shifts, padded.shape[1]) - np.array(expected)).max() <= 0.5


def test_shrink_is_the_block_mean():
    image = blobs(np.random.default_rng(0))
    whole = image[: len(image) // 3 * 3, : image.shape[1] // 3 * 3]
    assert np.abs(CPU.shrink(image, 3) - transform.downscale_local_mean(whole, 3)).max() <= 0.51


@pytest.mark.parametrize("seed", SEEDS)
def test_lanczos_is_obspys(seed):
    values = ndimage.gaussian_filter1d(np.random.default_rng(seed).standard_normal(500), 2).astype(np.float32)
    expected = lanczos_interpolation(values.astype(float), 0, 1, 10.3, 0.74, 600, a=4)
    read = njit(lambda values, at, table: lanczos(values, at, table))
    found = [read(values, at, lanczos_table()) for at in 10.3 + 0.74 * np.arange(600)]
    assert np.abs(found - expected).max() < 0.01 * values.std()


@pytest.mark.parametrize("seed", SEEDS)
def test_filters_of_bytes_and_the_transpose_are_scipys(seed):
    image = blobs(np.random.default_rng(seed))
    blurred, boxed = (
        ndimage.gaussian_filter(1.0 * image, (1.1, 1.8), mode="nearest"),
        ndimage.uniform_filter(1.0 * image, (7, 3), mode="nearest"),
    )
    assert (
        np.abs(CPU.gaussian(image, 1.8, 1.1) - blurred).max() < 1.5 and np.abs(CPU.box(image, 3, 7) - boxed).max() < 1.5
    )
    wider = np.zeros((image.shape[1], len(image) + 9), np.uint8)
    CPU.transpose(image, wider[:, 4:-5])
    assert np.array_equal(wider, np.pad(image.T, ((0, 0), (4, 5))))


@pytest.mark.parametrize("width", [1, 7, 31, 32, 33, 63, 64, 65, 100, 128])
def test_filters_of_floats_are_scipys_whether_or_not_a_row_fills_its_vectors(width):
    rng = np.random.default_rng(width)
    values = rng.normal(size=(9, width)).astype(np.float32)
    along, down = rng.normal(size=11), rng.normal(size=3)
    expected = ndimage.correlate(values.astype(float), np.outer(down, along), mode="nearest")
    assert np.allclose(CPU.correlate(values, along, down), expected, atol=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_hough_votes_are_a_histogram_of_the_shifted_ink(seed):
    mask = blobs(rng := np.random.default_rng(seed)) > 60
    shifts, (row, column) = rng.integers(0, 30, (7, mask.shape[1])).astype(np.int32), np.nonzero(mask)
    expected = [np.bincount(row + own[column], minlength=len(mask) + 30) for own in shifts]
    assert np.array_equal(CPU.hough(mask, shifts, len(mask) + 30), expected)


@pytest.mark.parametrize(("size", "segment"), [(480, 320), (1000, 128), (700, 255)])
@pytest.mark.parametrize("detrend", ["constant", "linear"])
def test_welch_is_scipys(size, segment, detrend):
    batch = np.random.default_rng(size).standard_normal((5, size)) + 3
    expected = signal.welch(batch, 8, nperseg=segment, noverlap=segment - segment // 2, detrend=detrend)[1]
    hann = signal.get_window("hann", segment)
    np.testing.assert_allclose(CPU.welch(batch, 8, hann, segment // 2, detrend), expected, rtol=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("floor", [0, 60])
def test_thinning_is_scikit_images(seed, floor):
    mask = blobs(np.random.default_rng(seed)) > floor
    for rounds in (1, 2, 99):
        np.testing.assert_array_equal(CPU.thin([mask], rounds)[0], morphology.thin(mask, rounds))
