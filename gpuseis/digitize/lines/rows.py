"""Find the rows: the resting position of each line across the sheet."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gpuseis.backend import DeviceArray
from gpuseis.backend.kernel import atomic_add, clipped, each, inlined, kernel
from gpuseis.digitize.ink.centre import Pieces
from gpuseis.digitize.ink.skeleton import Skeleton
from gpuseis.digitize.laps import lap
from gpuseis.series import median, quantile

BINS_A_PITCH = 16
STRIP_PITCHES = 8
MOST_POINTS = 70_000
STIFFNESSES = (0.0, 0.5, 1.0)  # shares of the way from each point to the rest that its bend points at
# Lengths are in pitches.
RIDGE_BLUR, BACKGROUND_BLUR = 1 / 9, 1 / 2  # a row's ridge is the difference of these two
CALM_BINS = 7  # about a row's rest
PITCH_RANGE = (0.68, 1.35)  # about the rough one: short of its half and its double
LEAST_BINS = 1024  # of the transform that measures it
# The rough pitch: from this many columns, and runs this dark against the usual;
# the mean of the gaps in this range about this quantile.
ROUGH_COLUMNS, DARK_ENOUGH, GAP_RANGE, GAP_QUANTILE = 400, 0.4, (0.3, 1.7), 0.55
# From strip to strip, rows move by up to this, if they match the pattern so far by this share; the pattern then takes
# this much of the new strip, and the shifts are smoothed over this many strips.
MOST_SHIFT, LEAST_MATCH, RENEWAL, SHIFT_BLUR = 0.3, 0.02, 0.3, 0.7
# A row's peak is the highest within this, and this high against that quantile of them all.
PEAK_REACH, LEAST_PEAK, PEAK_QUANTILE = 0.55, 0.22, 0.7
OUTER_ROWS, OUTER_SLACK = 3, 0.2  # added beyond the last peak, for a short or swinging first or last line
# A row drifts towards ink this near, in this many rounds, smoothed over this many strips, and held back by this share
# of that quantile of the ridges.
DRIFT_REACH, DRIFT_ROUNDS, DRIFT_BLUR, DRIFT_INERTIA, RIDGE_QUANTILE = 0.35, 3, 1.5, 0.4, 0.75
# Ink left over this near to a row, across this share of the image, is a line; this many rows make room on each side.
LEFTOVER_REACH, LEFTOVER_SHARE, MAKE_ROOM = 1.5, 0.35, 3


@dataclass(frozen=True)
class Rows:
    """Rows from the top down, one a turn of the drum: a turn with no ink still has its row."""

    pitch_px: float
    knots_px: np.ndarray  # the columns at which the rests are given
    rest_px: np.ndarray  # (rows, knots)
    calm: np.ndarray  # likewise: the share of columns with ink that swings about that rest; low in an earthquake

    def at(self, x_px: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Values that are given at the knots, for every row at the columns `x_px`."""
        return np.array([np.interp(x_px, self.knots_px, row) for row in values], np.float32)

    def of_row(self, row: int, x_px: np.ndarray) -> np.ndarray:
        """One row's rest."""
        return np.interp(x_px, self.knots_px, self.rest_px[row])

    def nearest(self, x_px: float, y_px: float) -> int | None:
        """The row that rests at a place, if one does."""
        away_px = np.abs(self.at(np.array(x_px), self.rest_px) - y_px)
        return int(away_px.argmin()) if away_px.min() < self.pitch_px else None

    @property
    def rests(self) -> "Rests":
        spacing_px = 2 * float(self.knots_px[0])
        return Rests(np.ascontiguousarray(self.rest_px), spacing_px)


class Rests(NamedTuple):
    """For a kernel."""

    rest_px: np.ndarray
    spacing_px: float  # of the knots


@inlined
def between(values: np.ndarray, at: float) -> float:
    at = min(max(at, 0.0), values.size - 1.0)
    before = np.float64(values[int(at)])
    return before + (at - int(at)) * (values[min(int(at) + 1, values.size - 1)] - before)


@inlined
def rest_at(rests: Rests, row: int, x: float) -> float:
    return between(rests.rest_px[row], x / rests.spacing_px - 0.5)


