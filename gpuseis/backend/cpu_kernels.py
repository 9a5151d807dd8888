"""Numba twins of `hough.cu` and `shear.cu`, and the loops of Welch's method."""

import numpy as np

from gpuseis.backend.cache import cached_jit


@cached_jit(nogil=True)
def hough(mask: np.ndarray, shifts: np.ndarray, bins: int) -> np.ndarray:
    """Hough votes as (angles, bins). A run of ink votes for a run of bins, so its two ends are counted and summed."""
    (height, width), count = mask.shape, 0
    ends = np.empty((mask.size + width, 3), np.int32)  # row, column, and 1 where ink begins or -1 where it has ended
    for row in range(height + 1):
        for column in range(width):
            change = np.int32(row < height and mask[row, column]) - np.int32(row > 0 and mask[row - 1, column])
            if change:
                ends[count, 0], ends[count, 1], ends[count, 2] = row, column, change
                count += 1
    votes, changes = np.empty((len(shifts), bins), np.int32), np.empty(bins + 1, np.int32)
    for angle in range(len(shifts)):
        shift, total = shifts[angle], 0
        changes[:] = 0
        for i in range(count):
            changes[np.uint32(ends[i, 0] + shift[np.uint32(ends[i, 1])])] += ends[i, 2]
        for at in range(bins):
            total += changes[at]
            votes[angle, at] = total
    return votes


@cached_jit(nogil=True)
def shear(image: np.ndarray, shifts: np.ndarray, out: np.ndarray) -> None:
    width = image.shape[1]
    for row in range(len(image)):
        whole, part = shifts[row] >> 8, np.uint16(shifts[row] & 255)
        line, moved, complement = image[row], out[row, whole:], np.uint16(256 - part)
        out[row, :whole] = 0
        moved[0] = (line[0] * complement + 128) >> 8
        here, inner = line[1:], moved[1:]
        for i in range(width - 1):  # in 16 bits, which vectorizes widest
            inner[i] = np.uint16(
                np.uint16(here[i] * complement) + np.uint16(line[i] * part) + np.uint16(128)
            ) >> np.uint16(8)
        moved[width] = (line[width - 1] * part + 128) >> 8
        moved[width + 1 :] = 0
