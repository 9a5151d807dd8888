"""Count the ink in strips of the sheet, measure the line spacing, and give each line a row with its baseline."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gpuseis.backend import DeviceArray
from gpuseis.backend.kernel import atomic_add, clipped, each, inlined, kernel
from gpuseis.digitize.ink.centre import Pieces
from gpuseis.digitize.ink.skeleton import Skeleton
from gpuseis.digitize.laps import lap
from gpuseis.digitize.lines.baselines import follow_baselines
from gpuseis.digitize.lines.census import Census, edge_profiles, take_census
from gpuseis.series import median, quantile

STORM_SPACINGS = 0.16  # the rms from which lines touch, so that the minutes that are lost are the largest
BINS_A_SPACING = 16  # in which the ink's heights are counted
STRIP_SPACINGS = 4  # the width of the strips in which they are counted
MAX_POINTS = 70_000  # of the centre lines that are counted, which is plenty for a whole sheet
STIFFNESSES = (0.0, 0.5, 1.0)  # shares of the way from each point to the baseline that its bend points at
# Lengths are in line spacings.
CALM_BINS = 7  # about a row's baseline
SPACING_RANGE = (0.68, 1.35)  # about the rough one: short of its half and its double
MIN_BINS = 1024  # of the transform that measures it
ROUGH_COLUMNS = 400  # in which the gaps between strokes are measured, for a first line spacing
DARK_ENOUGH = 0.4  # of the usual darkness, for a run to count there
GAP_RANGE = (0.3, 1.7)  # about the usual gap, of those whose mean is taken
GAP_QUANTILE = 0.55  # that is the usual gap; above the median, as crossings make short ones
LEFTOVER_REACH = 1.5  # line spacings from a row, within which ink that is left over may be another line
LEFTOVER_SHARE = 0.35  # of the image's width that it must cross
MAKE_ROOM = 3  # rows on each side that move apart for it


@dataclass(frozen=True)
class Rows:
    """A row for each baseline, from the top down. Which turn of the drum a row holds is for `timing` to find."""

    line_spacing_px: float
    knots_px: np.ndarray  # the columns at which the baselines are given
    baseline_px: np.ndarray  # (rows, knots)
    calm: np.ndarray  # the share of columns with ink that waves about that baseline; low in an earthquake
    census: Census

    def at(self, x_px: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Values that are given at the knots, for every row at the columns `x_px`."""
        return np.array([np.interp(x_px, self.knots_px, row) for row in values], np.float32)

    def of_row(self, row: int, x_px: np.ndarray) -> np.ndarray:
        """One row's baseline."""
        return np.interp(x_px, self.knots_px, self.baseline_px[row])

    def crowding(self, row: np.ndarray, x_px: np.ndarray) -> np.ndarray:
        """How many lines lie on or against each row's own at these columns, itself included."""
        knots, place = self.knots_px.size, np.clip(x_px / (2 * self.knots_px[0]) - 0.5, 0, self.knots_px.size - 1)
        near, before = self.census.near, place.astype(int)
        return near[row, before] * (before + 1 - place) + near[row, np.minimum(before + 1, knots - 1)] * (
            place - before
        )

    def nearest(self, x_px: float, y_px: float) -> int | None:
        """The row whose baseline is nearest to a place, if one is within a line spacing."""
        away_px = np.abs(self.at(np.array(x_px), self.baseline_px) - y_px)
        return int(away_px.argmin()) if away_px.min() < self.line_spacing_px else None

    @property
    def baseline_table(self) -> "BaselineTable":
        spacing_px = 2 * float(self.knots_px[0])
        return BaselineTable(np.ascontiguousarray(self.baseline_px), spacing_px)


class BaselineTable(NamedTuple):
    """The rows' baselines, in a form that a kernel can read."""

    baseline_px: np.ndarray
    spacing_px: float  # of the knots


@inlined
def between(values: np.ndarray, at: float) -> float:
    at = min(max(at, 0.0), values.size - 1.0)
    before = np.float64(values[int(at)])
    return before + (at - int(at)) * (values[min(int(at) + 1, values.size - 1)] - before)


@inlined
def baseline_at(baseline_table: BaselineTable, row: int, x: float) -> float:
    return between(baseline_table.baseline_px[row], x / baseline_table.spacing_px - 0.5)


