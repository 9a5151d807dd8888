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
from gpuseis.digitize.timing.drive import SURE_SIGMAS

SAMPLE_MINUTES = 160  # give a lean to 0.003 in ordinary microseisms
MIN_MINUTES = 20  # with fewer, their scatter does not tell the error
CLEAR_OF_MARKS = 0.1  # of a minute at each of its ends, as a mark rises more quickly than it falls
USUAL_SHARE = 0.85  # of the minutes, those that move least: a pulse or an onset is lopsided of itself
SOFTNESS = 0.5  # of the mean slope, within which a column counts as partly rising and partly falling
UNSEEN_LEAN = 0.01  # that a lopsided spot or the scanner may feign


def with_lean(timing: Timing, tracing: Tracing, y_px: np.ndarray) -> Timing:
    """The timing on the fitted curves `y_px` (rows, columns), with the lean that they show."""
    helix = timing.helix
    measured, error = _measure_shear(timing, tracing, y_px)
    lean = measured - helix.paper.shear
    lean *= lean**2 / (lean**2 + (SURE_SIGMAS * error) ** 2 + UNSEEN_LEAN**2)
    paper = replace(helix.paper, y_px=y_px, shear=helix.paper.shear + lean)
    return replace(timing, helix=replace(helix, paper=paper))


def _measure_shear(timing: Timing, tracing: Tracing, y_px: np.ndarray) -> tuple[float, float]:
    """The columns by which ink is thrown for each pixel of deflection, and the standard error of that."""
    slopes = _calm_slopes(timing, tracing, y_px)
    if len(slopes) < MIN_MINUTES:
        return 0.0, np.inf
    taper = np.sqrt(np.hanning(slopes.shape[1]))
    slopes = slopes - np.average(slopes, axis=1, weights=taper)[:, None]
    soft = SOFTNESS * np.abs(slopes).mean(axis=1, keepdims=True) + 1e-9
    rising = np.tanh(slopes / soft)
    excess_px = rising @ taper
    travel_px = (rising * slopes - (1 - rising**2) * slopes**2 / soft) @ taper  # by which that grows with the shear
    shear = excess_px.sum() / (travel_px.sum() + 1e-9)
    return float(shear), float(np.linalg.norm(excess_px - shear * travel_px) / (travel_px.sum() + 1e-9))


def _calm_slopes(timing: Timing, tracing: Tracing, y_px: np.ndarray) -> np.ndarray:
    """The upward slopes in a sample of whole, calm minutes, as (minutes, columns)."""
    helix, minute_px = timing.helix, timing.helix.paper.minute_px
    whole = np.flatnonzero(helix.marked[:-1] & helix.marked[1:] & (np.diff(helix.places.span) == 0))
    whole = whole[:: whole.size // SAMPLE_MINUTES + 1]
    row, x_px = helix.places.row[whole], np.round(helix.x_px[whole])
    lags_px = np.arange(round(CLEAR_OF_MARKS * minute_px), (1 - CLEAR_OF_MARKS) * minute_px, dtype=float)
    slopes = -np.diff(windows_of(y_px, row, x_px, lags_px))
    calm = np.isfinite(slopes).all(axis=1)
    if tracing.large_waves:
        calm &= ~windows_of(tracing.large_waves.where.view(np.uint8), row, x_px, lags_px).any(axis=1)
    slopes = slopes[calm]
    return slopes[np.argsort(np.abs(slopes).sum(axis=1))[: round(USUAL_SHARE * len(slopes))]]
