"""Lay the ordered stretches out as one helix, with a place on the sheet for every minute, marked or not."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.marks.chains import HINTED_WEIGHT
from gpuseis.digitize.timing.drive import Drive, Series, Smoothed
from gpuseis.digitize.timing.heights import Heights
from gpuseis.digitize.timing.joints import PLAIN_MINUTES, Order
from gpuseis.digitize.timing.paper import Paper

OUTER_TURNS = 2  # beyond the first and the last mark, through which time is carried in large waves


class MinutePlaces(NamedTuple):
    """Where minute marks lie, or would. A span is a run of consecutive minutes on one row."""

    span: np.ndarray
    row: np.ndarray
    turn: np.ndarray
    step: np.ndarray  # the minute's index in the helix's series. One that the cut divides has a place on both its lines


@dataclass(frozen=True)
class Helix:
    """The drum's turns, with minutes counted as the paper shows them. `count` finds what stalls and lost turns add."""

    order: Order
    paper: Paper
    drive: Drive
    series: Series
    places: MinutePlaces
    firsts: np.ndarray  # the index of each stretch's first mark
    lasts: np.ndarray
    cuts: np.ndarray  # the index of the first minute beyond each cut of the drum, from the one after turn 0
    origin: float  # where minute 0 would lie on an even drum, in minutes of paper from the left edge of turn 0

    @cached_property
    def smoothed(self) -> Smoothed:
        return self.drive.smooth(self.series)

    @cached_property
    def x_px(self) -> np.ndarray:
        """The column of the middle of each place's mark, on a line with no deflection.

        Each line takes its own side of a cut's small jump.
        """
        series, index, turn = self.series, self.places.step, self.places.turn
        jumps = np.append(0, np.cumsum(self.smoothed.allowed_jump[self.cuts] * ~self.is_broken[self.cuts - 1]))
        lead = np.where(series.weight >= HINTED_WEIGHT, series.lead, self.smoothed.lead)[index]
        lead = lead + jumps[np.clip(turn, 0, self.cuts.size)] - jumps[np.searchsorted(self.cuts, index, "right")]
        return self.paper.scale.column_px(self.places.row, self.origin + index + lead - turn * self.order.turn)

    @cached_property
    def lengths_px(self) -> np.ndarray:
        """The length of a minute at each place, by the drum's speed and the paper's scale there."""
        scale, row = self.paper.scale, self.places.row
        return scale.column_px(row, scale.along(row, self.x_px) + 1 + self.smoothed.speed[self.places.step]) - self.x_px

    @cached_property
    def is_broken(self) -> np.ndarray:
        """For each minute of the series, whether a break may lie in it."""
        broken = np.zeros(self.series.lead.size, bool)
        for joint, last, first in zip(self.order.joints, self.lasts, self.firsts[1:], strict=False):
            broken[last:first] = joint.is_break
        return broken

    @cached_property
    def marked(self) -> np.ndarray:
        """For each place, whether its mark was found there."""
        found = np.full(self.series.lead.size, -1)
        for stretch, first in zip(self.order.stretches, self.firsts, strict=True):
            found[first + stretch.count] = stretch.row
        return found[self.places.step] == self.places.row

    def with_marks(self, index: np.ndarray, lead: np.ndarray, weight: np.ndarray | float) -> "Helix":
        """The helix, with these marks in place of what was known of some minutes."""
        series = Series(*map(np.copy, self.series))
        series.lead[index], series.weight[index] = lead, weight
        return replace(self, series=series)

    def index_at(self, place: int, x_px: float) -> float:
        """The minute, with its fraction, at a column of the line that a place is on."""
        on_span = self.places.span == self.places.span[place]
        columns_px, index = self.x_px[on_span], self.places.step[on_span]
        inside_px = np.clip(x_px, columns_px[0], columns_px[-1])
        return float(np.interp(inside_px, columns_px, index) + (x_px - inside_px) / self.paper.minute_px)


