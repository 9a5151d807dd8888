"""Find the calibration pulses in a record, and cut each out with the waves that disturb it."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from gpuseis.archive.record import Record
from gpuseis.archive.windows import counted_series
from gpuseis.spectra.series import MARK_S, laid_out
from gpuseis.timebase import BRIDGED, MISSING, RATE_HZ, READ

RATE = 2  # Hz; the quickest pulse takes several seconds to rise
MIN_MM = 4.0  # the height of a pulse on paper
MIN_WAVES = 8.0  # its height over the sheet's rms
SMOOTH_S = 8  # takes the microseisms out
BEFORE_PERIODS = 0.3  # of the galvanometer, that are cut out before the crest
AFTER_PERIODS = 1.3  # that are cut out after it, by when the pulse has died away
MARGIN_S = 30  # that are added to each
OTHER_SIDE = 0.25  # of its height: a pulse stays on one side of the line, and an earthquake does not
NEARBY_S = 3600  # over which the other waves are measured
MIN_CALM_S = 300  # of record near a pulse, from which to measure the waves; with less, the whole sheet is used
CROSSING_MM = 1.5  # from another line's baseline, its stroke and waves can be taken for the pulse's


@dataclass(frozen=True)
class Cut:
    """The samples of a sheet's curve around one calibration pulse, at RATE."""

    crest_s: float  # since 1970
    time_s: np.ndarray  # from the crest
    paper_mm: np.ndarray
    state: np.ndarray  # MISSING here is the best guess in a rejected minute
    crossed: np.ndarray  # where it may lie on another line, or in a minute mark
    covariance_mm2: np.ndarray  # of the other waves, by lag in samples
    named: bool  # the minutes are flagged as a pulse

    def is_whole(self, start_s: float, end_s: float) -> bool:
        return bool(np.count_nonzero((self.time_s >= start_s) & (self.time_s < end_s)) >= int((end_s - start_s) * RATE))


def find_pulses(record: Record, galvanometer_s: float) -> Iterator[Cut]:
    step, time_s = RATE_HZ // RATE, record.time_s
    if np.abs(record.arrays["paper"]).max(initial=0) < 1e3 * MIN_MM:
        return
    paper_um, calm = (series[::step] for series in counted_series(record))
    flagged = np.repeat(record.table["event"].to_numpy()[:, None] == "pulse", record.state.shape[1], axis=1)
    state, drawn, named = (laid_out(time_s, values)[::step] for values in (record.state, _is_drawn(record), flagged))
    paper_mm, drawn = paper_um / 1e3, ndimage.binary_opening(drawn, np.ones(3)) | (state != MISSING)
    drawn = ndimage.binary_erosion(ndimage.binary_closing(drawn, np.ones(2)), np.ones(2 * RATE + 1))  # ends are ragged
    tangled = np.repeat(record.table["texture"].to_numpy()[:, None] != "", record.state.shape[1], axis=1)
    paper_mm *= ~laid_out(time_s, tangled)[::step]  # a storm's waves are as large as any pulse
    smooth_mm = ndimage.uniform_filter1d(paper_mm, SMOOTH_S * RATE)
    min_mm = max(MIN_MM, MIN_WAVES * 1.5 * np.median(np.abs(smooth_mm[calm]))) if calm.any() else MIN_MM
    before, after = (round((share * galvanometer_s + MARGIN_S) * RATE) for share in (BEFORE_PERIODS, AFTER_PERIODS))
    for crest in signal.find_peaks(np.abs(smooth_mm), min_mm, distance=before)[0].tolist():
        near = np.arange(max(crest - before, 0), min(crest + after, paper_mm.size))
        share = smooth_mm[near] / smooth_mm[crest]
        near = near[: np.argmax(np.append((share < -OTHER_SIDE) & (near > crest), True))]  # the pulse that ends it
        alone = near[-1] - crest > after / 3 and np.abs(share[: before // 4]).max() < OTHER_SIDE
        if alone and np.isin(state[near], (READ, BRIDGED)).any() and share[: near.size].min() >= -OTHER_SIDE:
            at, around = near[drawn[near]], slice(max(crest - NEARBY_S * RATE, 0), crest + NEARBY_S * RATE)
            usable = calm & (np.abs(smooth_mm) < min_mm) & ~np.isin(np.arange(calm.size), near)
            around = around if usable[around].sum() > MIN_CALM_S * RATE else slice(None)
            covariance = _covariance_mm2(paper_mm[around], usable[around], before + after)
            crossed = _crossed(record, at / RATE, paper_mm[at])
            samples = (at - crest) / RATE, paper_mm[at], state[at], crossed
            yield Cut(time_s[0] + crest / RATE, *samples, covariance, bool(named[near].any()))


def _is_drawn(record: Record) -> np.ndarray:
    """Which samples have a curve that lies on the scan. A crest beyond its edge is only bridged."""
    paper_px, image = record.arrays["paper"] * record.info["px_mm"] / 1e3, json.loads(record.info["image"] or "{}")
    drawn = paper_px != 0
    x, y, x_end, y_end = (record.table[name].to_numpy()[:, None] for name in ("x_px", "y_px", "x_end_px", "y_end_px"))
    up = paper_px * (-1 if record.info["mirror"] else 1) / np.maximum(np.hypot(x_end - x, y_end - y), 1)
    for at_px, size in ((x + up * (y_end - y), "width_px"), (y - up * (x_end - x), "height_px")):
        drawn &= (at_px >= 0) & (at_px < image.get(size, np.inf))
    return drawn


def _crossed(record: Record, since_s: np.ndarray, paper_mm: np.ndarray) -> np.ndarray:
    lines = np.round(paper_mm / record.info["pitch_mm"])
    on_a_line = (lines != 0) & (np.abs(paper_mm - lines * record.info["pitch_mm"]) < CROSSING_MM)
    return on_a_line | ((since_s - MARK_S[0]) % 60 < MARK_S[1] - MARK_S[0])


def _covariance_mm2(paper_mm: np.ndarray, usable: np.ndarray, lags: int) -> np.ndarray:
    """The waves' autocovariance, tapered and not corrected for gaps, which keeps it positive definite."""
    level_mm = np.where(usable, paper_mm - (paper_mm @ usable) / max(usable.sum(), 1), 0)
    products = signal.correlate(np.pad(level_mm, (0, lags)), level_mm, "valid")[:lags]
    return products / max(usable.sum(), 1) * signal.windows.parzen(2 * lags + 1)[lags:-1]
