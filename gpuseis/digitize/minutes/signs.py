"""Sum up the signs of trouble along any stretches of the lines."""

import math
from typing import NamedTuple

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.backend.kernel import F, each, inlined, kernel, stamp
from gpuseis.digitize.curves import Curves
from gpuseis.digitize.ink.runs import Runs
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.minutes.large_waves import opposed_drift_px, sum_large_waves
from gpuseis.digitize.minutes.unroll import Unrolled

SOLID = 0.7  # of the usual darkness, for ink to be writing or a missed peak; crossings leave fainter crumbs
STRAY_SPACINGS = 0.6  # the height that such ink must also have
DRIFT_RADIANS = 2.2  # of the usual waves, in the blur that shows a line's drift; it leaves a tenth of them
MAX_DRIFT_PX = 40.0  # the limit of that blur
ODD_SIGMAS = 2.5  # times a minute's rms, beyond which a deflection at a crossing is odd
ODD_WIDTHS = 2.0  # about a crossing, within which such a deflection counts
ODD, LOST, LINK_COST, STRAY, SWAP_PX, RMS_PX, WAVENUMBER = range(4, 11)  # after the sums of the fit's faults
WAVES_PX, SLOW_PX, OFF_PX = range(11, 14)  # the rms of the waves; and of the rest, about its mean and the baseline
SHARED = 14  # the share whose ink is not the line's alone
BESIDE = 15  # the share with untaken ink beside it
LARGE_WAVE = 16  # the share that is of large waves
BANDED = 17  # the share that is a solid band
LARGE_WAVE_SUMS = slice(18, None)  # as `sum_large_waves` gives them
USUAL_AMPLITUDES = 4.5  # times the usual slope over the wavenumber: three times the waves' rms


class _Along(NamedTuple):
    """What is known along each line, in arrays of (rows, columns)."""

    y_px: DeviceArray
    up_px: DeviceArray
    drift_px: DeviceArray  # the same without the waves
    link_cost: DeviceArray
    clean: DeviceArray
    near_mark: DeviceArray
    stray: DeviceArray  # whether a stroke that no line took lies near
    beside: DeviceArray  # whether one lies where the line's usual waves would
    is_large: DeviceArray  # with no rows if no wave is large
    solid: DeviceArray


