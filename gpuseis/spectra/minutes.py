"""Ground spectra and amplitudes for all the minutes of a sheet, as one batch on either device."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.fft

from gpuseis.backend import Backend, DeviceArray
from gpuseis.instruments import Response
from gpuseis.spectra.band import dominant_period_s, drms_um
from gpuseis.spectra.taper import cosine_taper
from gpuseis.timebase import RATE_HZ, SAMPLES

SEGMENT = 40 * RATE_HZ  # two half-overlapping segments fill a minute
HANN = np.hanning(SEGMENT + 1)[:-1]
FREQUENCY_HZ = np.arange(1, 41) * RATE_HZ / SEGMENT  # to 1 Hz, above which a stroke shows nothing
GROUND_BAND_HZ = (0.02, 0.04, 1.0, 2.0)  # where restored ground motion begins, is whole, and ends
SHORT_PERIOD_BAND_HZ = (0.08, 0.125, 3.0, 4.0)  # beyond 8 s such an instrument shows less than the noise of digitizing
LONG_PERIOD_HZ = (0.012, 0.06)  # an earthquake's surface waves


@dataclass(frozen=True)
class Measures:
    """The ground motion of some minutes, with one entry for each."""

    psd_m2_hz: np.ndarray  # ground displacement at FREQUENCY_HZ
    amplitude_um: np.ndarray  # the peak amplitude, as ground displacement
    period_s: np.ndarray
    drms_um: np.ndarray
    offset_mm: np.ndarray  # this and the rest are on paper: the mean deflection,
    band_mm: np.ndarray  # the rms in the microseism band,
    long_mm: np.ndarray  # and the rms at longer periods


@cache
def _weights(backend: Backend) -> tuple[DeviceArray, DeviceArray]:
    """The matrix that gives all that is linear in a minute, and the shapes of a level and a slope.

    Its rows give the mean and the slope, and then the sines and cosines of the two segments and of the long periods.
    """
    ramp, at = np.linspace(-1, 1, SAMPLES), np.arange(SAMPLES)
    ramp, level = ramp / np.linalg.norm(ramp), np.full(SAMPLES, 1 / SAMPLES)
    # A plain fit reads a slope of its own into a few cycles of a sine, which would add a tenth to their peak.
    inner = ramp * cosine_taper(SAMPLES, SAMPLES // 2)
    inner /= inner @ ramp
    waves = np.exp(2j * np.pi * FREQUENCY_HZ[:, None] * at[:SEGMENT] / RATE_HZ) * HANN
    waves = (waves - waves.mean(axis=1, keepdims=True)) / np.sqrt(RATE_HZ * np.sum(HANN**2))
    segments = np.vstack([np.pad(waves, ((0, 0), (first, SAMPLES - SEGMENT - first))) for first in (0, SEGMENT // 2)])
    long_hz = [hz for hz in np.fft.rfftfreq(SAMPLES, 1 / RATE_HZ) if LONG_PERIOD_HZ[0] < hz < LONG_PERIOD_HZ[1]]
    slow = np.exp(2j * np.pi * np.outer(long_hz, at) / RATE_HZ) * np.sqrt(2) / SAMPLES
    rows = [level, inner]
    for waves_rows, taper, slope in ((segments, RATE_HZ // 2, ramp), (slow, 4 * RATE_HZ, inner)):
        waves_rows = np.vstack([waves_rows.real, waves_rows.imag]) * cosine_taper(SAMPLES, taper)
        rows.append(waves_rows - np.outer(waves_rows.sum(axis=1), level) - np.outer(waves_rows @ ramp, slope))
    shapes = np.array([SAMPLES * level, ramp], np.float32)
    return backend.keep(np.vstack(rows).astype(np.float32)), backend.keep(shapes)


def measure_minutes(backend: Backend, paper_um: DeviceArray, response: Response, correction: str = "full") -> Measures:
    """Detrend, taper, take Welch spectra and remove the response, for float32 rows of SAMPLES.

    "full" divides each spectrum by |H(f)|². "dominant-period" is the form of Lecocq et al. (2020): one factor a
    minute, taken at the period that dominates on paper.
    """
    xp, (weights, shapes), bins = backend.xp, _weights(backend), FREQUENCY_HZ.size
    parts = paper_um @ weights.T
    level_um, power = parts[:, :2] @ shapes, parts[:, 2:] ** 2
    level_um -= paper_um
    peak_um = xp.maximum(level_um.max(axis=1, keepdims=True), -level_um.min(axis=1, keepdims=True))
    density = power[:, : 4 * bins].reshape(len(power), 4, bins).sum(axis=1)
    long_um = xp.sqrt(power[:, 4 * bins :].sum(axis=1, keepdims=True))
    table = backend.download(xp.concatenate([peak_um, parts[:, :1], long_um, density], axis=1)).astype(float)
    (amplitude_um, mean_um, slow_um), on_paper = table[:, :3].T, table[:, 3:] * 1e-12
    gain_hz = FREQUENCY_HZ if correction == "full" else 1 / dominant_period_s(FREQUENCY_HZ, on_paper)[:, None]
    psd = on_paper / np.abs(response.at(gain_hz)) ** 2
    band_mm, ground_um = drms_um(FREQUENCY_HZ, on_paper) / 1e3, drms_um(FREQUENCY_HZ, psd)
    # Removing the response from so short a piece rings by a tenth, so the peak is scaled as the band's rms was.
    amplitude_um = amplitude_um * ground_um / np.maximum(1e3 * band_mm, 1e-9)
    return Measures(
        psd_m2_hz=psd.astype(np.float32),
        amplitude_um=amplitude_um,
        period_s=dominant_period_s(FREQUENCY_HZ, psd),
        drms_um=ground_um,
        offset_mm=mean_um / 1e3,
        band_mm=band_mm,
        long_mm=slow_um / 1e3,
    )


def ground_band_hz(response: Response) -> tuple[float, float, float, float]:
    return SHORT_PERIOD_BAND_HZ if response.is_short_period else GROUND_BAND_HZ


def to_ground_m(paper_m: np.ndarray, response: Response) -> np.ndarray:
    """Ground displacement of one unbroken stretch at RATE_HZ, in the band that suits the instrument."""
    pad = min(paper_m.size - 1, 30 * RATE_HZ)
    padded = np.pad(paper_m - paper_m.mean(), pad, mode="reflect") * cosine_taper(paper_m.size + 2 * pad, pad)
    size = scipy.fft.next_fast_len(padded.size + 120 * RATE_HZ, real=True)
    frequency_hz = np.fft.rfftfreq(size, 1 / RATE_HZ)
    band_hz = ground_band_hz(response)
    passed = 0.5 - 0.5 * np.cos(np.pi * np.interp(frequency_hz, band_hz, (0, 1, 1, 0)))
    undo = passed / response.at(np.maximum(frequency_hz, band_hz[0]))
    return scipy.fft.irfft(scipy.fft.rfft(padded, size) * undo, size)[pad : pad + paper_m.size]
