"""Runs of ink down each column, with dirt dropped, and the search for the one nearest to a point."""

from typing import NamedTuple

import numpy as np

from gpuseis.backend import Backend, DeviceArray, RunArrays
from gpuseis.backend.kernel import atomic_add, atomic_max, each, inlined, kernel

# Sizes are in heights of the stroke.
SPECK_AREA = 0.12
FAINT = 0.6  # of Otsu's threshold; a paler blob may be dirt
MIN_FAINT = 2.5  # the length in strokes from which such a blob is kept
DOT = 2.2  # an offset mark is no larger
WORD_LENGTH = 12  # strokes; handwriting makes shorter blobs than this
WORD_RUNS = 1.6  # to a column, which writing has because it doubles back
# What is measured of a blob: sums and greatest values, in integers, so that the order of the threads cannot matter.
RUNS, AREA, DARKEST, LEFT, RIGHT, TOP, BOTTOM = range(7)
FINE = 256  # steps to a pixel, as atomic operations need integers
FAR = 2**30  # from which the left and the top are counted back, so that one maximum finds all four bounds
DIRT, LINE, LOOSE = range(3)


class Runs(NamedTuple):
    """Runs of ink by column, on the device; see `RunArrays`."""

    first: DeviceArray
    x_px: DeviceArray
    top_px: DeviceArray
    bottom_px: DeviceArray
    mass: DeviceArray
    peak: DeviceArray


def drop_dirt(backend: Backend, found: RunArrays, stroke_px: float, threshold: float) -> tuple[Runs, DeviceArray]:
    """Drop specks by their blobs' sizes. Dots and writing stay, as they may be marks, but are `loose`: in no piece."""
    xp = backend.xp
    sizes, kinds = xp.zeros((found.labels, BOTTOM + 1), np.int64), xp.empty(found.labels, np.uint8)
    backend.launch(_measure_blobs, found, sizes)
    backend.launch(_sort_blobs, sizes, stroke_px, float(threshold), kinds)
    counts = xp.zeros_like(found.first)
    backend.launch(_count_kept, found, kinds, counts)
    first = xp.cumsum(counts, dtype=np.int32)
    count = int(backend.download(first[-1:])[0])
    runs, loose = Runs(first, xp.empty(count, np.int32), *xp.empty((4, count), np.float32)), xp.empty(count, bool)
    backend.launch(_keep, found, kinds, runs, loose)
    return runs, loose


@kernel
def _measure_blobs(found: RunArrays, sizes: np.ndarray) -> None:
    for x in each(found.first.size - 1):
        for run in range(found.first[x], found.first[x + 1]):
            blob, top, bottom = sizes[found.label[run]], int(FINE * found.top_px[run]), int(FINE * found.bottom_px[run])
            atomic_add(blob, RUNS, 1)
            atomic_add(blob, AREA, bottom - top)
            atomic_max(blob, DARKEST, int(found.peak[run]))
            atomic_max(blob, LEFT, FAR - x)
            atomic_max(blob, RIGHT, x)
            atomic_max(blob, TOP, FAR - top)
            atomic_max(blob, BOTTOM, bottom)


@kernel
def _sort_blobs(sizes: np.ndarray, stroke_px: float, threshold: float, kinds: np.ndarray) -> None:
    for label in each(kinds.size):
        blob = sizes[label]
        width = blob[RIGHT] + blob[LEFT] - FAR + 1
        longest, dark = max(width, (blob[BOTTOM] + blob[TOP] - FAR) / FINE), blob[DARKEST] >= FAINT * threshold
        kept = blob[AREA] > FINE * SPECK_AREA * stroke_px**2 and (dark or longest > MIN_FAINT * stroke_px)
        loose = longest < DOT * stroke_px or (width < WORD_LENGTH * stroke_px and blob[RUNS] > WORD_RUNS * width)
        kinds[label] = DIRT if not kept else LOOSE if loose else LINE


@kernel
def _count_kept(found: RunArrays, kinds: np.ndarray, counts: np.ndarray) -> None:
    for x in each(found.first.size - 1):
        count = 0
        for run in range(found.first[x], found.first[x + 1]):
            count += kinds[found.label[run]] != DIRT
        counts[x + 1] = count


@kernel
def _keep(found: RunArrays, kinds: np.ndarray, runs: Runs, loose: np.ndarray) -> None:
    for x in each(found.first.size - 1):
        at = np.int64(runs.first[x])
        for run in range(found.first[x], found.first[x + 1]):
            kind = kinds[found.label[run]]
            if kind != DIRT:
                runs.x_px[at], runs.top_px[at], runs.bottom_px[at] = x, found.top_px[run], found.bottom_px[run]
                runs.mass[at], runs.peak[at], loose[at] = found.mass[run], found.peak[run], kind == LOOSE
                at += 1


@inlined
def nearest_run(runs: Runs, x: int, y_px: float) -> tuple[int, float]:
    """The run of column `x` that is nearest to a height, and the distance to it; (-1, inf) in an empty column."""
    low, count = np.int64(runs.first[x]), runs.first[x + 1] - runs.first[x]
    while count > 0:  # with no branch on the heights, which a processor could not foresee
        low += (runs.bottom_px[low + count // 2] < y_px) * (count - count // 2)
        count //= 2
    return nearer_run(runs, x, y_px, low)


@inlined
def rank_from(runs: Runs, x: int, y_px: float, rank: int) -> int:
    """How many runs of a column end above a height, sought from a guess at that `rank`."""
    low = min(runs.first[x] + rank, np.int64(runs.first[x + 1]))
    while low < runs.first[x + 1] and runs.bottom_px[low] < y_px:
        low += 1
    while low > runs.first[x] and runs.bottom_px[low - 1] >= y_px:
        low -= 1
    return low - runs.first[x]


@inlined
def nearer_run(runs: Runs, x: int, y_px: float, low: int) -> tuple[int, float]:
    """The nearer of the first run that does not end above the height, and the one before it."""
    below = max(runs.top_px[low] - y_px, 0.0) if low < runs.first[x + 1] else np.inf
    above = y_px - runs.bottom_px[low - 1] if low > runs.first[x] else np.inf
    if above < below:
        return low - 1, above
    return (low if below < np.inf else -1), below


def nearest_runs(backend: Backend, runs: Runs, x_px: np.ndarray, y_px: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For points on the host: the distance to the nearest run in each one's column, and the height of its middle."""
    x_px, y_px = np.broadcast_arrays(x_px, y_px)
    found = backend.xp.empty((2, x_px.size))
    backend.launch(_nearest, runs, x_px.astype(np.int64).ravel(), y_px.astype(float).ravel(), found)
    distance_px, middle_px = backend.download(found).reshape(2, *x_px.shape)
    return distance_px, middle_px


@kernel
def _nearest(runs: Runs, x_px: np.ndarray, y_px: np.ndarray, found: np.ndarray) -> None:
    for i in each(x_px.size):
        ink, found[0, i] = nearest_run(runs, x_px[i], y_px[i])
        found[1, i] = 0.5 * (runs.top_px[ink] + runs.bottom_px[ink]) if ink >= 0 else np.nan
