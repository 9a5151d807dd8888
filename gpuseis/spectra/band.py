"""Measures of a displacement spectrum in the secondary microseism band."""

import numpy as np

BAND_HZ = (0.08, 0.32)


def bin_edges_hz(frequency_hz: np.ndarray) -> np.ndarray:
    """Bins meet halfway between frequencies."""
    middles = (frequency_hz[1:] + frequency_hz[:-1]) / 2
    return np.concatenate([[2 * frequency_hz[0] - middles[0]], middles, [2 * frequency_hz[-1] - middles[-1]]])


def band_widths_hz(frequency_hz: np.ndarray, band_hz: tuple[float, float] = BAND_HZ) -> np.ndarray:
    """How much of each frequency's bin lies in the band."""
    return np.diff(np.clip(bin_edges_hz(frequency_hz), *band_hz))


def drms_um(frequency_hz: np.ndarray, psd_m2_hz: np.ndarray) -> np.ndarray:
    """δrms: the root of the spectrum's integral from 0.08 to 0.32 Hz (Lecocq et al. 2020), along the last axis."""
    widths_hz = band_widths_hz(frequency_hz)
    return 1e6 * np.sqrt((psd_m2_hz[..., widths_hz > 0] * widths_hz[widths_hz > 0]).sum(axis=-1))


def dominant_period_s(frequency_hz: np.ndarray, psd: np.ndarray) -> np.ndarray:
    """The period of each row's peak in the band, placed between bins by a parabola through the logarithms."""
    inside = np.flatnonzero((frequency_hz >= BAND_HZ[0]) & (frequency_hz <= BAND_HZ[1]))
    peak = inside[np.argmax(np.nan_to_num(psd[:, inside]), axis=1)]
    around = np.clip(peak[:, None] + [-1, 0, 1], 0, frequency_hz.size - 1)
    before, top, after = np.log(np.take_along_axis(psd, around, axis=1).astype(float) + 1e-60).T
    bend = before - 2 * top + after
    shift = np.clip(0.5 * (before - after) / np.where(bend < 0, bend, -np.inf), -0.5, 0.5)
    return 1 / np.clip(np.interp(peak + shift, np.arange(frequency_hz.size), frequency_hz), *BAND_HZ)
