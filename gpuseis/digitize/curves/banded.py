"""Banded least squares for many lanes at once. A band is (columns, lags, lanes): entry [i, k] couples i and i + k."""

from typing import NamedTuple

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.kernel import F, each_row, kernel, with_cuda
from gpuseis.backend.vectors import each_vector


class Equations(NamedTuple):
    """Two observations of each column, and a penalty of sum(strength (stencil * y)²) + sum(damping step²)."""

    jacobian: DeviceArray  # float32 (columns, 2, taps, lanes), with its taps centred on each observation
    weight: DeviceArray  # float32 (columns, 2, lanes)
    stencil: DeviceArray  # (no more taps than that, lanes)
    strength: DeviceArray  # (columns, lanes), at the stencil's first tap; 0 where it would pass the end
    damping: DeviceArray


def factor(backend: Backend, equations: Equations) -> DeviceArray:
    """LDL' of the normal equations: lag 0 is 1/D, and the other lags are L."""
    columns, _, taps, lanes = equations.jacobian.shape
    band = backend.aligned((columns, taps, lanes), float)
    backend.launch(_normal_band, equations, band)
    backend.launch(_factor, band)
    return band


@kernel
def _normal_band(equations: Equations, band: np.ndarray) -> None:
    (jacobian, weight, stencil, strength, damping), (columns, taps, lanes) = equations, band.shape
    for i in each_row(columns):
        for lane in each_vector(lanes):
            for lag in range(taps):
                band[i, lag, lane] = 0.0
            for tap in range(max(i + taps // 2 + 1 - columns, 0), min(taps, i + taps // 2 + 1)):
                at = i + taps // 2 - tap
                upper = weight[at, 0, lane] * jacobian[at, 0, tap, lane]
                lower = weight[at, 1, lane] * jacobian[at, 1, tap, lane]
                for lag in range(taps - tap):
                    band[i, lag, lane] += (
                        upper * jacobian[at, 0, tap + lag, lane] + lower * jacobian[at, 1, tap + lag, lane]
                    )
            for tap in range(min(len(stencil), i + 1)):
                penalty = strength[i - tap, lane] * stencil[tap, lane]
                for lag in range(len(stencil) - tap):
                    band[i, lag, lane] += penalty * stencil[tap + lag, lane]
            band[i, 0, lane] += damping[i, lane]


@with_cuda("banded.cu")
@kernel
def _factor(band: np.ndarray) -> None:
    columns, lags, lanes = band.shape
    for lane in each_vector(lanes):
        for i in range(columns):
            pivot, reach = 1.0 / max(band[i, 0, lane], 1e-12), min(lags, columns - i)
            band[i, 0, lane] = pivot
            for near in range(1, reach):
                ratio = band[i, near, lane] * pivot
                for far in range(near, reach):
                    band[i + near, far - near, lane] -= ratio * band[i, far, lane]
                band[i, near, lane] = ratio


def project(backend: Backend, equations: Equations, values: DeviceArray) -> DeviceArray:
    """J'W times each set of `values` of the observations: from (sets, columns, 2, lanes) to (sets, columns, lanes)."""
    out = backend.aligned((*values.shape[:2], values.shape[3]), float)
    backend.launch(_project, equations.jacobian, equations.weight, values, out)
    return out


@kernel
def _project(jacobian: np.ndarray, weight: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    columns, _, taps, lanes = jacobian.shape
    for i in each_row(columns):
        for lane in each_vector(lanes):
            for unknown in range(len(out)):
                upper, lower = F(0), F(0)
                for tap in range(max(i + taps // 2 + 1 - columns, 0), min(taps, i + taps // 2 + 1)):
                    at = i + taps // 2 - tap
                    upper += weight[at, 0, lane] * values[unknown, at, 0, lane] * jacobian[at, 0, tap, lane]
                    lower += weight[at, 1, lane] * values[unknown, at, 1, lane] * jacobian[at, 1, tap, lane]
                out[unknown, i, lane] = upper + lower


def solve(backend: Backend, factors: DeviceArray, values: DeviceArray) -> DeviceArray:
    """Solve the factored equations for each set of `values`, which are (sets, columns, lanes)."""
    out = backend.aligned(values.shape, float)
    backend.launch(_solve, factors, values, out)
    return out


@with_cuda("banded.cu")
@kernel
def _solve(factors: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    columns, lags, lanes = factors.shape
    for unknown in each_row(len(out)):
        for lane in each_vector(lanes):
            for i in range(columns):
                total = values[unknown, i, lane]
                for lag in range(min(lags - 1, i), 0, -1):
                    total -= factors[i - lag, lag, lane] * out[unknown, i - lag, lane]
                out[unknown, i, lane] = total
            for i in range(columns - 1, -1, -1):
                total = out[unknown, i, lane] * factors[i, 0, lane]
                for lag in range(min(lags, columns - i) - 1, 0, -1):
                    total -= factors[i, lag, lane] * out[unknown, i + lag, lane]
                out[unknown, i, lane] = total


def variances(backend: Backend, factors: DeviceArray) -> DeviceArray:
    """The diagonal of the inverse, by Takahashi's recursion, which needs no entry outside the band."""
    columns, lags, lanes = factors.shape
    out = backend.aligned((columns, lanes))
    backend.launch(_variances, factors, backend.aligned((1 << lags.bit_length(), lags, lanes), float), out)
    return out


@with_cuda("banded.cu")
@kernel
def _variances(factors: np.ndarray, inverse: np.ndarray, out: np.ndarray) -> None:
    """Write the diagonal of the inverse matrix into `out`.

    Only the last few columns of the `inverse` are kept, in a ring.
    """
    (columns, lags, lanes), ring = factors.shape, len(inverse) - 1
    for lane in each_vector(lanes):
        for i in range(columns - 1, -1, -1):
            reach, diagonal = min(lags, columns - i), factors[i, 0, lane]
            for lag in range(reach - 1, 0, -1):
                total = 0.0
                for step in range(reach - 1, 0, -1):
                    total -= factors[i, step, lane] * inverse[(i + min(lag, step)) & ring, abs(lag - step), lane]
                inverse[i & ring, lag, lane] = total
                diagonal -= factors[i, lag, lane] * total
            inverse[i & ring, 0, lane] = out[i, lane] = diagonal
