"""How much each column of each line looks like a gap or a spike, and what all kinds of evidence share."""

from dataclasses import dataclass

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.kernel import F, each, each_row, inlined, kernel
from gpuseis.digitize.laps import lap
from gpuseis.digitize.lines import Lines, Tracing

# Lengths are in widths of the stroke.
USUAL_INK_WIDTHS = 40  # a line's usual ink is taken over this length, as lamps and pens fade along a sheet
USUAL_INK_QUANTILE = 0.3  # low, because a flank puts more ink in a column than a level stroke does
USUAL_STEP = 3  # columns between its samples
DIP_BLUR = 0.3  # against grain, without filling a gap as narrow as the stroke
DIP_ASIDE = 2.4  # there must be ink this far to both sides, or the edge of an hour gap would pass for a minute gap
SPIKE_BLUR, HOUR_SPIKE_BLUR = 0.8, 1.6  # part a minute's spike, and an hour's, from the slower waves
PEAK_REACH = 1.2  # holds all of a narrow gap or spike
LEAST_SCORE = 0.04  # of the usual ink, or in pixels: below this is grain


@dataclass(frozen=True)
class Evidence:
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
    ink, samples = (
        backend.xp.empty_like(lines.y_px),
        backend.xp.empty((columns // block, rows, -(-block // USUAL_STEP)), F),
    )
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
            (first, end), run, own = _columns_of(at, block, len(samples), ink.shape[1]), lines.run[row], ink[row]
            for x in range(first, end):
                own[x] = mass[run[x]] if run[x] >= 0 else F(0)
            for i in range(samples.shape[2]):
                samples[at, row, i] = own[first + i * USUAL_STEP] if own[first + i * USUAL_STEP] > 0 else F(np.inf)


@kernel
def _fall_short(lines: Lines, ordered: np.ndarray, block: int, ink: np.ndarray) -> None:
    for row in each_row(len(ink)):
        for at in each(len(ordered)):
            (first, end), inked, own = _columns_of(at, block, len(ordered), ink.shape[1]), 0, ink[row]
            for i in range(ordered.shape[2]):
                inked += ordered[at, row, i] < F(np.inf)
            share = F(1) / ordered[at, row, int(inked * USUAL_INK_QUANTILE)]
            for x in range(first, end):
                own[x] = max(F(1) - own[x] * share, F(0)) * F(lines.followed[row, x])


def gap_evidence(tracing: Tracing) -> Evidence:
    """A gap no wider than the stroke shows only as a dip in the ink, so that is what is measured."""
    backend, missing, width_px = tracing.backend, missing_ink(tracing), tracing.skeleton.width_px
    dip, score = backend.gaussian(missing, DIP_BLUR * width_px), backend.xp.zeros_like(missing)
    backend.launch(_stand_out, dip, max(round(DIP_ASIDE * width_px), 2), score)
    return Evidence(score, missing, round(PEAK_REACH * width_px))


@kernel
def _stand_out(dip: np.ndarray, aside: int, score: np.ndarray) -> None:
    for row in each_row(len(dip)):
        for x in each(dip.shape[1] - 2 * aside):
            score[row, x + aside] = max(dip[row, x + aside] - max(dip[row, x], dip[row, x + 2 * aside]), F(0))


def spike_evidence(tracing: Tracing) -> Evidence:
    """What is left of the line once the waves, which are slower than a spike, are taken away."""
    backend, y_px, width_px = tracing.backend, tracing.lines.y_px, tracing.skeleton.width_px
    fast = backend.gaussian(y_px, SPIKE_BLUR * width_px) - y_px
    rise = fast - backend.gaussian(fast, SPIKE_BLUR * width_px)
    backend.xp.copyto(rise, 0, where=backend.xp.isnan(rise))
    some = rise[:, ::3]
    side = F(1 if backend.download((some * some * some).sum()) >= 0 else -1)  # spikes are tall, and shoulders shallow
    extent = backend.xp.maximum(rise * side, 0)
    return Evidence(extent * side, extent, round(PEAK_REACH * width_px))


def spike_bulk(tracing: Tracing, side: int) -> DeviceArray:
    """Sums to more over an hour's spike than over a minute's."""
    backend, y_px = tracing.backend, tracing.lines.y_px
    return backend.xp.fmax((backend.gaussian(y_px, HOUR_SPIKE_BLUR * tracing.skeleton.width_px) - y_px) * F(side), 0)


def find_peaks(backend: Backend, evidence: Evidence) -> Peaks:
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
            x, height = 0, F(LEAST_SCORE)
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


def highest_near(
    backend: Backend, score: DeviceArray, row: np.ndarray, x_px: np.ndarray, reach: int, side: int
) -> np.ndarray:
    """The highest score to one side within `reach` of each place of (places in a row, rows)."""
    found = backend.xp.empty(x_px.shape, F)
    backend.launch(_highest, score, row, np.round(x_px).astype(int), reach, F(side), found)
    return backend.download(found)


@kernel
def _highest(score: np.ndarray, row: np.ndarray, columns: np.ndarray, reach: int, side: F, found: np.ndarray) -> None:
    for at in each(row.size):
        for place in range(len(columns)):
            highest = F(-np.inf)
            for x in range(columns[place, at] - reach, columns[place, at] + reach + 1):
                highest = max(highest, side * score[row[at], min(x, score.shape[1] - 1)])
            found[place, at] = highest
