"""Penalized least squares, which smooths a series and bridges its holes in one step."""

import math

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.kernel import each, inlined, kernel

Stencil = tuple[float, float, float, float]
SMOOTHED = 3  # the column of `smooth_into`'s work that holds the result, after the three factors of each row


def wave_penalty(wavenumber: float, cutoff: float) -> Stencil:
    """A third difference that lets a constant and a sine of `wavenumber` pass free, and halves one of `cutoff`.

    Holes are thereby bridged as a band-limited wave would go. Both are in radians a sample.
    """
    stencil = np.convolve([1.0, -2 * np.cos(wavenumber), 1.0], [1.0, -1.0])
    return tuple((stencil / abs(np.polyval(stencil, np.exp(1j * cutoff)))).tolist())


def smooth(values: np.ndarray, weights: np.ndarray, stencil: Stencil) -> np.ndarray:
    """On the host."""
    work = np.empty((values.size, SMOOTHED + 1))
    _smooth(values, weights, stencil, work)
    return work[:, SMOOTHED]


@kernel
def _smooth(values: np.ndarray, weights: np.ndarray, stencil: Stencil, work: np.ndarray) -> None:
    smooth_into(values, weights, stencil, work)


@inlined
def _band(stencil: Stencil, least: int, most: int) -> Stencil:
    """A row of the penalty's normal equations, to which only the points from `least` to `most` of the stencil add."""
    s0, s1, s2, s3 = stencil
    u0, u1 = s0 * (least <= 0), s1 * (least <= 1 <= most)
    u2, u3 = s2 * (least <= 2 <= most), s3 * (most >= 3)
    return u0 * s0 + u1 * s1 + u2 * s2 + u3 * s3, u1 * s0 + u2 * s1 + u3 * s2, u2 * s0 + u3 * s1, u3 * s0


@inlined
def smooth_into(values: np.ndarray, weights: np.ndarray, stencil: Stencil, work: np.ndarray) -> None:
    """Minimize sum(weights (y - values)²) + sum((stencil * y)²), by banded LDL'."""
    size, band = values.size, stencil
    r1 = r2 = r3 = z1 = z2 = z3 = a1 = a2 = b1 = 0.0  # reciprocal pivots, solutions and factors of the last three rows
    for i in range(size):
        if i <= 3 or i >= size - 3:
            band = _band(stencil, i + 4 - size, i)
        e3 = band[3]
        e2 = band[2] - e3 * b1
        e1 = band[1] - e3 * a2 - e2 * a1
        l1, l2, l3 = e1 * r1, e2 * r2, e3 * r3
        weight = weights[i] + 1e-12  # keeps the system solvable with fewer than three values
        r1, r2, r3 = 1 / max(band[0] + weight - l3 * e3 - l2 * e2 - l1 * e1, 1e-13), r1, r2
        z1, z2, z3 = weight * values[i] - l3 * z3 - l2 * z2 - l1 * z1, z1, z2
        a1, a2, b1 = l1, l2, a1
        work[i, 0], work[i, 1], work[i, 2], work[i, SMOOTHED] = l1, l2, l3, z1 * r1
    z1 = z2 = z3 = 0.0  # what the later rows take from the next three
    for i in range(size - 1, -1, -1):
        y = work[i, SMOOTHED] = work[i, SMOOTHED] - z1
        z1, z2, z3 = z2 + work[i, 0] * y, z3 + work[i, 1] * y, work[i, 2] * y


def bridged(backend: Backend, rows: DeviceArray) -> DeviceArray:
    """Each row with its NaNs filled by straight lines, and by 0 if it has nothing else."""
    filled = rows.copy()
    backend.launch(_bridge, filled)
    return filled


@kernel
def _bridge(rows: np.ndarray) -> None:
    for row in each(len(rows)):
        line, last = rows[row], -1
        for x in range(line.size + 1):
            if x < line.size and math.isnan(line[x]):
                continue
            if x > last + 1:
                after = line[x] if x < line.size else line[last] if last >= 0 else 0.0
                before = line[last] if last >= 0 else after
                for hole in range(last + 1, x):
                    line[hole] = before + (after - before) * (hole - last) / (x - last)
            last = x
