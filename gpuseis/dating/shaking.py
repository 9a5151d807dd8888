"""Find the earthquakes that a sheet shows, whether or not their waves could be traced."""

from typing import NamedTuple

import numpy as np

from gpuseis.archive.record import Record
from gpuseis.findings import Code
from gpuseis.series import median, runs_of
from gpuseis.spectra.ground import stored_step
from gpuseis.timebase import EARTHQUAKE, RATE_HZ, SAMPLES, STORM

MIN_UNTRACED_MINUTES = 3  # of large waves in a row are an earthquake, though none of it was read
LULL_MINUTES = 2  # calm ones in a row part one phase from the next...
APART_MINUTES = 25  # ...and so many part two earthquakes, as S follows P by no more
CODA_S = 4 * 3600.0  # within which smaller shaking is the coda of an earlier earthquake
CODA_SIZE = 0.8  # by how much it must be smaller, in units of magnitude
MAX_ONSETS = 3  # are tried, as the first loud minute may be a stain or a small earthquake before
LOUD = 1.7  # times the usual rms on paper, which microseisms seldom reach
BACKGROUND_MINUTES = 60  # before the shaking, against which it is measured
PICK_MINUTES = 2  # before the first minute that stands out, in which the onset is sought
WHOLE = 1.1  # a sheet that spans more than this times its minutes is a crop
PICK_ERROR_S = 5.0  # of an onset that is picked on the waveform: about one period
PERIODS_S = (0.5, 25.0)  # within which the largest waves are taken to lie
SURFACE_WAVES_S = 20.0  # the period of those that were not traced


class Shaking(NamedTuple):
    """One earthquake on one sheet. Times are in seconds after the sheet's `start`."""

    onsets_s: list[tuple[float, float]]  # the spans in which it may have begun
    peak_s: float
    end_s: float
    size: float  # the common logarithm of the ground's largest amplitude in µm, over its period in seconds
    is_whole: bool  # whether the sheet shows all of its minutes, as a crop does not

    def later(self, by_s: float) -> "Shaking":
        onsets_s = [(low_s + by_s, high_s + by_s) for low_s, high_s in self.onsets_s]
        return self._replace(onsets_s=onsets_s, peak_s=self.peak_s + by_s, end_s=self.end_s + by_s)


def find_shakings(record: Record) -> list[Shaking]:
    event, code, texture = (record.table[name].to_numpy() for name in ("event", "code", "texture"))
    shaken, accepted = event == EARTHQUAKE, record.table["accepted"].to_numpy()
    for first, end in runs_of((code == Code.LARGE_WAVES) & (texture != STORM)).tolist():
        shaken[first:end] |= end - first >= MIN_UNTRACED_MINUTES
    if not (at := np.flatnonzero(shaken)).size:
        return []
    lulls = np.diff(np.cumsum((accepted & ~shaken) | (texture == STORM))[at])
    found = [
        _shaking(record, minutes, accepted, shaken)
        for minutes in np.split(at, np.flatnonzero(lulls >= APART_MINUTES) + 1)
    ]
    return [shaking for shaking in found if not any(_is_coda(shaking, other) for other in found)]


def _is_coda(shaking: Shaking, other: Shaking) -> bool:
    return 0 < shaking.peak_s - other.peak_s < CODA_S and shaking.size < other.size - CODA_SIZE


def _onsets_s(
    record: Record, minutes: np.ndarray, accepted: np.ndarray, shaken: np.ndarray
) -> list[tuple[float, float]]:
    """Large waves cross the turn before their own and spoil it, so only a loud minute that was read is a beginning."""
    rms_mm, earlier = record.table["paper_rms_mm"].to_numpy(), np.flatnonzero(accepted & ~shaken)
    nearest = earlier[np.argsort(np.abs(earlier - minutes[0]), kind="stable")[:BACKGROUND_MINUTES]]
    loud = accepted & (rms_mm > LOUD * median(rms_mm[nearest]))
    calm, heard = accepted & ~(loud & shaken), minutes[loud[minutes]]
    beginnings = heard[np.diff(np.cumsum(calm)[heard], prepend=-LULL_MINUTES) >= LULL_MINUTES]
    chosen = beginnings[:MAX_ONSETS] if heard.size else minutes[:MIN_UNTRACED_MINUTES][-1:]
    return [_onset_s(record, first, calm) for first in chosen]


def _shaking(record: Record, minutes: np.ndarray, accepted: np.ndarray, shaken: np.ndarray) -> Shaking:
    time_s, paper_um = record.time_s - record.time_s[0], record.arrays["paper"]
    amplitudes_um = np.ptp(paper_um[minutes], axis=1) / 2
    read = np.flatnonzero(accepted[minutes])
    peak = minutes[amplitudes_um.argmax()] if amplitudes_um.any() else minutes[minutes.size // 3]
    period_s = _period_s(paper_um[minutes[read[amplitudes_um[read].argmax()]]]) if read.size else SURFACE_WAVES_S
    # Waves that could not be followed at all reach beyond the next line.
    amplitude_um = amplitudes_um.max() if read.size else max(amplitudes_um.max(), 2e3 * record.info["pitch_mm"])
    to_ground = abs(stored_step(record.info["response"]).factor(np.array(1 / period_s)))
    onsets_s = _onsets_s(record, minutes[minutes <= peak], accepted, shaken)
    is_whole = bool(time_s[-1] < WHOLE * 60 * time_s.size)
    size = round(float(np.log10(max(amplitude_um, 1) * to_ground / period_s)), 2)
    return Shaking(onsets_s, float(time_s[peak] + 30), float(time_s[minutes[-1]] + 60), size, is_whole)


def _period_s(paper_um: np.ndarray) -> float:
    power = np.abs(np.fft.rfft(paper_um - paper_um.mean()))
    return float(np.clip(60 / max(int(power.argmax()), 1), *PERIODS_S))


def _onset_s(record: Record, first: int, calm: np.ndarray) -> tuple[float, float]:
    """Picked from the waves where those were read; otherwise all the time since the last calm minute."""
    time_s, before = record.time_s - record.time_s[0], np.flatnonzero(calm[:first])
    around = slice(max(first - PICK_MINUTES, 0), first + 1)
    if first >= PICK_MINUTES and np.ptp(time_s[around]) < 61 * PICK_MINUTES and calm[first - 1]:
        picked_s = float(time_s[around.start] + _change_point(record.arrays["paper"][around].ravel()) / RATE_HZ)
        return picked_s - PICK_ERROR_S, picked_s + PICK_ERROR_S
    return float(time_s[before[-1]]) if before.size else -3600.0, float(time_s[first] + 60)


def _change_point(samples: np.ndarray) -> int:
    """Where the variance steps up, by Akaike's criterion (Maeda 1985)."""
    energy, count = np.cumsum((samples - np.median(samples)) ** 2.0 + 1), np.arange(1, samples.size + 1)
    inner = slice(SAMPLES // 2, -SAMPLES // 8)
    before, after = energy[inner] / count[inner], (energy[-1] - energy[inner]) / (samples.size - count[inner])
    criterion = count[inner] * np.log(before) + (samples.size - count[inner]) * np.log(np.maximum(after, before))
    return int(count[inner][criterion.argmin()])
