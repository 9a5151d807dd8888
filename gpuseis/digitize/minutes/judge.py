"""Judge each minute. Each sign of trouble is a doubt; where they add up to 1, the largest is the reason for rejection.

Most doubts are errors that the comparison with the ink suggests, over the signal's rms. The ink cannot show that two
lines have changed places or that a time is wrong, so those have doubts of their own. The scales were fitted on some
20,000 simulated minutes, to lose the fewest good ones while about one in a thousand that is accepted is wrong.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from gpuseis.digitize.clock.hours import Hours, off_the_hour
from gpuseis.digitize.clock.paper import Paper
from gpuseis.digitize.clock.scale import measure_extent
from gpuseis.digitize.clock.speed import CARRIED
from gpuseis.digitize.curves import BARE, HIDDEN, MISSED, SPARE, Curves
from gpuseis.digitize.ink.runs import Runs
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.minutes.cut import Cuts
from gpuseis.digitize.minutes.swinging import SwingJudge
from gpuseis.digitize.smoothing import blur
from gpuseis.timebase import BY_DESIGN

LEAST_RMS_MM = 0.12  # errors are weighed against the signal, or against this in a quiet minute
EDGE, HOUR_GAP = BY_DESIGN
UNTIED, LINE_LOST, WRITING = "not tied to the clock", "line missing or lost", "writing or stray ink on the line"
BESIDE_WRITING = 0.7  # a stamp seldom ends with the minute, and a line that it drew away is slow to come back
SURE = 10.0  # a doubt that settles the matter
# What makes a doubt of 1. As shares of the signal's rms: the four faults of the fit, a swing where the line is
# tangled that is far beyond its other waves, and the error that an unsure time brings.
MOST_HIDDEN, MOST_MISSED, MOST_BARE, MOST_SPARE, MOST_ODD, MOST_MISTIMED = 0.5, 0.05, 0.35, 0.8, 0.5, 0.25
# The last holds for slow waves too: far from marks, a false one can put a time out by several times its likely error.
MOST_LINK_COST, MOST_STRAY_S, MOST_SWAP_PITCHES, MOST_LATE_S = 18.0, 6.0, 0.11, 0.2
MOST_CARRIED_S = 1.0  # where the time was carried through large waves, whose errors allow for false marks
LEAST_LATE_PX = 0.5  # on a coarse scan, no place is surer than this
LOST_PX, LOST_S = 1.5, 0.2  # a minute may lack this much of its line, for rounding
BRIDGED_GAP_S = 1.2  # of an hour gap may fall in a minute, which has a minute gap to bridge anyway
# Faint crumbs of a flank are left over at most crossings. A missed peak, or writing, is this tall and dark.
SOLID, STRAY_PITCHES, SAMPLES = 0.7, 0.6, 10_000
DRIFT_RADIANS, MOST_DRIFT_PX = 2.2, 40.0  # a blur that leaves a tenth of the usual waves
LEAK = 2.0  # what that blur leaves of a minute's own waves peaks at this many times its rms
ODD_SIGMAS, ODD_WIDTHS = 2.5, 2.0
# The columns of `_measure`, after the sums of the fit's faults.
ODD, LOST, LINK_COST, STRAY, SWAP_PX, RMS_PX, WAVENUMBER = range(4, 11)


@dataclass(frozen=True)
class Verdicts:
    quality: np.ndarray  # 1 is flawless, and below 0.5 is rejected
    reason: np.ndarray  # empty when accepted

    @property
    def by_design(self) -> np.ndarray:
        """Rejected because a drum has no ink there."""
        return np.isin(self.reason, BY_DESIGN)


class _Along(NamedTuple):
    """Arrays of (rows, columns)."""

    y_px: np.ndarray
    up_px: np.ndarray
    drift_px: np.ndarray  # the same without the waves
    link_cost: np.ndarray
    clean: np.ndarray
    near_mark: np.ndarray
    stray: np.ndarray


class Judge:
    """Judges any stretches of a sheet's lines: whole minutes, or the parts of those that are cut."""

    def __init__(self, tracing: Tracing, curves: Curves, hours: Hours, paper: Paper, near_mark: np.ndarray) -> None:
        self._tracing, self._faults_px2, self._hours, self._paper = tracing, curves.faults_px2, hours, paper
        self._drift_px = min(DRIFT_RADIANS / tracing.skeleton.wavenumber, MOST_DRIFT_PX)
        lines, drift_px, stray = tracing.lines, blur(paper.up_px, self._drift_px), _strays(tracing, curves)
        self._along = _Along(curves.y_px, paper.up_px, drift_px, lines.link_cost, lines.clean, near_mark, stray)
        self._swings = SwingJudge(tracing, paper, near_mark)

    def minutes(self, cuts: Cuts) -> Verdicts:
        ends_px, extent = cuts.x_px[:, [0, -1]], measure_extent(self._tracing)
        second_px = np.diff(ends_px)[:, 0] / 60
        doubts = self._doubts(cuts, ends_px, second_px, float(np.median(cuts.error_px)))
        at_edge = (ends_px[:, 0] < extent.left_px + second_px) | (ends_px[:, 1] > extent.right_px - second_px)
        doubts[EDGE], doubts[HOUR_GAP] = 3 * doubts[LINE_LOST] * at_edge, 2 * SURE * _in_hour_gap(cuts, self._hours)
        doubts[WRITING] = np.hypot(doubts[WRITING], BESIDE_WRITING * _beside(doubts[WRITING] > 1, cuts.row))
        carried = self._hours.helix.section[cuts.span] == CARRIED
        doubts[UNTIED] = doubts[UNTIED] + SURE * (carried & _stray_minutes(_verdicts(doubts).reason == "", cuts.row))
        return _verdicts(doubts)

    def parts(self, cuts: Cuts, ends_px: np.ndarray, usual_error_px: float) -> Verdicts:
        """Of each cut, the part between two columns."""
        return _verdicts(self._doubts(cuts, ends_px, self._paper.minute_px / 60, usual_error_px))

    def _doubts(
        self, cuts: Cuts, ends_px: np.ndarray, second_px: np.ndarray | float, usual_error_px: float
    ) -> dict[str, np.ndarray]:
        tracing, hours, length_px = self._tracing, self._hours, np.diff(ends_px)[:, 0]
        bounds = np.clip(np.round(ends_px), 0, tracing.frame.width_px - 1).astype(np.int64)
        half = max(round(tracing.skeleton.width_px / 2), 1)
        found = _measure(self._along, self._faults_px2, cuts.row, bounds, half).T
        scale_px = np.maximum(found[RMS_PX], LEAST_RMS_MM * self._paper.px_mm)
        error = np.sqrt(found[:LOST] / np.maximum(length_px, 1)) / scale_px
        lost = found[LOST] + length_px - np.diff(bounds)[:, 0] > LOST_PX + LOST_S * second_px
        leak_px = LEAK * found[RMS_PX] * np.exp(-0.5 * (found[WAVENUMBER] * self._drift_px) ** 2)
        swap_px = np.maximum(found[SWAP_PX] - leak_px, 0)
        # The error that every minute's time has is the sheet's `time_uncertainty_s`; a minute answers for the rest.
        late_px = np.sqrt(np.maximum(cuts.error_px**2 - usual_error_px**2, 0))
        mistimed = late_px * found[WAVENUMBER] * found[RMS_PX] / scale_px
        carried = hours.helix.section[cuts.span] == CARRIED
        most_late_px = np.maximum(np.where(carried, MOST_CARRIED_S, MOST_LATE_S) * second_px, LEAST_LATE_PX)
        return {
            UNTIED: 4 * SURE * hours.unsure[cuts.span],
            LINE_LOST: SURE * lost,
            "the curve misses the ink": error[MISSED] / MOST_MISSED,
            "break in the line": error[BARE] / MOST_BARE,
            WRITING: np.hypot(error[SPARE] / MOST_SPARE, found[STRAY] / second_px / MOST_STRAY_S),
            "tangled with other ink": np.linalg.norm(
                [error[HIDDEN] / MOST_HIDDEN, error[ODD] / MOST_ODD, found[LINK_COST] / MOST_LINK_COST], axis=0
            ),
            "lines may have swapped": (swap_px / tracing.rows.pitch_px / MOST_SWAP_PITCHES) ** 2,
            "large waves not followed surely": np.linalg.norm(self._swings.doubts(cuts.row, bounds, scale_px), axis=1),
            "no minute marks nearby": np.maximum(mistimed / MOST_MISTIMED, late_px / most_late_px),
        }


