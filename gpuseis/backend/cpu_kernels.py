"""Numba twins of the CUDA kernels in `kernels/`, and labelling that visits only ink."""

import numpy as np
from numba import njit

from gpuseis.backend.base import EDGE_SHARE, LANCZOS_LOBES

LANCZOS_STEPS = 1024


@njit(cache=True, nogil=True)
def hough(mask: np.ndarray, shifts: np.ndarray, bins: int) -> np.ndarray:
    rows, columns = np.nonzero(mask)
    votes = np.zeros((shifts.shape[0], bins), np.int32)
    for angle in range(shifts.shape[0]):
        shift, tally = shifts[angle], votes[angle]
        for i in range(rows.size):
            tally[rows[i] + shift[columns[i]]] += 1
    return votes


@njit(cache=True, nogil=True)
def shear(image: np.ndarray, shifts: np.ndarray, out: np.ndarray) -> None:
    width = image.shape[1]
    for row in range(len(image)):
        whole, part = shifts[row] >> 8, np.uint16(shifts[row] & 255)
        line, moved, rest = image[row], out[row, whole:], np.uint16(256 - part)
        out[row, :whole] = 0
        moved[0] = (line[0] * rest + 128) >> 8
        here, inner = line[1:], moved[1:]
        for i in range(width - 1):  # in 16 bits, which vectorizes widest
            inner[i] = np.uint16(np.uint16(here[i] * rest) + np.uint16(line[i] * part) + np.uint16(128)) >> np.uint16(8)
        moved[width] = (line[width - 1] * part + 128) >> 8
        moved[width + 1 :] = 0


@njit(cache=True, nogil=True, inline="always")
def _excess(ink: int, darkest: int, floor: float) -> float:
    return ink - max(floor, EDGE_SHARE * darkest)


@njit(cache=True, nogil=True)
def find_runs(
    columns: np.ndarray,
    words: np.ndarray,
    darkest: np.ndarray,
    floor: float,
    first: np.ndarray,
    spans: np.ndarray,
    measures: np.ndarray,
) -> int:
    """Fill `first`, whole-pixel `spans` and (top, bottom, mass, peak). Returns the count, which may not have fitted.

    `words` is `columns` eight pixels at a time, by which bare paper is skipped.
    """
    count, height, least = 0, columns.shape[1], np.uint8(min(floor, 127.0))
    tops, lift = np.uint64(0x8080808080808080), np.uint64(0x0101010101010101) * np.uint64(127 - least)
    for x in range(columns.shape[0]):
        first[x] = count
        ink, dark = columns[x], darkest[x]
        y = 0
        while y < height:
            word = np.uint64((x * height + y) >> 3)  # unsigned: spares the test for a negative index
            while word < words.size and not ((words[word] + lift) | words[word]) & tops:
                word += np.uint64(1)
                if np.int64(word) * 8 >= (x + 1) * height:
                    break
            y = min(max(y, np.int64(word) * 8 - x * height), height)
            for _ in range(8):
                if y == height or ink[np.uint64(y)] > least:
                    break
                y += 1
            if y == height or _excess(ink[y], dark[y], floor) <= 0:
                y += 1
                continue
            low, mass, peak = y, 0, 0
            while y < height and _excess(ink[np.uint64(y)], dark[np.uint64(y)], floor) > 0:
                mass += ink[np.uint64(y)]
                peak = max(peak, ink[np.uint64(y)])
                y += 1
            top, bottom = low - 0.5, y - 0.5
            if low > 0:
                inside = _excess(ink[low], dark[low], floor)
                top = low - inside / (inside - _excess(ink[low - 1], dark[low - 1], floor))
                mass += ink[low - 1]
            if y < height:
                inside = _excess(ink[y - 1], dark[y - 1], floor)
                bottom = y - 1 + inside / (inside - _excess(ink[y], dark[y], floor))
                mass += ink[y]
            if count < spans.shape[1]:
                spans[0, count], spans[1, count] = low, y
                measures[0, count], measures[1, count] = top, bottom
                measures[2, count], measures[3, count] = mass, peak
            count += 1
    first[-1] = count
    return count


@njit(cache=True, nogil=True, inline="always")
def _root(parent: np.ndarray, i: int) -> int:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


@njit(cache=True, nogil=True)
def label_runs(first: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Union-find over runs that touch, corners included. A blob's label is its first run."""
    parent = np.empty(low.size, np.int32)
    for i in range(low.size):
        parent[i] = i
    for x in range(1, first.size - 1):
        left, right = first[x - 1], first[x]
        while left < first[x] and right < first[x + 1]:
            if low[left] <= high[right] and low[right] <= high[left]:
                a, b = _root(parent, left), _root(parent, right)
                parent[max(a, b)] = min(a, b)
            if high[left] < high[right]:
                left += 1
            else:
                right += 1
    for i in range(parent.size):
        parent[i] = parent[parent[i]]
    return parent


def lanczos_table() -> np.ndarray:
    """Normalized weights of the taps, for each of LANCZOS_STEPS + 1 fractions of a sample."""
    distance = np.linspace(0, 1, LANCZOS_STEPS + 1)[:, None] - np.arange(1 - LANCZOS_LOBES, LANCZOS_LOBES + 1)
    weights = np.sinc(distance) * np.sinc(distance / LANCZOS_LOBES)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


@njit(cache=True, nogil=True)
def lanczos(values: np.ndarray, positions: np.ndarray, table: np.ndarray) -> np.ndarray:
    out = np.empty(positions.size, np.float32)
    for i in range(positions.size):
        whole = int(np.floor(positions[i]))
        step = np.uint64((positions[i] - whole) * LANCZOS_STEPS + 0.5)
        total = np.float32(0)
        for tap in range(2 * LANCZOS_LOBES):
            total += table[step, tap] * values[np.uint64(min(max(whole + 1 - LANCZOS_LOBES + tap, 0), values.size - 1))]
        out[i] = total
    return out


@njit(cache=True, nogil=True, fastmath=True)
def segments(batch: np.ndarray, window: np.ndarray, step: int, linear: bool) -> np.ndarray:
    """Each row's overlapping segments, less their mean or their line, times the window."""
    size = window.size
    out = np.empty((len(batch), (batch.shape[1] - size) // step + 1, size), batch.dtype)
    middle = (size - 1) / 2
    for row in range(len(batch)):
        for index in range(len(out[row])):
            piece, total, moment = batch[row, index * step : index * step + size], 0.0, 0.0
            for at in range(size):
                total += piece[at]
                moment += piece[at] * (at - middle)
            mean, slope = total / size, 12 * moment / (size * (size**2 - 1.0)) if linear else 0.0
            for at in range(size):
                out[row, index, at] = (piece[at] - mean - slope * (at - middle)) * window[at]
    return out


@njit(cache=True, nogil=True, fastmath=True)
def mean_power(spectra: np.ndarray, out: np.ndarray) -> None:
    """Over each row's segments."""
    for row in range(len(spectra)):
        total = out[row]
        total[:] = 0
        for spectrum in spectra[row]:
            for at in range(total.size):
                total[at] += spectrum[at].real ** 2 + spectrum[at].imag ** 2
        total /= len(spectra[row])