def find_rows(skeleton: Skeleton, height_px: int) -> Rows:
    pieces, width_px = skeleton.pieces, skeleton.runs.first.size - 1
    step = max(pieces.x_px.size // MAX_POINTS, 1)
    rough_px = _rough_spacing_px(skeleton, height_px)
    bin_px = rough_px / BINS_A_SPACING
    strips = max(round(width_px / (STRIP_SPACINGS * rough_px)), 1)
    backend, bins = skeleton.backend, int(height_px / bin_px) + 2
    # In a storm the ink is spread evenly, but a wave always bends back towards its baseline. Try a few stiffnesses.
    trials = backend.xp.zeros((len(STIFFNESSES), strips, bins), np.int32)
    backend.launch(
        _count_heights, pieces, step, np.array(STIFFNESSES) / skeleton.wavenumber**2, bin_px, width_px, trials
    )
    periods_bins, power = _periodogram(skeleton, trials)
    power, counts, edges = backend.fetch(power, trials, edge_profiles(skeleton, strips, height_px))
    trial, best = np.unravel_index(power.argmax(), power.shape)
    spacing_bins, counts = float(periods_bins[best]), counts[trial].astype(float)
    lap("links")
    counts *= step * strips / width_px
    baselines = follow_baselines(counts, spacing_bins)
    close = ndimage.uniform_filter1d(counts, CALM_BINS, axis=1, mode="constant") * CALM_BINS
    close = ndimage.correlate1d(close, [0.25, 0.5, 0.25], axis=0, mode="nearest")
    calm = close[np.arange(strips), np.clip(np.round(baselines).astype(int), 0, bins - 1)]
    lap("rows")
    census = take_census(skeleton, edges, baselines * bin_px, spacing_bins * bin_px)
    lap("links")
    return Rows(spacing_bins * bin_px, (np.arange(strips) + 0.5) * width_px / strips, baselines * bin_px, calm, census)


def with_leftover_row(rows: Rows, skeleton: Skeleton, unowned: np.ndarray) -> Rows | None:
    """One more row, if the `unowned` pieces near some height span much of the image; its neighbours make room."""
    pieces = Pieces(*skeleton.backend.fetch(*skeleton.pieces))
    left_over = np.repeat(unowned, np.diff(pieces.first))
    x_px, y_px = pieces.x_px[left_over], pieces.y_px[left_over]
    level_px = rows.baseline_px.mean(axis=1)
    near = [np.abs(y_px - height_px) < LEFTOVER_REACH * rows.line_spacing_px for height_px in level_px]
    reach = [np.unique(x_px[chosen]).size for chosen in near]
    if len(level_px) < 2 or max(reach) < LEFTOVER_SHARE * np.ptp(pieces.x_px):
        return None
    at = int(np.searchsorted(level_px, y_px[near[int(np.argmax(reach))]].mean()))
    low, high = max(at - MAKE_ROOM, 0), min(at + MAKE_ROOM - 1, len(level_px) - 1)
    spread = np.linspace(rows.baseline_px[low], rows.baseline_px[high], high - low + 2)
    baseline_px = np.concatenate([rows.baseline_px[:low], spread, rows.baseline_px[high + 1 :]])
    return Rows(
        rows.line_spacing_px,
        rows.knots_px,
        baseline_px,
        np.insert(rows.calm, at, 0, axis=0),
        Census(*(np.insert(values, at, 1, axis=0) for values in rows.census)),
    )


def _rough_spacing_px(skeleton: Skeleton, height_px: int) -> float:
    """The usual distance from one stroke to the next in a column."""
    runs, backend = skeleton.runs, skeleton.backend
    step, first = max(runs.first.size // ROUGH_COLUMNS, 1), skeleton.first_run
    begin, count = first[:-1:step], np.diff(first)[::step]
    chosen = backend.upload(np.repeat(begin - np.cumsum(count) + count, count) + np.arange(count.sum()))
    x_px, top_px, bottom_px, peak = backend.fetch(
        *(values.take(chosen) for values in (runs.x_px, runs.top_px, runs.bottom_px, runs.peak))
    )
    dark = peak > DARK_ENOUGH * median(peak)
    gaps = np.diff((top_px + bottom_px)[dark])[np.diff(x_px[dark]) == 0] / 2
    if gaps.size < 0.5 * runs.first.size / step:  # a single line
        return float(height_px)
    middle = quantile(gaps, GAP_QUANTILE)
    return max(
        float(np.mean(gaps[(gaps > GAP_RANGE[0] * middle) & (gaps < GAP_RANGE[1] * middle)])), 2 * skeleton.stroke_px
    )


@kernel
def _count_heights(
    pieces: Pieces, step: int, compliances_px2: np.ndarray, bin_px: float, width: int, out: np.ndarray
) -> None:
    for i in each((pieces.x_px.size + step - 1) // step):
        strip = int((pieces.x_px[i * step] + 0.5 / out.shape[1]) * (out.shape[1] / width))
        for trial in range(len(out)):
            baseline_px = pieces.y_px[i * step] + compliances_px2[trial] * pieces.curvature[i * step]
            atomic_add(out[trial, strip], clipped(int(baseline_px / bin_px + 0.5), out.shape[2]), 1)


def _periodogram(skeleton: Skeleton, trials: DeviceArray) -> tuple[np.ndarray, DeviceArray]:
    """The periods, in bins, that the rows may have; and the power of each in each trial's counts."""
    size, backend = 1 << int(np.ceil(np.log2(max(4 * trials.shape[2], MIN_BINS)))), skeleton.backend
    low, high = int(size / (SPACING_RANGE[1] * BINS_A_SPACING)), int(size / (SPACING_RANGE[0] * BINS_A_SPACING))
    spectra = backend.fft.rfft(trials.astype(np.float32), size)[:, :, low:high]
    return size / np.arange(low, high), (spectra.real**2 + spectra.imag**2).sum(axis=1)
