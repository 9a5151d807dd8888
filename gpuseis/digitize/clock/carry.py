"""Carry the time through minutes whose marks are lost in large waves.

The marks before and after fix the helix's count. Between them the drum's lead wanders as it does elsewhere on the
sheet, and whatever shows of each mark pulls on it. So every place comes with its error.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gpuseis.backend.kernel import F, clipped, each, kernel
from gpuseis.digitize.clock.given import Given
from gpuseis.digitize.clock.hours import Hours
from gpuseis.digitize.clock.marks import Marks
from gpuseis.digitize.clock.paper import Paper, Zero
from gpuseis.digitize.clock.speed import CARRIED, Drive, Span
from gpuseis.digitize.clock.swinging import mark_odds
from gpuseis.digitize.clock.walk import LEAST_PLACES, REACH_S, STEP_S, Known, settle_leads
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.lines.rows import between
from gpuseis.instruments import Drum
from gpuseis.series import median, runs_of

WEAK = 2.0  # times the usual error of a place, from which it is carried
NEIGHBOUR_TURNS = 4
FOUND_ODDS = 1.0
LOUD_PITCHES, LOUDER = 0.1, 2.5  # a line is loud where its mean swing passes this, and this many times the usual
NEAR_ROWS, OUTER_TURNS, LEAST_LACKING = 4, 2, 3  # from a swinging line; beyond the helix; and marks in a row
CHAINED_ODDS, CHAINED_S = 1.5, 0.25


class Stretch(NamedTuple):
    turn: int
    row: int
    minute: np.ndarray
    x_px: np.ndarray  # where an even drum would put each


@dataclass(frozen=True)
class Even:
    """An even drum, and the lead that the paper's own distortion gives at each column of each turn."""

    minute_px: float
    turn_px: float
    zero_px: float
    grid_px: np.ndarray
    gains_px: np.ndarray  # (turns, columns of the grid but one): by which the lead grows; NaN where unknown
    alike: float  # how far those of one turn foretell the next's

    def even_px(self, minute: np.ndarray, turn: np.ndarray | int) -> np.ndarray:
        return self.zero_px + self.minute_px * minute - self.turn_px * turn

    @cached_property
    def _leads_px(self) -> np.ndarray:
        """For each turn, from OUTER_TURNS before the first, what the other turns foretell."""
        apart = np.abs(
            np.arange(len(self.gains_px)) - np.arange(-OUTER_TURNS, len(self.gains_px) + OUTER_TURNS)[:, None]
        )
        weight = (apart > 0) / (1 + (apart / NEIGHBOUR_TURNS) ** 4)
        gains_px = weight @ np.nan_to_num(self.gains_px) / (weight @ np.isfinite(self.gains_px) + 1e-3)
        lead_px = self.alike * np.cumsum(np.pad(gains_px, ((0, 0), (1, 0))), axis=1)
        return lead_px - lead_px.mean(axis=1, keepdims=True)

    def expected_px(self, minute: np.ndarray, turn: int) -> np.ndarray:
        even_px = self.even_px(minute, turn)
        return even_px + np.interp(
            even_px, self.grid_px, self._leads_px[min(turn + OUTER_TURNS, len(self._leads_px) - 1)]
        )


def carry_time(tracing: Tracing, marks: Marks, hours: Hours, paper: Paper, drum: Drum, drive: Drive) -> Hours:
    """The same hours, with spans added for the stretches in and under large waves that have no sure places."""
    if tracing.swung is None:
        return hours
    chained, usual_px = _chained(tracing, hours, paper, marks.given)
    known = _surer(chained, WEAK * usual_px)
    if known.minute.size < LEAST_PLACES or np.ptp(known.turn) < 2:
        return hours
    even = _fit_drum(known, marks.minute_px)
    if not (stretches := list(_weak_stretches(tracing, hours, drum, known, even))):
        return hours
    expected_px = [even.expected_px(known.minute[known.turn == turn], turn) for turn in np.unique(known.turn)]
    lead_px, leads_px = (
        known.x_px - np.concatenate(expected_px),
        np.arange(-REACH_S, REACH_S + STEP_S / 2, STEP_S) * marks.minute_px / 60,
    )
    odds = mark_odds(tracing, marks, paper, drum, {one.row for one in stretches})
    for row in odds.keys() & {*marks.given.removed[:, 0]}:
        row = int(row)
        odds[row] = odds[row] * ~marks.given.is_removed(row, np.arange(odds[row].size), marks.minute_px)
    shown: dict[int, np.ndarray] = {}
    for one in stretches:
        tried_px = (one.x_px + np.interp(one.minute, known.minute, lead_px))[:, None] + leads_px
        for minute, own in zip(one.minute.tolist(), _read(odds[one.row], one.row, tried_px, paper), strict=True):
            shown[minute] = shown.get(minute, 0) + own
    doubted = _surer(chained, np.inf)
    alone = ~np.isin(doubted.minute, known.minute)
    for minute, turn, x_px in zip(
        *(own[alone] for own in doubted[:3]), strict=True
    ):  # calm marks that chained, though they stand alone
        if minute in shown:
            off_px = x_px - even.expected_px(minute, turn) - np.interp(minute, known.minute, lead_px)
            shown[minute] = shown[minute] + CHAINED_ODDS * np.exp(
                -0.5 * ((leads_px - off_px) * 60 / marks.minute_px / CHAINED_S) ** 2
            )
    settled, helix, spans = settle_leads(shown, known, lead_px, leads_px, drive), hours.helix, []
    for one in stretches:
        off_px, error_px = np.array([settled[minute] for minute in one.minute.tolist()]).T
        found = _read(odds[one.row], one.row, one.x_px + off_px, paper) > FOUND_ODDS
        found |= marks.given.is_added(one.row, one.x_px + off_px, marks.minute_px)
        spans.append(Span(CARRIED, one.row, one.x_px + off_px, found, error_px))
    helix = replace(
        helix,
        spans=helix.spans + spans,
        turn=np.append(helix.turn, [one.turn for one in stretches]),
        first_minute=np.append(helix.first_minute, [one.minute[0] for one in stretches]),
        section=np.append(helix.section, [CARRIED] * len(spans)),
    )
    return replace(hours, helix=helix, unsure=np.append(hours.unsure, np.zeros(len(spans), bool)))


