"""Welch's method on either device."""

import numpy as np

from gpuseis.backend.base import Backend, DeviceArray


def welch(
    backend: Backend, batch: DeviceArray, rate_hz: float, window: np.ndarray, step: int, detrend: str
) -> DeviceArray:
    """As `Backend.welch`, by matrix products. SciPy's and CuPy's own fit each segment's line with a solver, slowly."""
    size, dtype = window.size, batch.dtype
    samples = np.arange(0, batch.shape[1] - size + 1, step)[:, None] + np.arange(size)
    trends = np.linalg.qr(np.vander(np.linspace(-1, 1, size), 1 + (detrend == "linear")))[0].astype(dtype)
    sides = np.where((np.arange(size // 2 + 1) > 0) & (2 * np.arange(size // 2 + 1) < size), 2, 1)
    scale = (sides / (rate_hz * (window**2).sum() * len(samples))).astype(dtype)
    samples, trends, window, scale = backend.send(samples, trends, window.astype(dtype), scale)
    densities, rows = [], backend.at_once(len(batch))
    for first in range(0, len(batch), rows):
        pieces = batch[first : first + rows].take(samples, axis=1).reshape(-1, size)
        pieces -= pieces @ trends @ trends.T
        pieces *= window
        spectra = backend.fft.rfft(pieces)
        densities.append((spectra.real**2 + spectra.imag**2).reshape(-1, len(samples), scale.size).sum(axis=1))
    return backend.xp.concatenate(densities) * scale
