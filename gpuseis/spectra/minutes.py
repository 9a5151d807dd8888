"""Ground spectra and amplitudes for all the minutes of a sheet, as one batch on either device."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.spectra.band import dominant_period_s, drms_um
from gpuseis.spectra.ground import ToGround
from gpuseis.spectra.series import laid_out, rows_of
from gpuseis.spectra.taper import cosine_taper
from gpuseis.timebase import BAND_HZ, RATE_HZ, SAMPLES

SEGMENT = 40 * RATE_HZ  # two half-overlapping segments fill a minute
HANN = np.hanning(SEGMENT + 1)[:-1]
FREQUENCY_HZ = np.arange(1, 41) * RATE_HZ / SEGMENT  # to 1 Hz, above which a stroke shows nothing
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


class _OnPaper(NamedTuple):
    peak_um: np.ndarray
    mean_um: np.ndarray
    long_um: np.ndarray
    psd_m2_hz: np.ndarray


def _on_paper(backend: Backend, paper_um: DeviceArray) -> _OnPaper:
    """Detrend, taper and take Welch spectra."""
    xp, (weights, shapes), bins = backend.xp, _weights(backend), FREQUENCY_HZ.size
    parts = paper_um @ weights.T
    level_um, power = parts[:, :2] @ shapes, parts[:, 2:] ** 2
    level_um -= paper_um
    peak_um = xp.maximum(level_um.max(axis=1, keepdims=True), -level_um.min(axis=1, keepdims=True))
    density = power[:, : 4 * bins].reshape(len(power), 4, bins).sum(axis=1)
    long_um = xp.sqrt(power[:, 4 * bins :].sum(axis=1, keepdims=True))
    table = backend.download(xp.concatenate([peak_um, parts[:, :1], long_um, density], axis=1)).astype(float)
    return _OnPaper(table[:, 0], table[:, 1], table[:, 2], table[:, 3:] * 1e-12)


def measure_minutes(backend: Backend, time_s: np.ndarray, paper_um: DeviceArray, step: ToGround) -> Measures:
    """The ground motion of minutes that begin at `time_s`, from float32 rows of SAMPLES."""
    drawn = frictionless = _on_paper(backend, paper_um)
    if step.response.friction_mm:
        series_um = step.frictionless_um(laid_out(time_s, backend.download(paper_um)))
        frictionless = _on_paper(backend, backend.upload(rows_of(time_s, series_um)))
    psd = step.density(frictionless.psd_m2_hz, FREQUENCY_HZ, dominant_period_s(FREQUENCY_HZ, drawn.psd_m2_hz))
    band_mm = drms_um(FREQUENCY_HZ, drawn.psd_m2_hz) / 1e3
    ground_um = drms_um(FREQUENCY_HZ, psd, step.band_hz)
    return Measures(
        psd_m2_hz=psd.astype(np.float32),
        # Removing the response from so short a piece rings by a tenth, so the peak is scaled as the band's rms was.
        amplitude_um=drawn.peak_um * ground_um / np.maximum(1e3 * band_mm, 1e-9),
        period_s=dominant_period_s(FREQUENCY_HZ, psd, step.band_hz),
        drms_um=ground_um,
        offset_mm=drawn.mean_um / 1e3,
        band_mm=band_mm,
        long_mm=drawn.long_um / 1e3,
    )


def shown_bins(step: ToGround, shortest_period_s: float | None) -> np.ndarray:
    """Which of FREQUENCY_HZ a sheet shows. Those of its δrms always count, and a flag says if the stroke dulls them."""
    highest_hz = max(1 / shortest_period_s, BAND_HZ[1] + FREQUENCY_HZ[0]) if shortest_period_s else np.inf
    return (step.lowest_hz <= FREQUENCY_HZ) & (highest_hz >= FREQUENCY_HZ)