def find_rows(skeleton: Skeleton, height_px: int) -> Rows:
    pieces, width_px = skeleton.pieces, skeleton.runs.first.size - 1
    step = max(pieces.x_px.size // MOST_POINTS, 1)
    rough_px = _rough_pitch_px(skeleton, height_px)
    bin_px = rough_px / BINS_A_PITCH
    strips = max(round(width_px / (STRIP_PITCHES * rough_px)), 1)
    backend, bins = skeleton.backend, int(height_px / bin_px) + 2
    # In a storm the ink is spread evenly, but a swing always bends back towards its own rest. Try a few stiffnesses.
    trials = backend.xp.zeros((len(STIFFNESSES), strips, bins), np.int32)
    backend.launch(_count_rests, pieces, step, np.array(STIFFNESSES) / skeleton.wavenumber**2, bin_px, width_px, trials)
    pitch_bins, counts = _most_periodic(skeleton, trials)
    lap("links")
    density = ndimage.gaussian_filter1d(counts, RIDGE_BLUR * pitch_bins, axis=1, mode="constant")
    relief = density - ndimage.gaussian_filter1d(counts, BACKGROUND_BLUR * pitch_bins, axis=1, mode="constant")
    shifts = _align(relief, pitch_bins)
    rest = _pick_rows(relief, shifts, pitch_bins)
    rest = _follow_drift(rest[:, None] + shifts, relief, pitch_bins)
    close = ndimage.uniform_filter1d(counts, CALM_BINS, axis=1, mode="constant") * CALM_BINS * step * strips / width_px
    calm = close[np.arange(strips), np.clip(np.round(rest).astype(int), 0, bins - 1)]
    lap("rows")
    return Rows(pitch_bins * bin_px, (np.arange(strips) + 0.5) * width_px / strips, rest * bin_px, calm)


def with_leftover_row(rows: Rows, skeleton: Skeleton, unowned: np.ndarray) -> Rows | None:
    """One more row, if the `unowned` pieces near some height span much of the image; its neighbours make room."""
    pieces = Pieces(*skeleton.backend.fetch(*skeleton.pieces))
    left_over = np.repeat(unowned, np.diff(pieces.first))
    x_px, y_px = pieces.x_px[left_over], pieces.y_px[left_over]
    level_px = rows.rest_px.mean(axis=1)
    near = [np.abs(y_px - height_px) < LEFTOVER_REACH * rows.pitch_px for height_px in level_px]
    reach = [np.unique(x_px[chosen]).size for chosen in near]
    if len(level_px) < 2 or max(reach) < LEFTOVER_SHARE * np.ptp(pieces.x_px):
        return None
    at = int(np.searchsorted(level_px, y_px[near[int(np.argmax(reach))]].mean()))
    low, high = max(at - MAKE_ROOM, 0), min(at + MAKE_ROOM - 1, len(level_px) - 1)
    spread = np.linspace(rows.rest_px[low], rows.rest_px[high], high - low + 2)
    rest_px = np.concatenate([rows.rest_px[:low], spread, rows.rest_px[high + 1 :]])
    return Rows(rows.pitch_px, rows.knots_px, rest_px, np.insert(rows.calm, at, 0, axis=0))


def _rough_pitch_px(skeleton: Skeleton, height_px: int) -> float:
    """The usual distance from one stroke to the next in a column."""
    runs, backend = skeleton.runs, skeleton.backend
    step, first = max(runs.first.size // ROUGH_COLUMNS, 1), backend.download(runs.first)
    begin, count = first[:-1:step], np.diff(first)[::step]
    chosen = backend.upload(np.repeat(begin - np.cumsum(count) + count, count) + np.arange(count.sum()))
    x_px, top_px, bottom_px, peak = backend.fetch(
        *(own.take(chosen) for own in (runs.x_px, runs.top_px, runs.bottom_px, runs.peak))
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
def _count_rests(pieces: Pieces, step: int, swings_px2: np.ndarray, bin_px: float, width: int, out: np.ndarray) -> None:
    for i in each((pieces.x_px.size + step - 1) // step):
        strip = int((pieces.x_px[i * step] + 0.5 / out.shape[1]) * (out.shape[1] / width))
        for trial in range(len(out)):
            rest_px = pieces.y_px[i * step] + swings_px2[trial] * pieces.curvature[i * step]
            atomic_add(out[trial, strip], clipped(int(rest_px / bin_px + 0.5), out.shape[2]), 1)


def _most_periodic(skeleton: Skeleton, trials: DeviceArray) -> tuple[float, np.ndarray]:
    """The period, in bins, of the strongest pattern of rows; and the counts that have it."""
    size, backend = 1 << int(np.ceil(np.log2(max(4 * trials.shape[2], LEAST_BINS)))), skeleton.backend
    low, high = int(size / (PITCH_RANGE[1] * BINS_A_PITCH)), int(size / (PITCH_RANGE[0] * BINS_A_PITCH))
    spectra = backend.fft.rfft(trials.astype(np.float32), size)[:, :, low:high]
    power, counts = backend.fetch((spectra.real**2 + spectra.imag**2).sum(axis=1), trials)
    trial, best = divmod(int(power.argmax()), high - low)
    return size / (low + best), counts[trial].astype(float)


def _align(relief: np.ndarray, pitch_bins: float) -> np.ndarray:
    """The shift that all rows share in each strip: paper warps, and a storm can leave the deskew a little off."""
    shifts = np.zeros(len(relief), int)
    start = int(np.argmax(ndimage.uniform_filter1d((relief**2).sum(axis=1), 3)))
    reach = int(MOST_SHIFT * pitch_bins)
    for strips in (range(start + 1, len(relief)), range(start - 1, -1, -1)):
        pattern, shift = relief[start], 0
        for strip in strips:
            lags = sorted(range(shift - reach, shift + reach + 1), key=lambda lag: abs(lag - shift))
            match = relief[strip].take(np.add.outer(lags, np.arange(pattern.size)), mode="wrap") @ pattern
            if max(match) > LEAST_MATCH * (pattern @ pattern):
                shift = lags[int(np.argmax(match))]
                pattern = (1 - RENEWAL) * pattern + RENEWAL * np.roll(relief[strip], -shift)
            shifts[strip] = shift
    return ndimage.gaussian_filter1d(shifts.astype(float), SHIFT_BLUR, mode="nearest")


def _pick_rows(relief: np.ndarray, shifts: np.ndarray, pitch_bins: float) -> np.ndarray:
    """Peaks of the aligned profile, with rows added where the spacing says that a swinging or faint line hides."""
    margin = int(np.abs(shifts).max()) + 1
    bins = np.arange(-margin, relief.shape[1] + margin)
    own = np.arange(relief.shape[1])
    aligned = [np.interp(bins + shift, own, strip, 0, 0) for strip, shift in zip(relief, shifts, strict=True)]
    profile = np.sum(aligned, axis=0)
    tops = np.flatnonzero(
        (profile == ndimage.maximum_filter1d(profile, 2 * int(PEAK_REACH * pitch_bins) + 1)) & (profile > 0)
    )
    if tops.size == 0:
        return np.array([relief.shape[1] / 2])
    peaks = bins[tops[profile[tops] > LEAST_PEAK * quantile(profile[tops], PEAK_QUANTILE)]].astype(float)
    gaps = np.diff(peaks)
    turns = np.maximum(np.round(gaps / pitch_bins), 1).astype(int)
    inner = np.interp(np.arange(turns.sum() + 1), np.concatenate([[0], np.cumsum(turns)]), peaks)
    beyond = np.arange(1, OUTER_ROWS + 1) * pitch_bins
    rest = np.concatenate([peaks[0] - beyond[::-1], inner, peaks[-1] + beyond])
    return rest[(rest > -margin - OUTER_SLACK * pitch_bins) & (rest < bins[-1] + OUTER_SLACK * pitch_bins)]


def _follow_drift(rest: np.ndarray, relief: np.ndarray, pitch_bins: float) -> np.ndarray:
    """Let each row move smoothly towards its own ridge, where it has one."""
    offsets = np.arange(-int(DRIFT_REACH * pitch_bins), int(DRIFT_REACH * pitch_bins) + 1)
    ridge = np.pad(np.maximum(relief, 0), ((0, 0), (1, 1)))
    for _ in range(DRIFT_ROUNDS):
        near = np.round(rest).astype(int)[..., None] + offsets
        weight = ridge[np.arange(len(relief))[:, None], np.clip(near + 1, 0, ridge.shape[1] - 1)]
        moment = ndimage.gaussian_filter1d((weight * (near - rest[..., None])).sum(axis=-1), DRIFT_BLUR, axis=1)
        total = ndimage.gaussian_filter1d(weight.sum(axis=-1), DRIFT_BLUR, axis=1)
        rest = rest + moment / (total + DRIFT_INERTIA * quantile(total, RIDGE_QUANTILE) + 1e-9)
    return rest