def _verdicts(doubts: dict[str, np.ndarray]) -> Verdicts:
    """A plain cause is the better reason, so the other doubts are capped below it."""
    plain = (UNTIED, EDGE, HOUR_GAP, LINE_LOST)
    table = np.array(
        [own if name in plain else np.minimum(np.nan_to_num(own, nan=SURE), SURE / 2) for name, own in doubts.items()]
    )
    quality = 1 / (1 + (table**2).sum(axis=0))
    reason = np.where(quality >= 0.5, "", np.array(list(doubts))[table.argmax(axis=0)])
    return Verdicts(quality.astype(np.float32), reason)


def _beside(chosen: np.ndarray, row: np.ndarray) -> np.ndarray:
    """The minutes next to chosen ones on the same line."""
    joined = row[1:] == row[:-1]
    return np.append(chosen[1:] & joined, False) | np.append(False, chosen[:-1] & joined)


def _stray_minutes(accepted: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Lone ones before or after all the others lie on a label or a border, or on the ink of the next line."""
    among = np.flatnonzero(accepted & _beside(accepted, row))
    outside = (np.arange(row.size) < among[0]) | (np.arange(row.size) > among[-1]) if among.size else False
    return accepted & outside


def _in_hour_gap(cuts: Cuts, hours: Hours) -> np.ndarray:
    """Seconds on end are missing there, too many to bridge. One that no candidate stood for shows as a break."""
    apart_s = 60 * np.abs(off_the_hour(cuts.station_minute + 0.5, hours.gap_middle))
    return (apart_s < 30 + hours.length_s / 2 - BRIDGED_GAP_S) & (hours.length_s > 0)


def _strays(tracing: Tracing, curves: Curves) -> np.ndarray:
    """Where a stroke that no line took lies near each line."""
    runs = tracing.skeleton.runs
    free = np.flatnonzero(~tracing.lines.taken(runs))
    tall = runs.bottom_px[free] - runs.top_px[free] > SOLID * tracing.skeleton.stroke_px
    dark = runs.peak[free] > SOLID * np.median(runs.peak[:: runs.peak.size // SAMPLES + 1])
    return _near_lines(runs, free[tall & dark], curves.y_px, STRAY_PITCHES * tracing.rows.pitch_px)


@njit(cache=True, nogil=True)
def _near_lines(runs: Runs, chosen: np.ndarray, y_px: np.ndarray, reach_px: float) -> np.ndarray:
    near = np.zeros(y_px.shape, np.bool_)
    for ink in chosen:
        x = runs.x_px[ink]
        for row in range(len(y_px)):
            if runs.top_px[ink] - reach_px < y_px[row, x] < runs.bottom_px[ink] + reach_px:
                near[row, x] = True
    return near


@njit(cache=True, nogil=True)
def _swap_px(y_px: np.ndarray, drift_px: np.ndarray, row: int, begin: int, end: int) -> float:
    """Lines that have changed places lie in the wrong order and have both drifted, which passing waves do not do."""
    most = 0.0
    for x in range(begin, end, 2):
        if row > 0 and y_px[row, x] < y_px[row - 1, x]:
            most = max(most, min(drift_px[row, x], -drift_px[row - 1, x]))
        if row + 1 < len(drift_px) and y_px[row, x] > y_px[row + 1, x]:
            most = max(most, min(-drift_px[row, x], drift_px[row + 1, x]))
    return most


@njit(cache=True, nogil=True)
def _odd_px2(up_px: np.ndarray, drift_px: np.ndarray, clean: np.ndarray, reach: int) -> float:
    """A line that has taken a tip of another's ink swings much further there than where it runs alone."""
    near, squares, count = np.zeros(clean.size, np.bool_), 0.0, 0
    for x in range(clean.size):
        if not clean[x]:
            near[max(x - reach, 0) : x + reach + 1] = True
    for x in range(clean.size):
        if not near[x]:
            squares, count = squares + (up_px[x] - drift_px[x]) ** 2, count + 1
    usual_px, total = ODD_SIGMAS * np.sqrt(squares / max(count, 1)), 0.0
    for x in range(clean.size if count > 2 * reach else 0):
        if near[x]:
            total += max(abs(up_px[x] - drift_px[x]) - usual_px, 0.0) ** 2
    return total


@njit(cache=True, nogil=True)
def _measure(along: _Along, faults_px2: np.ndarray, rows: np.ndarray, bounds: np.ndarray, half: int) -> np.ndarray:
    """`half` is half the stroke's width."""
    table = np.zeros((rows.size, WAVENUMBER + 1))
    for minute in range(rows.size):
        row, found = rows[minute], table[minute]
        y, clean, near_mark = along.y_px[row], along.clean[row], along.near_mark[row]
        begin, end = max(bounds[minute, 0], 2 * half), min(bounds[minute, 1], y.size - half)
        count, total, squares, tilt, holes = 0, 0.0, 0.0, 0.0, 0
        for x in range(begin, end):
            if np.isnan(y[x]) or np.isnan(y[x + 1]):
                found[LOST] += 1
                continue
            count, total, squares = count + 1, total + y[x], squares + np.float64(y[x]) ** 2
            tilt += (y[x + 1] - y[x]) ** 2
            if near_mark[x]:
                continue
            for kind in range(ODD):
                found[kind] += faults_px2[kind, row, x]
            if not clean[x]:
                holes += 1
                found[STRAY] += along.stray[row, x]
            elif not (near_mark[x - half] or near_mark[x - 2 * half]):  # a link across a mark is always dear
                found[LINK_COST] = max(found[LINK_COST], along.link_cost[row, x])
        if holes > half:
            found[SWAP_PX] = _swap_px(along.y_px, along.drift_px, row, begin, end)
            alone = clean[begin:end] | near_mark[begin:end]
            found[ODD] = _odd_px2(
                along.up_px[row, begin:end], along.drift_px[row, begin:end], alone, int(2 * ODD_WIDTHS * half)
            )
        if count > 1:
            found[RMS_PX] = np.sqrt(max(squares / count - (total / count) ** 2, 1e-6))
            found[WAVENUMBER] = np.sqrt(tilt / count) / found[RMS_PX]
    return table
