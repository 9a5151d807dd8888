"""What all kinds of evidence for marks share: the ink that a line lacks, windows along the lines, and peaks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.kernel import F, each, each_row, inlined, kernel
from gpuseis.digitize.laps import lap
from gpuseis.digitize.lines import Lines, Tracing
from gpuseis.digitize.lines.rows import between

USUAL_INK_WIDTHS = 40  # a line's usual ink is taken over so many widths of the stroke, as lamps and pens fade
USUAL_INK_QUANTILE = 0.3  # low, because a flank puts more ink in a column than a level stroke does
USUAL_STEP = 3  # columns between its samples
PEAK_REACH = 1.2  # widths of the stroke: holds all of a narrow gap or spike
MARK_BLUR = 0.3  # of a mark's length, or the stroke's width: against grain, without losing the mark
MIN_SCORE = 0.04  # of the usual ink, or in pixels: below this is grain


class MarkEvidence(NamedTuple):
    """Arrays of (rows, columns), on the device."""

    score: DeviceArray  # peaks at the middle of a minute mark; negative for one that points down the image
    extent: DeviceArray | None  # the mark's own shape, whose centroid places it; None if the score's peak does
    reach: int  # columns within which there is only one peak


@dataclass(frozen=True)
class Peaks:
    """Ordered by row, and then along it."""

    row: np.ndarray
    x_px: np.ndarray
    score: np.ndarray


def missing_ink(tracing: Tracing) -> DeviceArray:
    """From 0 to 1, how far the ink under each line falls short of that line's usual amount nearby."""
    backend, lines, (rows, columns) = tracing.backend, tracing.lines, tracing.lines.y_px.shape
    block = min(round(USUAL_INK_WIDTHS * tracing.skeleton.width_px), columns)
    ink = backend.xp.empty_like(lines.y_px)
    samples = backend.xp.empty((columns // block, rows, -(-block // USUAL_STEP)), F)
    backend.launch(_weigh_lines, tracing.skeleton.runs.mass, lines, block, ink, samples)
    samples.sort()
    backend.launch(_fall_short, lines, samples, block, ink)
    return ink


@inlined
def _columns_of(at: int, block: int, blocks: int, columns: int) -> tuple[int, int]:
    """The last block takes what is left over."""
    return at * block, (at + 1) * block if at + 1 < blocks else columns


@kernel
def _weigh_lines(mass: np.ndarray, lines: Lines, block: int, ink: np.ndarray, samples: np.ndarray) -> None:
    for at in each_row(len(samples)):
        for row in each(len(ink)):
            (first, end), run, line_ink = _columns_of(at, block, len(samples), ink.shape[1]), lines.run[row], ink[row]
            for x in range(first, end):
                line_ink[x] = mass[run[x]] if run[x] >= 0 else F(0)
            for i in range(samples.shape[2]):
                samples[at, row, i] = (
                    line_ink[first + i * USUAL_STEP] if line_ink[first + i * USUAL_STEP] > 0 else F(np.inf)
                )


@kernel
def _fall_short(lines: Lines, ordered: np.ndarray, block: int, ink: np.ndarray) -> None:
    for row in each_row(len(ink)):
        for at in each(len(ordered)):
            (first, end), inked, line_ink = _columns_of(at, block, len(ordered), ink.shape[1]), 0, ink[row]
            for i in range(ordered.shape[2]):
                inked += ordered[at, row, i] < F(np.inf)
            share = F(1) / ordered[at, row, int(inked * USUAL_INK_QUANTILE)]
            for x in range(first, end):
                line_ink[x] = max(F(1) - line_ink[x] * share, F(0)) * F(lines.followed[row, x])


def find_peaks(backend: Backend, evidence: MarkEvidence) -> Peaks:
    """The extremes of the score, of either sign."""
    by_centroid, reach, (rows, columns) = evidence.extent is not None, max(evidence.reach, 1), evidence.score.shape
    found = backend.xp.zeros((2, rows, columns // reach + 1), F)  # a place for each stretch, which has no more than one
    backend.launch(
        _peaks, evidence.score, evidence.extent if by_centroid else evidence.score, by_centroid, reach, found
    )
    at = backend.xp.flatnonzero(found[1] != 0)
    at, (offset_px, score) = backend.fetch(at, found.reshape(2, -1).take(at, axis=1))
    row, stretch = np.divmod(at, found.shape[2])
    lap("marks")
    return Peaks(row, stretch * reach + offset_px.astype(float), score.astype(float))


@kernel
def _peaks(score: np.ndarray, extent: np.ndarray, by_centroid: bool, reach: int, found: np.ndarray) -> None:
    for row in each_row(len(score)):
        line = score[row]
        for stretch in each(found.shape[2]):
            x, height = 0, F(MIN_SCORE)
            for at in range(max(stretch * reach, reach), min((stretch + 1) * reach, line.size - reach)):
                x, height = at if abs(line[at]) > height else x, max(height, abs(line[at]))
            if x == 0:
                continue
            before, after, total, moment = F(0), F(0), 1e-9, 0.0
            for k in range(1, reach + 1):
                before, after = max(before, abs(line[x - k])), max(after, abs(line[x + k]))
            if before >= height or after > height:
                continue
            for k in range(-reach, reach + 1 if by_centroid else -reach):
                total, moment = total + extent[row, x + k], moment + extent[row, x + k] * k
            if not by_centroid:  # the top of the parabola
                moment, total = line[x - 1] - line[x + 1], 2 * (line[x - 1] - 2 * line[x] + line[x + 1])
            found[0, row, stretch], found[1, row, stretch] = x - stretch * reach + moment / total, line[x]


def windows_of(
    backend: Backend, values: DeviceArray, row: np.ndarray, x_px: np.ndarray, lags: np.ndarray
) -> np.ndarray:
    """The `values` of (rows, columns) about each place, as (places, lags), read between columns by straight lines."""
    return windows_of_each(backend, [values], row, x_px, lags)[0]


def windows_of_each(
    backend: Backend, readings: list[DeviceArray], row: np.ndarray, x_px: np.ndarray, lags: np.ndarray
) -> np.ndarray:
    """The windows of several arrays, which come to the host together as (arrays, places, lags)."""
    windows = backend.xp.empty((len(readings), row.size, lags.size))
    places = backend.send(row.astype(int), x_px.astype(float), lags.astype(float))
    for values, out in zip(readings, windows, strict=True):
        backend.launch(_read_windows, values, *places, out)
    return backend.download(windows)


@kernel
def _read_windows(values: np.ndarray, row: np.ndarray, x_px: np.ndarray, lags: np.ndarray, windows: np.ndarray) -> None:
    for at in each_row(row.size):
        for lag in each(lags.size):
            windows[at, lag] = between(values[row[at]], x_px[at] + lags[lag])


def window_sums(
    backend: Backend, values: DeviceArray, row: np.ndarray, begin_px: np.ndarray, end_px: np.ndarray
) -> np.ndarray:
    """Sums of the `values` along the lines between fractional columns, on the host."""
    sums = backend.xp.zeros(row.size)
    backend.launch(_sum_windows, values, row.astype(int), begin_px.astype(float), end_px.astype(float), sums)
    return backend.download(sums)


@kernel
def _sum_windows(
    values: np.ndarray, row: np.ndarray, begin_px: np.ndarray, end_px: np.ndarray, sums: np.ndarray
) -> None:
    for at in each(row.size):
        for x in range(max(int(begin_px[at]), 0), min(int(end_px[at]) + 2, values.shape[1])):
            sums[at] += values[row[at], x] * max(min(x + 0.5, end_px[at]) - max(x - 0.5, begin_px[at]), 0.0)
