"""What all kinds of evidence for marks share: the ink that a line lacks, windows along the lines, and peaks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.kernel import F, each, each_row, inlined, kernel, on_host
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
    """Arrays of (rows, columns). `MarkKind.peaks` brings them from the device to the host."""

    score: DeviceArray  # peaks at the middle of a minute mark; negative for one that points down the image
    extent: DeviceArray | None  # the mark's own shape, whose centroid places it; None if the score's peak does
    reach: int  # columns within which there is only one peak


@dataclass(frozen=True)
class Peaks:
    """Peaks of the evidence for marks, ordered by row and then along it."""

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


def find_peaks(backend: Backend, evidence: MarkEvidence) -> tuple[np.ndarray, Peaks]:
    """The evidence's score on the host, and its extremes of either sign."""
    (score, extent, reach), (rows, columns) = evidence, evidence.score.shape
    step = max(reach, 1)
    found = backend.xp.zeros((2, rows, columns // step + 1), F)  # a place for each step, which has at most one peak
    backend.launch(_peaks, score, score if extent is None else extent, extent is not None, step, found)
    (offset_px, height), score = backend.fetch(found, score)
    row, stretch = np.divmod(np.flatnonzero(height != 0), height.shape[1])
    lap("marks")
    peaks = Peaks(row, stretch * step + offset_px[row, stretch].astype(float), height[row, stretch].astype(float))
    return score, peaks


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


@on_host
def windows_of(values: np.ndarray, row: np.ndarray, x_px: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """The `values` of (rows, columns) about each place, as (places, lags), interpolated between columns."""
    windows = np.empty((row.size, lags.size))
    for at in range(row.size):
        line = values[row[at]]
        for lag in range(lags.size):
            windows[at, lag] = between(line, x_px[at] + lags[lag])
    return windows


@on_host
def window_sums(values: np.ndarray, row: np.ndarray, begin_px: np.ndarray, end_px: np.ndarray) -> np.ndarray:
    """Sums of the `values` of (rows, columns) along the lines, between fractional columns."""
    sums = np.zeros(row.size)
    for at in range(row.size):
        for x in range(max(int(begin_px[at]), 0), min(int(end_px[at]) + 2, values.shape[1])):
            sums[at] += values[row[at], x] * max(min(x + 0.5, end_px[at]) - max(x - 0.5, begin_px[at]), 0.0)
    return sums
