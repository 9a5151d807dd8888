"""Spectra of long windows that have gaps, in one batch on either device.

With weights w that are 0 in the gaps, the autocovariance is estimated as (Parzen 1963)

    C(τ) = Σ w(t) x(t) w(t + τ) x(t + τ) / Σ w(t) w(t + τ)

whose expectation is the true one wherever the gaps lie. Its transform, under a lag window, is the spectrum.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from gpuseis.backend import Backend, DeviceArray
from gpuseis.spectra.band import BAND_HZ, FINE_HZ, bin_edges_hz
from gpuseis.spectra.ground import ToGround
from gpuseis.spectra.series import soft_edges
from gpuseis.timebase import RATE_HZ

THINNED = 2  # a stroke shows nothing that could alias at half the stored rate
RATE = RATE_HZ // THINNED
SEAM_S = 15.0  # windows fade into each other over this long to each side, so that every second counts alike
MIN_PAIRS = 0.2  # of those at lag 0. A lag with fewer is not made up for, so short pieces give a smoother spectrum
# The correction for gaps is right on average, and in a deep trough one window's can overshoot to below zero. That is
# kept, so that means stay unbiased; and this share of what the correction took away counts as noise.
LEAK_NOISE = 0.5
# Faults of reading are brief, so their spectrum is flat, and no higher than the quietest of these bands on the paper.
FLOOR_EDGES_HZ = (0.01, 0.03, 0.05, 0.07, 0.09, 0.11, 0.13)
LOWEST_BY_CHANCE = 0.8  # of a flat spectrum's level, the quietest of them reads this in half an hour
HARMONIC_FLOORS = 3.0  # the factor by which faults at the marks, which recur each minute, raise the noise
HARMONIC_HZ = 0.0008  # from a harmonic of the minute, within which they do so
WARP_M2_HZ = 5e-9  # the most that warped paper and the pixel grid added on drawn sheets, at WARP_HZ
WARP_HZ = 0.01  # below which it rises with the fourth power of the period
MIN_GAIN = 0.05  # of an instrument's greatest: beyond the microseisms, it shows more warp than ground below this


class Spectra(NamedTuple):
    """A row for each window. Densities are of ground displacement at FINE_HZ, and NaN where a window is empty."""

    time_s: np.ndarray  # of the start
    seconds: np.ndarray  # of record that it rests on
    psd_m2_hz: np.ndarray
    noise_m2_hz: np.ndarray  # what digitizing may have added; infinite where the sheet can show nothing


@dataclass(frozen=True)
class SpectralLimits:
    """What one sheet can show."""

    step: ToGround
    grain_mm: float  # rms on paper in the microseism band
    periods_s: tuple[float, float]


def window_spectra(
    backend: Backend, start_s: float, paper_um: np.ndarray, usable: np.ndarray, window_s: float, reach: SpectralLimits
) -> Spectra:
    """The spectra of the windows, counted from 1970, that a series at RATE_HZ touches."""
    time_s = window_s * np.arange(start_s // window_s, np.ceil((start_s + usable.size / RATE_HZ) / window_s))
    first = np.round((time_s - start_s) * RATE).astype(int)
    values, weight = _windowed(paper_um[::THINNED], soft_edges(usable[::THINNED], RATE), first, round(window_s * RATE))
    table = backend.download(
        _densities(backend, backend.upload(np.stack([values, weight])), round(window_s * RATE / 2))
    )
    seconds, (paper, plain) = table[:, 0] / RATE, np.split(1e-12 * table[:, 1:].astype(float), 2, axis=1)
    noise = _noise_m2_hz(paper, reach) + LEAK_NOISE * np.maximum(plain - paper, 0)
    to_ground = np.where(seconds[:, None] > 1, reach.step.density(np.ones(1), FINE_HZ), np.nan)
    return Spectra(
        time_s, seconds * (seconds > 1), *((density * to_ground).astype(np.float32) for density in (paper, noise))
    )


def _windowed(values: np.ndarray, weight: np.ndarray, first: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    seam = min(round(SEAM_S * RATE), size // 4)
    rising = np.sin(np.pi / 2 * np.sin(np.pi / 2 * (np.arange(2 * seam) + 0.5) / (2 * seam)) ** 2)
    taper = np.concatenate([rising, np.ones(size - 2 * seam), rising[::-1]]).astype(np.float32)
    margin = size + seam + 1
    values, weight = (
        np.lib.stride_tricks.sliding_window_view(np.pad(series, margin), taper.size)[first + margin - seam]
        for series in (values, weight)
    )
    return values, weight * taper


def _densities(backend: Backend, windows: DeviceArray, lags: int) -> DeviceArray:
    """Columns of the summed squared weight, the corrected density, and the density with the gaps left in."""
    xp, values, weight = backend.xp, windows[0], windows[1]
    values = weight * (
        values - (values * weight).sum(axis=1, keepdims=True) / (weight.sum(axis=1, keepdims=True) + 1e-9)
    )
    size = scipy.fft.next_fast_len(windows.shape[2] + lags, real=True)
    products, pairs = (
        backend.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[:, :lags]
        for spectrum in (backend.fft.rfft(values, size), backend.fft.rfft(weight, size))
    )
    whole, transform = pairs[:, :1] + 1e-9, _transform(backend, lags)
    corrected = products / xp.maximum(pairs, MIN_PAIRS * whole)
    both = xp.concatenate([corrected, products / whole]) @ transform
    return xp.concatenate([whole, both[: len(whole)], both[len(whole) :]], axis=1)


@lru_cache(maxsize=4)
def _transform(backend: Backend, lags: int) -> DeviceArray:
    """The matrix from an autocovariance to the mean one-sided density in each bin, under Bohman's lag window."""
    lag_s, share = np.arange(lags)[:, None] / RATE, np.arange(lags)[:, None] / lags
    window = (1 - share) * np.cos(np.pi * share) + np.sin(np.pi * share) / np.pi
    edges_hz = bin_edges_hz(FINE_HZ)
    cosines = np.diff(edges_hz * np.sinc(2 * lag_s * edges_hz)) / np.diff(edges_hz)
    return backend.keep((np.where(lag_s, 4, 2) / RATE * window * cosines).astype(np.float32))


def _noise_m2_hz(paper: np.ndarray, reach: SpectralLimits) -> np.ndarray:
    band = np.digitize(FINE_HZ, FLOOR_EDGES_HZ)
    floor = np.min([paper[:, band == index].mean(axis=1) for index in range(1, len(FLOOR_EDGES_HZ))], axis=0)
    grain = (1e-3 * reach.grain_mm) ** 2 / (BAND_HZ[1] - BAND_HZ[0])
    gain, period_s = 1 / np.abs(reach.step.factor(FINE_HZ)), 1 / FINE_HZ
    shown = (period_s >= reach.periods_s[0]) & (period_s <= reach.periods_s[1])
    shown &= (gain >= MIN_GAIN * gain.max()) | (reach.step.band_hz[0] <= FINE_HZ)
    keeps_time = (np.abs(FINE_HZ - np.round(60 * FINE_HZ) / 60) < HARMONIC_HZ) & (period_s > 1 / BAND_HZ[0])
    flat = np.outer(np.maximum(floor / LOWEST_BY_CHANCE, grain), np.where(keeps_time, HARMONIC_FLOORS, 1))
    return flat + np.where(shown, WARP_M2_HZ * (WARP_HZ * period_s) ** 4, np.inf)