class Signs:
    def __init__(
        self, tracing: Tracing, curves: Curves, unrolled: Unrolled, near_mark: DeviceArray, minute_px: float
    ) -> None:
        backend, skeleton, lines = tracing.backend, tracing.skeleton, tracing.lines
        self._backend, self._faults_px2, self._half = backend, curves.faults_px2, max(round(skeleton.width_px / 2), 1)
        self._wave_table = tracing.wave_table
        self._traded_px = opposed_drift_px(tracing, unrolled.up_px, minute_px / 60) if tracing.large_waves else None
        self.blur_px = min(DRIFT_RADIANS / skeleton.wavenumber, MAX_DRIFT_PX)
        drift_px = backend.gaussian(unrolled.up_px, self.blur_px)
        self._along = _Along(
            y_px=curves.y_px,
            up_px=unrolled.up_px,
            drift_px=drift_px,
            link_cost=lines.link_cost,
            clean=lines.clean,
            near_mark=near_mark,
            stray=backend.xp.zeros_like(near_mark),
            beside=backend.xp.zeros_like(near_mark),
            is_large=tracing.wave_table.where,
            solid=curves.solid,
        )
        limits = (
            F(SOLID * skeleton.stroke_px),
            F(SOLID * skeleton.peak),
            F(STRAY_SPACINGS * tracing.rows.line_spacing_px),
            F(USUAL_AMPLITUDES * skeleton.slope / skeleton.wavenumber + skeleton.stroke_px / 2),
        )
        backend.launch(_mark_strays, skeleton.runs, tracing.taken, limits, self._along)

    def between(self, rows: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """The signs of trouble from each stretch's first column to its last, as (signs, stretches)."""
        backend, along = self._backend, self._along
        table, sums = backend.xp.zeros((rows.size, LARGE_WAVE_SUMS.start)), backend.xp.zeros((4, rows.size))
        backend.launch(_measure, along, self._faults_px2, rows, bounds, self._half, table)
        if self._traded_px is not None:
            backend.launch(sum_large_waves, self._wave_table, along.near_mark, self._traded_px, rows, bounds, sums)
        table, sums = backend.fetch(table, sums)
        return np.vstack([table.T, sums])


@kernel
def _mark_strays(runs: Runs, taken: np.ndarray, limits: tuple[F, F, F, F], along: _Along) -> None:
    tall_px, dark, reach_px, deflection_px = limits
    for ink in each(taken.size):
        top_px, bottom_px, x = runs.top_px[ink], runs.bottom_px[ink], runs.x_px[ink]
        if not taken[ink] and bottom_px - top_px > tall_px and runs.peak[ink] > SOLID * dark:
            for row in range(len(along.y_px)):
                if runs.peak[ink] > dark and top_px - reach_px < along.y_px[row, x] < bottom_px + reach_px:
                    stamp(along.stray[row], x, True)
                if abs((top_px + bottom_px) / 2 - along.y_px[row, x] - along.up_px[row, x]) < deflection_px:
                    stamp(along.beside[row], x, True)


@inlined
def _swap_px(y_px: np.ndarray, drift_px: np.ndarray, row: int, begin: int, end: int) -> float:
    """How far a line and its neighbour seem to have changed places: in the wrong order, and both drifted."""
    largest = 0.0
    for x in range(begin, end, 2):
        if row > 0 and y_px[row, x] < y_px[row - 1, x]:
            largest = max(largest, min(drift_px[row, x], -drift_px[row - 1, x]))
        if row + 1 < len(drift_px) and y_px[row, x] > y_px[row + 1, x]:
            largest = max(largest, min(-drift_px[row, x], drift_px[row + 1, x]))
    return largest


@inlined
def _odd_px2(along: _Along, row: int, begin: int, end: int, reach: int) -> float:
    """How much further a line goes in shared ink than where it runs alone, as when it has taken another's crest."""
    squares, count, usual_px, total = 0.0, 0, 0.0, 0.0
    for again in range(2):
        shared = begin - 2 * reach - 1  # the last such column
        for ahead in range(begin, end + reach):
            if ahead < end and not (along.clean[row, ahead] or along.near_mark[row, ahead]):
                shared = ahead
            if ahead - reach >= begin:
                deflection_px = abs(along.up_px[row, ahead - reach] - along.drift_px[row, ahead - reach])
                if ahead - shared > 2 * reach:
                    squares, count = squares + deflection_px**2, count + 1
                elif again:
                    total += max(deflection_px - usual_px, 0.0) ** 2
        if count <= 2 * reach:
            return 0.0
        usual_px = ODD_SIGMAS * math.sqrt(squares / count)
    return total


@inlined
def _add_waves(y: np.ndarray, begin: int, end: int, found: np.ndarray) -> None:
    count, total, squares, tilt = 0, 0.0, 0.0, 0.0
    for x in range(begin, end):
        rise = y[x + 1] - y[x]
        here, rise = (0.0, F(0)) if math.isnan(rise) else (np.float64(y[x]), rise)
        count += not math.isnan(y[x + 1] - y[x])
        total, squares, tilt = total + here, squares + here * here, tilt + rise * rise
    found[LOST] = max(end - begin, 0) - count
    if count > 1:
        found[RMS_PX] = math.sqrt(max(squares / count - (total / count) ** 2, 1e-6))
        found[WAVENUMBER] = math.sqrt(tilt / count) / found[RMS_PX]


@inlined
def _add_likeness(along: _Along, row: int, begin: int, end: int, step: int, found: np.ndarray) -> None:
    count, waves, slow, slow_squares, shared, beside, large_waves = 0, 0.0, 0.0, 0.0, 0, 0, 0
    for x in range(begin, end, step):
        if not along.near_mark[row, x]:
            drift_px = along.drift_px[row, x]
            count, waves = count + 1, waves + (along.up_px[row, x] - drift_px) ** 2
            slow, slow_squares = slow + drift_px, slow_squares + drift_px**2
            shared, beside = shared + (not along.clean[row, x]), beside + along.beside[row, x]
            found[BANDED] += along.solid[row, x]
            if len(along.is_large) > 0:
                large_waves += along.is_large[row, x]
    if count > 0:
        found[WAVES_PX], found[OFF_PX] = math.sqrt(waves / count), math.sqrt(slow_squares / count)
        found[SLOW_PX] = math.sqrt(max(slow_squares / count - (slow / count) ** 2, 0.0))
        found[SHARED], found[BESIDE], found[LARGE_WAVE] = shared / count, beside / count, large_waves / count
        found[BANDED] = found[BANDED] / count


@kernel
def _measure(
    along: _Along, faults_px2: np.ndarray, rows: np.ndarray, bounds: np.ndarray, half: int, table: np.ndarray
) -> None:
    """Measure the signs of trouble in each stretch. `half` is half the stroke's width."""
    for minute in each(rows.size):
        row, found, holes = rows[minute], table[minute], 0
        y, clean, near_mark, link_cost = along.y_px[row], along.clean[row], along.near_mark[row], along.link_cost[row]
        begin, end = max(bounds[minute, 0], 2 * half), min(bounds[minute, 1], y.size - half)
        _add_waves(y, begin, end, found)
        _add_likeness(along, row, begin, end, half, found)
        for kind in range(ODD):
            faults, total = faults_px2[kind, row], F(0)
            for x in range(begin, end):
                fault = faults[x]
                total += F(0) if near_mark[x] | math.isnan(y[x] + y[x + 1]) else fault
            found[kind] = total
        for x in range(begin, end):
            if (clean[x] and link_cost[x] == 0) or near_mark[x] or math.isnan(y[x] + y[x + 1]):
                continue
            if not clean[x]:
                holes += 1
                found[STRAY] += along.stray[row, x]
            elif not (near_mark[x - half] or near_mark[x - 2 * half]):  # a link across a mark is always dear
                found[LINK_COST] = max(found[LINK_COST], link_cost[x])
        if holes > half:
            found[SWAP_PX] = _swap_px(along.y_px, along.drift_px, row, begin, end)
            found[ODD] = _odd_px2(along, row, begin, end, int(2 * ODD_WIDTHS * half))
