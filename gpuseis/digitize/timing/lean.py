"""Measure the lean of a spot that does not swing square to the paper's travel.

The ground rises for as long as it falls. A lean throws each point along the line by its deflection, which lengthens
every rise on the paper and shortens every fall by as much. So the lean is the length of the rises less that of the
falls, over their height. It is measured on the fitted curves, as a thick stroke's middle shows only half of it.
"""

from dataclasses import replace

import numpy as np

from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.marks.evidence import windows_of
from gpuseis.digitize.timing import Timing
from gpuseis.digitize.timing.helix import Helix
from gpuseis.digitize.timing.paper import FEIGNED_LEAN, beyond_chance
from gpuseis.series import MAD_TO_SIGMA, median

SAMPLE_MINUTES = 160  # give a lean to 0.003 in ordinary microseisms
MIN_MINUTES = 12  # with fewer, a calibration pulse, which is lopsided of itself, could have the majority
CLEAR_OF_MARKS = 0.1  # of a minute at each of its ends, as a mark rises more quickly than it falls
SOFTNESS = 0.5  # of the mean slope, within which a column counts as partly rising and partly falling
LARGE_SPACINGS = 0.3  # the rms from which waves are so much taller than the stroke that its shape feigns nothing


def with_lean(timing: Timing, tracing: Tracing, y_px: np.ndarray) -> Timing:
    """The timing on the fitted curves `y_px` (rows, columns), with the lean that they show.

    An earthquake's waves show it best, and need it most. Failing those, the microseisms tell.
    """
    helix, waves = timing.helix, tracing.large_waves
    inner = np.flatnonzero(np.diff(helix.places.span) == 0)
    is_large = _windows(waves.where.view(np.uint8), helix, inner).all(axis=1) if waves else np.zeros(inner.size, bool)
    large_px = _windows(y_px, helix, inner[is_large])
    large_px = large_px[large_px.std(axis=1) > LARGE_SPACINGS * tracing.rows.line_spacing_px]
    if waves and len(large_px) >= MIN_MINUTES:
        shear, error = _measure_shear(large_px)
        lean = beyond_chance(shear + waves.shear - helix.paper.shear, error, 0.0)
    else:
        calm = inner[helix.marked[inner] & ~is_large]
        shear, error = _measure_shear(_windows(y_px, helix, calm[:: calm.size // SAMPLE_MINUTES + 1]))
        lean = beyond_chance(shear - helix.paper.shear, error, FEIGNED_LEAN)
    paper = replace(
        helix.paper, y_px=y_px, shear=helix.paper.shear + lean, lean=lean, mark_lean=helix.paper.mark_lean - lean
    )
    return replace(timing, helix=replace(helix, paper=paper))


def _windows(values: np.ndarray, helix: Helix, places: np.ndarray) -> np.ndarray:
    """The `values` (rows, columns) in the minutes that begin at these places, as (minutes, columns)."""
    minute_px = helix.paper.minute_px
    lags_px = np.arange(round(CLEAR_OF_MARKS * minute_px), (1 - CLEAR_OF_MARKS) * minute_px, dtype=float)
    return windows_of(values, helix.places.row[places], np.round(helix.x_px[places]), lags_px)


def _measure_shear(y_px: np.ndarray) -> tuple[float, float]:
    """The columns by which ink is thrown for each pixel of deflection, and its standard error, from some minutes."""
    slopes = -np.diff(y_px[np.isfinite(y_px).all(axis=1)])
    if len(slopes) < MIN_MINUTES:
        return 0.0, np.inf
    taper = np.sqrt(np.hanning(slopes.shape[1]))
    slopes = slopes - np.average(slopes, axis=1, weights=taper)[:, None]
    soft = SOFTNESS * np.abs(slopes).mean(axis=1, keepdims=True) + 1e-9
    rising = np.tanh(slopes / soft)
    travel_px = (rising * slopes - (1 - rising**2) * slopes**2 / soft) @ taper  # by which the excess grows with it
    shears = rising @ taper / (travel_px + 1e-9)
    shear = median(shears)
    return shear, MAD_TO_SIGMA * median(np.abs(shears - shear)) * np.sqrt(np.pi / 2 / shears.size)
