"""Penalties for the minutes in and beside large waves, which the fit does not judge."""

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.backend.kernel import F, each, each_row, kernel
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.lines.tracing import WaveTable

# Each of the first three alone is just enough to reject a minute. They were set on drawn teleseisms.
MAX_LINKED = 0.2  # the error of the curve's links, as a share of its rms
MAX_BARE_COST = 10.0  # of the bare paper under it
MAX_SPARE_WIDTHS = 50.0  # of ink that is left over
USUAL_MINUTE_WIDTHS = 40  # a finer stroke is allowed as much more of the last two
# A line that has taken another's ink drifts one way and the other line the other, when both are blurred over this long.
DRIFT_S = 9.0
NEAR_ROWS = 2  # from a large wave, within which calm lines are doubted
NEAR_S = 90.0  # the same reach along the line
DRIFT_SPACINGS = 0.07  # by which two lines may drift against each other before they are taken to have swapped
DRIFT_AMPLITUDES = 0.07  # a further allowance, as a share of their waves
ALONE_SHARE = 0.12  # of a drift counts even with no such partner
PULSE_WAVES = 5.0  # a drift of this many times the waves is a calibration pulse, and no swap
WAVES_S = 20.0  # over which those waves are measured


def large_wave_penalty(
    tracing: Tracing, sums: np.ndarray, length_px: np.ndarray, scale_px: np.ndarray, minute_px: float
) -> np.ndarray:
    """The penalty of each stretch of line, from what `sum_large_waves` found along it."""
    (error_px2, bare, spare, traded_px), widths = sums, minute_px / tracing.skeleton.width_px
    length = max(widths / USUAL_MINUTE_WIDTHS, 1)
    linked = np.sqrt(error_px2 / np.maximum(length_px, 1)) / scale_px / MAX_LINKED
    traded = traded_px / (DRIFT_SPACINGS * tracing.rows.line_spacing_px + DRIFT_AMPLITUDES * scale_px)
    return np.linalg.norm([linked, bare / MAX_BARE_COST / length, spare / MAX_SPARE_WIDTHS / length, traded], axis=0)


@kernel
def sum_large_waves(
    table: WaveTable,
    near_mark: np.ndarray,
    traded_px: np.ndarray,
    rows: np.ndarray,
    bounds: np.ndarray,
    found: np.ndarray,
) -> None:
    """For each stretch: its links' squared error, its bare paper, its spare ink and its largest opposed drift."""
    step = near_mark.shape[1] / traded_px.shape[1]
    for at in each(rows.size):
        row, error_px2, bare, spare, max_px = rows[at], 0.0, 0.0, 0.0, 0.0
        for x in range(bounds[at, 0] + 1, bounds[at, 1] + 1):
            if table.where[row, x]:
                spare += table.spare[row, x]
                if not near_mark[row, x]:
                    error_px2, bare = error_px2 + table.error_px[row, x] ** 2, bare + table.bare[row, x]
        for second in range(int(bounds[at, 0] / step), int(bounds[at, 1] / step) + 1):
            max_px = max(max_px, traded_px[row, second])
        found[0, at], found[1, at], found[2, at], found[3, at] = error_px2, bare, spare, max_px


def opposed_drift_px(tracing: Tracing, up_px: DeviceArray, second_px: float) -> DeviceArray:
    """About a second at a time, how far each line drifts against a neighbour that drifts the other way."""
    backend, xp, step = tracing.backend, tracing.backend.xp, max(round(second_px), 1)
    up_px, is_large = (xp.ascontiguousarray(values[:, ::step]) for values in (up_px, tracing.wave_table.where))
    drift_px, around = backend.gaussian(up_px, DRIFT_S * second_px / step), 2 * round(NEAR_S * second_px / step) + 1
    is_large = backend.dilate(is_large, around)
    waves_px = backend.gaussian(abs(up_px - drift_px), WAVES_S * second_px / step)
    pulse = abs(drift_px) > xp.maximum(PULSE_WAVES * waves_px, np.float32(tracing.rows.line_spacing_px))
    traded_px = xp.empty_like(drift_px)
    backend.launch(_compare_drifts, drift_px, is_large, backend.dilate(pulse, around), traded_px)
    return traded_px


@kernel
def _compare_drifts(drift_px: np.ndarray, is_large: np.ndarray, pulse: np.ndarray, traded_px: np.ndarray) -> None:
    for row in each_row(len(drift_px)):
        for x in each(drift_px.shape[1]):
            max_px = F(ALONE_SHARE) * abs(drift_px[row, x]) * F(is_large[row, x] and not pulse[row, x])
            for other in range(max(row - NEAR_ROWS, 0), min(row + NEAR_ROWS + 1, len(drift_px))):
                if is_large[row, x] or is_large[other, x]:
                    max_px = max(max_px, min(-drift_px[min(row, other), x], drift_px[max(row, other), x]))
            traded_px[row, x] = max_px