def lay_helix(tracing: Tracing, order: Order, heights: Heights, paper: Paper, drive: Drive) -> Helix:
    stretches, joints, margin = order.stretches, order.joints, round((OUTER_TURNS + 1) * order.turn + PLAIN_MINUTES)
    lengths = np.array([stretch.count[-1] for stretch in stretches])
    firsts = margin + np.cumsum([0, *(length + joint.minutes for length, joint in zip(lengths, joints, strict=False))])
    lasts, turns = firsts + lengths, np.cumsum([0, *(joint.turns for joint in joints)])
    origin, series = stretches[0].along[0] - margin, Series(*np.zeros((3, lasts.max() + margin)))
    for stretch, first, turn in zip(stretches, firsts, turns, strict=True):
        index = first + stretch.count
        series.lead[index], series.weight[index] = stretch.along + turn * order.turn - origin - index, stretch.weight
    for joint, last, first in zip(joints, lasts, firsts[1:], strict=False):
        if joint.is_break:
            series.jump_variance[min(last + 1, first) : first + 1] = 1 / max(first - last, 1)
    known = np.flatnonzero(series.weight)
    every = np.arange(series.lead.size)
    along = np.maximum.accumulate(origin + every + np.interp(every, known, series.lead[known]))
    width = float(paper.scale.along(stretches[0].row, np.array(tracing.frame.width_px)))
    cuts = np.searchsorted(along, np.arange(1, turns[-1] + 1) * order.turn + (width - order.turn) / 2)
    series.jump_variance[cuts] += order.turn_variance
    spans = _spans(tracing, order, heights, np.column_stack([turns, firsts, lasts]), series.lead.size)
    return Helix(
        order,
        paper,
        drive,
        series,
        places=_places(spans, along, order.turn, width),
        firsts=firsts,
        lasts=lasts,
        cuts=cuts,
        origin=origin,
    )


def _spans(tracing: Tracing, order: Order, heights: Heights, laid: np.ndarray, size: int) -> list[list[int]]:
    """The row, the turn, and the first and last minute that may lie on each, given each stretch's turn, first and last.

    Lines between two stretches have no marks, so they are known only by their heights.
    """
    rows, (turns, firsts, lasts) = [stretch.row for stretch in order.stretches], laid.T.tolist()
    before, after = (_shaken_rows(tracing, heights, rows[end], way) for end, way in ((0, -1), (-1, 1)))
    is_shaken = (
        np.any(tracing.large_waves.where, axis=1) if tracing.large_waves else np.zeros(len(tracing.followed), bool)
    )
    begins = [0 if before or is_shaken[rows[0]] else firsts[0] - round(PLAIN_MINUTES), *lasts[:-1]]
    ends = [*firsts[1:], size - 1 if after or is_shaken[rows[-1]] else lasts[-1] + round(PLAIN_MINUTES)]
    spans = [[row, -1 - back, 0, firsts[0]] for back, row in enumerate(before)][::-1]
    for at, (row, turn) in enumerate(zip(rows, turns, strict=True)):
        if spans and spans[-1][:2] == [row, turn]:
            spans[-1][3] = ends[at]
        else:
            spans.append([row, turn, min(begins[at], firsts[at]), max(ends[at], lasts[at])])
        if (
            at + 1 < len(rows)
            and heights.row_after(row, crossed := turns[at + 1] - turn) == rows[at + 1]
            and order.is_even
        ):
            spans += [[heights.row_after(row, on), turn + on, lasts[at], ends[at]] for on in range(1, crossed)]
    return spans + [[row, turns[-1] + 1 + on, lasts[-1], size - 1] for on, row in enumerate(after)]


def _shaken_rows(tracing: Tracing, heights: Heights, row: int, way: int) -> list[int]:
    """The rows that carry the helix on from its first or last marked row, whose marks an earthquake has hidden."""
    rows = list[int]()
    while tracing.large_waves and len(rows) < OUTER_TURNS and (row := heights.row_after(row, way)) >= 0:
        if not tracing.large_waves.where[row].any():
            break
        rows.append(row)
    return rows


def _places(spans: list[list[int]], along: np.ndarray, turn_length: float, width: float) -> MinutePlaces:
    """The minutes of each span that lie on the sheet, and one more on each side."""
    row, turn, begin, end = np.array(spans).T
    begin = np.maximum(np.maximum(begin, np.searchsorted(along, turn * turn_length) - 1), 0)
    end = np.minimum(np.minimum(end, np.searchsorted(along, turn * turn_length + width)), along.size - 1)
    sizes = np.where(end > begin, end - begin + 1, 0)
    span = np.repeat(np.arange(sizes.size), sizes)
    return MinutePlaces(span, row[span], turn[span], np.arange(span.size) + (begin - np.cumsum(sizes) + sizes)[span])
