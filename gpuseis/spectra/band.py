"""Measures of a displacement spectrum in the microseism bands."""

import numpy as np

from gpuseis.timebase import BAND_HZ

PRIMARY_HZ = (0.05, 0.08)  # the primary microseism
# Of the spectra of long windows of paper: those of digital hours, and on to the octaves about 100 s and 1 s.
FINE_HZ = np.concatenate([np.arange(6, 80), np.arange(80, 500, 5), np.arange(500, 1426, 25)]) / 1000
PEAK_BLUR = 0.04  # of the frequency; it moves a lopsided microseism peak by a third of a percent
ABOVE_NOISE = 2.0  # times the noise of digitizing: what is less is not given as ground motion


def bin_edges_hz(frequency_hz: np.ndarray) -> np.ndarray:
    """Bins meet halfway between frequencies."""
    middles = (frequency_hz[1:] + frequency_hz[:-1]) / 2
    return np.concatenate([[2 * frequency_hz[0] - middles[0]], middles, [2 * frequency_hz[-1] - middles[-1]]])


def band_widths_hz(frequency_hz: np.ndarray, band_hz: tuple[float, float] = BAND_HZ) -> np.ndarray:
    """How much of each frequency's bin lies in the band."""
    return np.diff(np.clip(bin_edges_hz(frequency_hz), *band_hz))


def drms_um(frequency_hz: np.ndarray, psd_m2_hz: np.ndarray, band_hz: tuple[float, float] = BAND_HZ) -> np.ndarray:
    """δrms: the root of the spectrum's integral from 0.08 to 0.32 Hz (Lecocq et al. 2020), along the last axis."""
    widths_hz = band_widths_hz(frequency_hz, band_hz)
    return 1e6 * np.sqrt((psd_m2_hz[..., widths_hz > 0] * widths_hz[widths_hz > 0]).sum(axis=-1))


def dominant_period_s(frequency_hz: np.ndarray, psd: np.ndarray, band_hz: tuple[float, float] = BAND_HZ) -> np.ndarray:
    """The period of each row's peak in the band, placed between bins by a parabola through the logarithms."""
    inside = np.flatnonzero((frequency_hz >= band_hz[0]) & (frequency_hz <= band_hz[1]))
    peak = inside[np.argmax(np.nan_to_num(psd[:, inside]), axis=1)]
    around = np.clip(peak[:, None] + [-1, 0, 1], 0, frequency_hz.size - 1)
    before, top, after = np.log(np.take_along_axis(psd, around, axis=1).astype(float) + 1e-60).T
    before, after = (np.where(np.isnan(side), top, side) for side in (before, after))  # beyond what a sheet shows
    bend = before - 2 * top + after
    shift = np.clip(0.5 * (before - after) / np.where(bend < 0, bend, -np.inf), -0.5, 0.5)
    return 1 / np.clip(np.interp(peak + shift, np.arange(frequency_hz.size), frequency_hz), *band_hz)


def steadied(psd: np.ndarray) -> np.ndarray:
    """Rows at FINE_HZ, blurred enough that chance does not choose the highest of a broad peak's bins."""
    near = (
        np.exp(-0.5 * (np.log(FINE_HZ[:, None] / FINE_HZ) / PEAK_BLUR) ** 2) * (np.gradient(FINE_HZ) / FINE_HZ)[:, None]
    )
    return np.nan_to_num(psd) @ (near / near.sum(axis=0))
