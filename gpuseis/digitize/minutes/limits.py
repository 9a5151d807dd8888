"""What a sheet can show: the shortest period that is read in full, and the noise of digitizing."""

from dataclasses import dataclass

import numpy as np

from gpuseis.digitize.curves import Stroke
from gpuseis.digitize.timing.paper import Paper
from gpuseis.timebase import BAND_HZ

# The fit undoes the spot's blur to within 5% until the blur has taken a wave down to this; on drawn sheets, waves of
# 1.2 spot widths are read in full and waves of 0.9 are not.
MIN_VISIBLE = 0.4
MIN_PERIOD_PX = 3.0  # beyond this, sampling and interpolation take their own share


@dataclass(frozen=True)
class Limits:
    shortest_period_s: float
    noise_mm: float  # rms on paper, in the microseism band


def measure_limits(stroke: Stroke, paper: Paper) -> Limits:
    """The shortest period that the spot's blur leaves visible, and the noise of reading once the blur is undone.

    A blur of variance v leaves exp(-v k² / 2) of a wave of wavenumber k.
    """
    second_px, variance_px2 = paper.minute_px / 60, stroke.ink_model.spot.blur_px2
    period_px = max(2 * np.pi / np.sqrt(-2 * np.log(MIN_VISIBLE) / variance_px2), MIN_PERIOD_PX)
    wavenumber = 2 * np.pi * np.linspace(*BAND_HZ) / second_px
    visible = np.maximum(np.exp(-variance_px2 * wavenumber**2 / 2), MIN_VISIBLE)
    density = (
        np.interp(wavenumber, np.linspace(0, np.pi, stroke.grain_px2.size), stroke.grain_px2, right=0) / visible**2
    )
    return Limits(float(period_px / second_px), float(np.sqrt(np.trapezoid(density, wavenumber)) / paper.px_mm))
