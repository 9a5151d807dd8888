"""Average the long windows of a paper channel's sheets."""

from functools import partial
from typing import NamedTuple

import numpy as np

from gpuseis.archive.batches import TimedValues, medians, whole_windows
from gpuseis.archive.reader import Archive, Span
from gpuseis.archive.record import has_windows, read_arrays
from gpuseis.archive.schema import Row
from gpuseis.archive.windows import measure_windows
from gpuseis.spectra.band import FINE_HZ
from gpuseis.timebase import STEP_S

MIN_SHARE = 0.25  # of the fullest long window's seconds, for another to have a vote in their median
MIN_OF_NOISE = 0.1  # stands for a density that the correction for gaps has left below zero


class FineSpectra(NamedTuple):
    """Spectra that are fine enough for lines, a row for each window that has data."""

    time_s: np.ndarray  # of the start
    frequency_hz: np.ndarray
    psd_m2_hz: np.ndarray
    noise_m2_hz: np.ndarray  # of digitizing; 0 for digital records
    seconds: np.ndarray

    def at(self, time_s: np.ndarray) -> "FineSpectra":
        """The spectra of the windows that start at these times, with NaN for those that have no data."""
        rows = np.where(np.isin(time_s, self.time_s), np.searchsorted(self.time_s, time_s), -1)
        psd, noise = (np.pad(values, ((0, 1), (0, 0)), constant_values=np.nan)[rows] for values in self[2:4])
        return FineSpectra(time_s, self.frequency_hz, psd, noise, np.append(self.seconds, 0)[rows])


def average_windows(archive: Archive, rows: list[Row], window_s: float, average: str, span: Span) -> FineSpectra:
    """Average the stored spectra into windows of `window_s`. A mean weighs each by its seconds of data."""
    load = partial(_load, archive, span, window_s / np.ceil(window_s / STEP_S))
    parts = [_reduce(batch, window_s, average) for batch in whole_windows(load, rows, window_s)]
    time_s, seconds, both = (np.concatenate(part) for part in zip(*parts, strict=True))
    psd, noise = np.split(both, 2, axis=1)
    floor = MIN_OF_NOISE * np.where(np.isfinite(noise), noise, np.abs(psd))
    return FineSpectra(time_s, FINE_HZ, np.where(psd > 0, psd, floor), noise, seconds)


def _load(archive: Archive, span: Span, length_s: float, row: Row) -> TimedValues:
    inside = span.start_s <= row["start"].timestamp() and row["end"].timestamp() <= span.end_s
    if has_windows(row) and length_s == STEP_S and inside and archive.is_whole(row):
        time_us, seconds, psd, noise = read_arrays(
            archive.store, row["record"], ("window", "window_s", "spectrum", "noise")
        ).values()
        time_s = time_us / 1e6
    elif len((record := archive.record(row, span)).table):
        time_s, seconds, psd, noise = measure_windows(record, length_s)
    else:
        return TimedValues(np.zeros(0), np.zeros(0), np.zeros((0, 2 * FINE_HZ.size), np.float32))
    used = seconds > 0
    return TimedValues(time_s[used] + length_s / 2, seconds[used], np.hstack([psd, noise])[used])


def _reduce(batch: TimedValues, window_s: float, average: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    window, seconds = batch.time_s // window_s, batch.values
    starts, first, which = np.unique(window, return_index=True, return_inverse=True)
    if not starts.size:
        return starts, seconds, batch.psd
    total_s = np.add.reduceat(seconds, first)
    if average == "mean":
        return starts * window_s, total_s, np.add.reduceat(batch.psd * (seconds / total_s[which])[:, None], first)
    voting = seconds >= MIN_SHARE * np.maximum.reduceat(seconds, first)[which]
    _, first, count = np.unique(window[voting], return_index=True, return_counts=True)
    unknown = np.logical_or.reduceat(np.isnan(batch.psd[voting]), first)
    middle = np.where(unknown, np.nan, medians(batch.psd[voting], first, count))
    return starts * window_s, total_s, middle.astype(np.float32)
