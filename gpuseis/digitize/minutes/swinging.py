"""Doubts about the minutes in and beside large waves, which the fit does not judge."""

import numpy as np
from scipy import ndimage

from gpuseis.digitize.clock.paper import Paper
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.smoothing import blur

# What makes a doubt of 1, set on drawn teleseisms: the error of a curve's links as a share of its rms; and in a minute,
# the cost of the bare paper under it, and the widths of ink left over.
MOST_LINKED, MOST_BARE_COST, MOST_SPARE_WIDTHS = 0.2, 10.0, 50.0
USUAL_MINUTE_WIDTHS = 40  # a finer stroke is allowed as much more of the last two
# A line that has taken another's ink drifts one way and the other line the other, when both are blurred over this long.
DRIFT_S = 9.0
NEAR_ROWS, NEAR_S = 2, 90.0  # only lines this near to a swing are doubted
DRIFT_PITCHES, DRIFT_SWINGS = 0.07, 0.07
ALONE_SHARE = 0.12  # of a drift counts even with no such partner
PULSE_WAVES, WAVES_S = 5.0, 20.0  # but not one this many times the waves over this long: that is a calibration pulse


class SwingJudge:
    def __init__(self, tracing: Tracing, paper: Paper, near_mark: np.ndarray) -> None:
        self._pitch_px, self._columns, swung = tracing.rows.pitch_px, paper.y_px.shape[1], tracing.lines.swung
        self._length = max(paper.minute_px / tracing.skeleton.width_px / USUAL_MINUTE_WIDTHS, 1)
        self._sums: dict[int, np.ndarray] = {}
        if swung is None:
            return
        swinging = np.any(swung.where, axis=1)
        for row in np.flatnonzero(np.convolve(swinging, np.ones(2 * NEAR_ROWS + 1))[NEAR_ROWS:-NEAR_ROWS]).tolist():
            plain = ~near_mark[row]
            faults = [plain * swung.error_px[row] ** 2, plain * swung.bare[row], swung.spare[row]]
            self._sums[row] = np.cumsum(faults, axis=1, dtype=float)
        self._traded_px = _traded_px(paper, swung.where, self._pitch_px)

    def doubts(self, rows: np.ndarray, bounds: np.ndarray, scale_px: np.ndarray) -> np.ndarray:
        """(stretches, kinds of doubt)."""
        doubts = np.zeros((rows.size, 4))
        if not self._sums:
            return doubts
        for row, sums in self._sums.items():
            own = np.flatnonzero(rows == row)
            first, last = bounds[own].T
            error_px2, bare, spare = sums[:, last] - sums[:, first]
            doubts[own, 0] = np.sqrt(error_px2 / np.maximum(last - first, 1)) / scale_px[own] / MOST_LINKED
            doubts[own, 1:3] = np.column_stack([bare / MOST_BARE_COST, spare / MOST_SPARE_WIDTHS]) / self._length
        step = self._columns / self._traded_px.shape[1]
        for at in np.flatnonzero(np.any(self._traded_px, axis=1)[rows]):
            first, last = (bounds[at] / step).astype(int)
            allowed_px = DRIFT_PITCHES * self._pitch_px + DRIFT_SWINGS * scale_px[at]
            doubts[at, 3] = self._traded_px[rows[at], first : last + 1].max() / allowed_px
        return doubts


def _traded_px(paper: Paper, where: np.ndarray, pitch_px: float) -> np.ndarray:
    """About a second at a time, how far each line drifts against a neighbour that drifts the other way."""
    step = max(round(paper.minute_px / 60), 1)
    drift_px = blur(np.ascontiguousarray(paper.up_px[:, ::step]), DRIFT_S * paper.minute_px / 60 / step)
    reach = round(NEAR_S * paper.minute_px / 60 / step)
    swinging = ndimage.maximum_filter1d(where[:, ::step], 2 * reach + 1)
    waves_px = blur(np.abs(paper.up_px[:, ::step] - drift_px), WAVES_S * paper.minute_px / 60 / step)
    pulse = ndimage.maximum_filter1d(np.abs(drift_px) > np.maximum(PULSE_WAVES * waves_px, pitch_px), 2 * reach + 1)
    traded_px = ALONE_SHARE * np.abs(drift_px) * (swinging & ~pulse)
    for apart in range(1, NEAR_ROWS + 1):
        upper, lower = drift_px[:-apart], drift_px[apart:]
        both_px = np.maximum(np.minimum(-upper, lower), 0) * (swinging[:-apart] | swinging[apart:])
        for side in (traded_px[:-apart], traded_px[apart:]):
            np.maximum(side, both_px, out=side)
    return traded_px
