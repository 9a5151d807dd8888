"""The ground spectra of minutes that were measured from the texture of the ink, from what is stored of them."""

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from gpuseis.spectra.band import band_widths_hz

if TYPE_CHECKING:
    from gpuseis.spectra.ground import ToGround

WAVES = ("rms_mm", "period_s", "bandwidth")  # the columns that give a spectrum, after "texture_"
MEDIAN_OVER_MEAN = 0.83  # of a minute's spectrum, whose two overlapping segments give it 3.8 degrees of freedom
LEAKAGE_HZ = 0.0144  # the standard deviation of the blur that a segment of 40 s gives a spectrum


def is_measured(table: pa.Table) -> np.ndarray:
    """Which minutes the texture stands for."""
    return np.isfinite(table["texture_rms_mm"].to_numpy()) & (table["event"].to_numpy() == "")


def texture_spectra(
    waves: tuple[np.ndarray, ...], frequency_hz: np.ndarray, step: "ToGround", blur_hz: float = 0
) -> np.ndarray:
    """A log-normal peak for each rms in mm, period and bandwidth on paper, with the response removed.

    Outside of the microseism band it is only that peak's tail, and no measurement.
    """
    rms_mm, period_s, bandwidth = (np.asarray(wave, float)[:, None] for wave in waves)
    rms_mm = step.frictionless_rms_mm(rms_mm, period_s)
    spread = np.hypot(bandwidth, blur_hz * period_s)
    shape = np.exp(-0.5 * (np.log(frequency_hz * period_s) / spread) ** 2) / frequency_hz
    on_paper = shape * (1e-3 * rms_mm) ** 2 / (shape @ band_widths_hz(frequency_hz))[:, None]
    return step.density(on_paper, frequency_hz, period_s)


def waves_of(table: pa.Table, chosen: np.ndarray) -> tuple[np.ndarray, ...]:
    return tuple(table[f"texture_{name}"].to_numpy()[chosen] for name in WAVES)
