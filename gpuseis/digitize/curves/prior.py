"""What a curve is expected to do where the ink says little: go on waving as it does nearby.

Each tile's slopes are taken for an autoregression, fitted where the curve is sure and scaled by their size at each
column. So the bandwidth follows the waves, from a ripple to an earthquake, and a hole is bridged as they would go.
"""

from typing import NamedTuple

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.kernel import TILE_SPAN, F, each, each_row, inlined, kernel, span_of
from gpuseis.backend.vectors import each_vector, where

MAX_ORDER = 9  # enough for a microseism, a longer wave and a steep fall beyond them
UNSURE_SHARE = 0.02  # what an unsure column counts for in the waves' size, so that a long hole has one
MIN_SLOPE2 = 1e-4  # a floor on the waves' mean squared slope, so that a flat line still has a prior
VAGUE_COLUMNS = 1.0  # of the sheet's usual waves are mixed into each tile, which may have no sure column of its own
PRECISION = 3e-6  # of sums in float32
COUNT, FAINTNESS, MEAN_SLOPE2 = range(3)  # of a lane's sure stretches, and of their weights; and of all its columns


class WavePrior(NamedTuple):
    stencil: DeviceArray  # (taps, lanes): leaves of a curve only what its past does not foretell
    slope2: DeviceArray  # (columns, lanes): the variance of the waves' slope
    unforetold: DeviceArray  # for each lane: that of what the stencil leaves, over this
    size: DeviceArray  # and that of the waves themselves


def measure_waves(
    backend: Backend, y_px: DeviceArray, sure: DeviceArray, order: int, span: float, wavenumber: float, floor_px2: float
) -> WavePrior:
    """Estimate the autoregressive prior of the waves, with their size taken over `span` columns each way.

    White noise of `floor_px2` keeps every band open to the ink. The `wavenumber` is the sheet's usual one.
    """
    size, lanes = min(order, MAX_ORDER) + 1, y_px.shape[1]
    slopes, slope2, weight = backend.aligned((3, *y_px.shape))
    sums = backend.aligned((backend.at_once(len(y_px) // TILE_SPAN), MEAN_SLOPE2 + 1, lanes))
    backend.launch(_nearby, y_px, sure, F(1 - 1 / span), slopes, slope2, weight)
    backend.launch(_weigh_stretches, slope2, sure, size, weight, sums)
    products = backend.aligned((size, size, lanes), float)
    waves = WavePrior(backend.aligned((size + 1, lanes), float), slope2, *backend.aligned((2, lanes)))
    backend.launch(_multiply, slopes, weight, products)
    vague = np.exp(-0.5 * (np.arange(size) * wavenumber) ** 2)
    backend.launch(_foretell, products, sums.sum(axis=0), vague, floor_px2, waves)
    return waves


@kernel
def _nearby(
    y_px: np.ndarray, sure: np.ndarray, keep: F, slopes: np.ndarray, slope2: np.ndarray, work: np.ndarray
) -> None:
    """The slopes' mean square, by exponential smoothing down the columns and back."""
    for lane in each_vector(y_px.shape[1]):
        total, weights = F(0), F(0)
        for i in range(len(y_px)):
            slope, weight = y_px[i, lane] - y_px[max(i - 1, 0), lane], sure[i, lane] + F(UNSURE_SHARE)
            total, weights = keep * total + (weight * slope * slope + F(1e-20)), keep * weights + weight
            slopes[i, lane], slope2[i, lane], work[i, lane] = slope, total, weights
        total, weights = F(0), F(0)
        for i in range(len(y_px) - 1, -1, -1):
            total, weights = keep * total + slope2[i, lane], keep * weights + work[i, lane]
            slope2[i, lane] = total / weights + F(MIN_SLOPE2)


@kernel
def _weigh_stretches(slope2: np.ndarray, sure: np.ndarray, size: int, weight: np.ndarray, sums: np.ndarray) -> None:
    """Weigh each stretch of `size` sure columns, at its last column, so that loud and quiet count alike."""
    for span in each_row(len(sums)):
        (first, end), span_sums = span_of(span, len(sums), len(sure)), sums[span]
        for lane in each_vector(sure.shape[1]):
            streak, count, faintness, total = F(0), F(0), F(0), F(0)
            for i in range(max(first - size, 0), first):
                streak = (streak + F(1)) * sure[i, lane]
            for i in range(first, end):
                streak, total = (streak + F(1)) * sure[i, lane], total + slope2[i, lane]
                if i >= size and i % 2 == 0:  # every other one is enough
                    whole = where(streak > F(size), F(1), F(0))
                    weight[i, lane] = whole / slope2[i - size // 2, lane]
                    count, faintness = count + whole, faintness + weight[i, lane]
            span_sums[COUNT, lane] = count
            span_sums[FAINTNESS, lane] = faintness
            span_sums[MEAN_SLOPE2, lane] = total / F(len(sure))


@kernel
def _multiply(slopes: np.ndarray, weight: np.ndarray, products: np.ndarray) -> None:
    """Sums of the slopes' products, the latest first: the lower triangle."""
    size = len(products)
    for pair in each_row(size * size):
        first, second = pair // size, pair % size
        for lane in each_vector(slopes.shape[1] if second <= first else 0):
            total = F(0)
            for i in range(size + size % 2, len(slopes), 2):
                total += weight[i, lane] * slopes[i - first, lane] * slopes[i - second, lane]
            products[first, second, lane] = total


@inlined
def _make_covariance(products: np.ndarray, sums: np.ndarray, vague: np.ndarray, floor_px2: float, lane: int) -> None:
    count = sums[COUNT, lane]
    white = floor_px2 * (sums[FAINTNESS, lane] + 1 / sums[MEAN_SLOPE2, lane]) / (count + 1)
    for first in range(len(products)):
        for second in range(first + 1):
            lag, total = first - second, products[first, second, lane] + VAGUE_COLUMNS * vague[first - second]
            noise = 2 * white + PRECISION if lag == 0 else -white if lag == 1 else 0.0
            products[first, second, lane] = total / (count + VAGUE_COLUMNS) + noise


@kernel
def _foretell(matrix: np.ndarray, sums: np.ndarray, vague: np.ndarray, floor_px2: float, waves: WavePrior) -> None:
    """Eliminate the earlier slopes from their covariance, until only what the latest has of its own is left."""
    size = len(matrix)
    for lane in each(matrix.shape[2]):
        _make_covariance(matrix, sums, vague, floor_px2, lane)
        waves.size[lane] = 1 / max(2 * (1 - matrix[1, 0, lane] / matrix[0, 0, lane]), 1e-3)
        for gone in range(size - 1, 0, -1):
            for first in range(gone):
                ratio = matrix[gone, first, lane] / matrix[gone, gone, lane]
                for second in range(first + 1):
                    matrix[first, second, lane] -= ratio * matrix[gone, second, lane]
        waves.unforetold[lane], waves.stencil[size, lane], waves.stencil[0, lane] = abs(matrix[0, 0, lane]), 1, 0
        for first in range(1, size):
            total = 0.0
            for second in range(first):
                total -= matrix[first, second, lane] * waves.stencil[size - second, lane]
            waves.stencil[size - first, lane] = total / matrix[first, first, lane]
        for tap in range(size):  # from slopes to heights
            waves.stencil[tap, lane] -= waves.stencil[tap + 1, lane]