def _read(odds: np.ndarray, row: int, x_px: np.ndarray, paper: Paper) -> np.ndarray:
    return np.interp(x_px + paper.mark_displaced_px(row, x_px), np.arange(odds.size), odds, 0, 0)


def _chained(tracing: Tracing, hours: Hours, paper: Paper, given: Given) -> tuple[Known, float]:
    """The marked places, and their usual error.

    Those on large waves may be false however well they chain, and have an error of NaN. But in a storm they are all
    that there is.
    """
    helix, backend = hours.helix, tracing.backend
    span, row, minute, x_px, _, error_px = (
        own[helix.places.marked & ~hours.unsure[helix.places.span]] for own in helix.places
    )
    swing_px = backend.xp.empty(row.size)
    backend.launch(_mean_swings, tracing.lines.y_px, paper.zero, row, x_px, round(paper.minute_px), swing_px)
    swing_px = backend.download(swing_px)
    calm = swing_px < max(LOUD_PITCHES * tracing.rows.pitch_px, LOUDER * median(swing_px))
    calm |= given.is_added(row, x_px + paper.mark_displaced_px(row, x_px), paper.minute_px)
    return Known(minute, helix.turn[span], x_px, np.where(calm, error_px, np.nan)), median(error_px)


@kernel
def _mean_swings(
    y_px: np.ndarray, zero: Zero, row: np.ndarray, x_px: np.ndarray, reach: int, swing_px: np.ndarray
) -> None:
    for at in each(row.size):
        line, middle, total = y_px[row[at]], clipped(int(x_px[at]), y_px.shape[1]), F(0)
        level, first, end = (
            F(between(zero.levels_px[row[at]], middle / zero.block + 0.5)),
            max(middle - reach, 0),
            min(middle + reach, line.size),
        )
        for x in range(first, end):
            total += F(0) if math.isnan(line[x]) else abs(line[x] - level)
        swing_px[at] = total / (end - first)


def _surer(places: Known, most_px: float) -> Known:
    kept = np.flatnonzero(places.error_px < most_px)
    return Known(*(own[kept[np.unique(places.minute[kept], return_index=True)[1]]] for own in places))


def _fit_drum(known: Known, nominal_px: float) -> Even:
    design = np.column_stack([known.minute, -known.turn, np.ones(known.turn.size)])
    line = np.linalg.lstsq(design, known.x_px)[0]
    lead_px, grid_px = (
        known.x_px - design @ line,
        np.arange(known.x_px.min(), known.x_px.max() + nominal_px, nominal_px),
    )
    leads_px = np.full((known.turn.max() + 1, grid_px.size), np.nan)
    for turn in np.unique(known.turn):
        own = known.turn == turn
        near = np.abs(grid_px[:, None] - known.x_px[own]).min(axis=1) < 1.5 * nominal_px
        leads_px[turn, near] = np.interp(grid_px, known.x_px[own], lead_px[own])[near]
    gains_px = np.diff(leads_px)
    alike = np.nansum(gains_px[1:] * gains_px[:-1]) / (np.nansum(gains_px[1:] ** 2 + 0 * gains_px[:-1]) + 1e-9)
    return Even(line[0], line[1], line[2], grid_px, gains_px, float(np.clip(alike, 0, 1)))


def _weak_stretches(tracing: Tracing, hours: Hours, drum: Drum, known: Known, even: Even) -> Iterator[Stretch]:
    """Runs of minutes that have ink, lie in or near large waves, and lack known places."""
    followed, helix, step = tracing.followed, hours.helix, 1 if drum.line_order == "down" else -1
    assert tracing.swung is not None
    swinging = np.any(tracing.swung.where, axis=1)
    unsure_rows = {span.row for span, unsure in zip(helix.spans, hours.unsure, strict=True) if unsure}
    for turn in range(-OUTER_TURNS, helix.turn[-1] + OUTER_TURNS + 1):
        row = helix.spans[0].row + step * turn
        if not 0 <= row < swinging.size or not swinging[max(row - NEAR_ROWS, 0) : row + NEAR_ROWS + 1].any():
            continue
        outer = range(min(turn, helix.turn[-1] + 1), max(turn + 1, 0)) if not 0 <= turn <= helix.turn[-1] else ()
        if not all(swinging[helix.spans[0].row + step * one] for one in outer) or (
            row in unsure_rows and not swinging[row]
        ):
            continue
        first = int(np.floor((even.turn_px * turn - even.zero_px) / even.minute_px))
        minute = first + np.arange(int(followed.shape[1] / even.minute_px) + 3)
        x_px, (begins, ends) = even.expected_px(minute, turn), runs_of(followed[row]).T
        inked = ((begins - 1 < x_px[1:, None]) & (ends - 1 > x_px[:-1, None])).any(axis=1)
        lacking = ndimage.binary_opening(~np.isin(minute, known.minute), np.ones(LEAST_LACKING))
        for begin, end in runs_of(inked & (lacking[1:] | lacking[:-1])):
            yield Stretch(turn, row, minute[begin : end + 1], x_px[begin : end + 1])
