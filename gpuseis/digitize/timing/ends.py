"""Where the ink begins and ends along the helix."""

from typing import NamedTuple

import numpy as np

from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.marks import Marks
from gpuseis.digitize.marks.scale import FILLED
from gpuseis.digitize.timing.heights import Heights
from gpuseis.digitize.timing.helix import Helix
from gpuseis.digitize.timing.joints import NEAR_TURNS
from gpuseis.series import median, quantile, runs_of

UNMARKED_MINUTES = 3.0  # ink further than this beyond the outermost mark may be a stamp, and may be the line
MIN_STORM_TURNS = 1.5  # fewer may be the waves of the outermost line
STORM_SHARE = 0.5  # of the sheet's width that a storm's ink covers, and a stamp's does not
RECORD_SHARE = 0.15  # a row that waves over this share of the record's width holds a turn of it; a title has less


class HelixEnds(NamedTuple):
    """Where the record begins and ends, in minutes of the helix's series with their fractions."""

    earliest: float  # of the first ink, counting lines that could not be timed
    first: float  # of the first ink that was timed
    last: float
    latest: float  # by which the ink has surely ended
    hidden: float  # by how much earlier still it may have begun, among lines that lie on one another
    in_storm: float  # by how much it began before `first`, by the lines of a storm that were counted; else 0
    onwards: int  # how many of the two ends are as a helix of this order has them: it starts late and stops short
    backwards: int  # and how many as a mirrored one has


def find_ends(
    tracing: Tracing, marks: Marks, helix: Helix, heights: Heights, edges_px: tuple[float, float]
) -> HelixEnds:
    """Find the record's ends. An earthquake or a storm can leave the first or last turns with no marks."""
    stretches, extent, turn = helix.order.stretches, marks.extent, helix.order.turn
    head, tail = np.flatnonzero(helix.marked)[[0, -1]]
    first_px, last_px = (_ink_ends_px(tracing, helix, place) for place in (head, tail))
    earliest, last = helix.index_at(head, first_px[0]), helix.index_at(tail, last_px[1])
    first, latest = max(earliest, helix.firsts[0] - UNMARKED_MINUTES), last
    runs = runs_of(tracing.followed[stretches[0].row])
    if (long := runs[np.diff(runs)[:, 0] > marks.size.minute_px]).size:  # a pulse may part it from the first mark
        earliest = min(earliest, helix.index_at(head, long[0, 0]))
    timed = {stretch.row for stretch in stretches}
    if before := _untimed_rows(tracing, marks, helix, heights, stretches[0].row, -1, timed):
        columns = np.flatnonzero(tracing.followed[before[-1]])
        if columns[-1] > extent.right_px - UNMARKED_MINUTES * marks.size.minute_px:
            earliest = helix.index_at(head, columns[0]) - len(before) * turn
    if after := _untimed_rows(tracing, marks, helix, heights, stretches[-1].row, 1, timed):
        latest = helix.index_at(tail, extent.right_px) + (len(after) + 1) * turn
    beyond_px = np.array([-UNMARKED_MINUTES, UNMARKED_MINUTES]) * marks.size.minute_px
    crowded = heights.is_crowded(helix.places.row[[head, tail]], helix.x_px[[head, tail]] + beyond_px / 3)
    crowded = crowded * NEAR_TURNS / 2 * turn
    onwards, joined = marks.drum.onwards, zip(helix.order.joints, stretches[1:], strict=True)
    if any(joint.lost > 1 / 2 and onwards * (after.row - stretches[0].row) < 0 for joint, after in joined):
        crowded[0] = helix.lasts[-1] - helix.firsts[0]  # what lies earlier on the sheet may have come first
    if crowded[0]:
        earliest = first = helix.firsts[0]
    votes = (0, 0) if crowded.any() else _order_votes(tracing, helix, first_px, last_px)
    if votes == (0, 0) and not crowded.any() and extent.span_px > FILLED * turn * marks.size.minute_px:
        outer = (heights.row_after(stretches[end].row, way) for end, way in ((0, -1), (-1, 1)))
        votes = 0, int(any(_stub_side(tracing, marks, row) == way for row, way in zip(outer, (-1, 1), strict=True)))
    hidden, latest = crowded[0], latest + crowded[1]
    sooner, later = _storm_minutes(tracing, marks, helix, edges_px, (first_px[0], last_px[1]))
    if sooner:
        earliest, hidden = first - sooner + turn, 2 * turn
    latest, votes = max(latest, last + later + turn * (later > 0)), (0, 0) if sooner or later else votes
    return HelixEnds(earliest, first, min(last, helix.lasts[-1] + UNMARKED_MINUTES), latest, hidden, sooner, *votes)


def _storm_minutes(
    tracing: Tracing, marks: Marks, helix: Helix, edges_px: tuple[float, float], ends_px: tuple[float, float]
) -> list[float]:
    """The minutes of storm before the first timed ink and after the last; 0 for under a turn or two."""
    extent, rows, onwards, found = marks.extent, tracing.rows, marks.drum.onwards, []
    for way, edge_px, x_px in zip((-1, 1), edges_px[::onwards], ends_px, strict=True):
        baseline_px = rows.baseline_px[helix.order.stretches[0 if way < 0 else -1].row].mean()
        remaining = (x_px - extent.left_px if way < 0 else extent.right_px - x_px) / marks.size.minute_px
        turns = way * onwards * (edge_px - baseline_px) / rows.line_spacing_px - 1 / 2
        is_storm = turns > MIN_STORM_TURNS and _inked_share(tracing, baseline_px, way * onwards) > STORM_SHARE
        found.append(turns * helix.order.turn + remaining if is_storm else 0.0)
    return found


def _inked_share(tracing: Tracing, baseline_px: float, downwards: int) -> float:
    """The share of the sheet's strips that have ink just beyond a baseline."""
    rows = tracing.rows
    away = downwards * (rows.baseline_px.mean(axis=1) - baseline_px) / rows.line_spacing_px
    return float((rows.census.near[(away > 1 / 2) & (away < MIN_STORM_TURNS + 1)].sum(axis=0) > 1 / 2).mean())


def _ink_ends_px(tracing: Tracing, helix: Helix, place: int) -> tuple[float, float]:
    """Where the ink of the line through a place's span begins and ends.

    A title on its row lies beyond a break of half a minute.
    """
    marked_px = helix.x_px[helix.marked & (helix.places.span == helix.places.span[place])]
    if not (runs := runs_of(tracing.followed[helix.places.row[place]])).size:
        return marked_px[0], marked_px[-1]
    wide = runs[1:, 0] - runs[:-1, 1] + 1 > helix.paper.minute_px / 2
    begins, ends = runs[np.append(True, wide), 0], runs[np.append(wide, True), 1] - 1
    begin = begins[max(np.searchsorted(begins, marked_px[0], "right") - 1, 0)]
    return float(begin), float(ends[min(np.searchsorted(ends, marked_px[-1]), ends.size - 1)])


def _untimed_rows(
    tracing: Tracing, marks: Marks, helix: Helix, heights: Heights, row: int, way: int, timed: set[int]
) -> list[int]:
    """The rows that carry the record on from `row`. Their ink waves as much as its own, which a border's does not."""
    rows, bends_px = list[int](), _bends_px(tracing, row)
    usual_px = quantile(np.append(bends_px[np.isfinite(bends_px)], 0), 0.6)
    while (row := heights.row_after(row, way)) >= 0 and row not in (*timed, *rows):
        if np.count_nonzero(_bends_px(tracing, row) > usual_px) < RECORD_SHARE * marks.extent.span_px:
            break
        rows.append(row)
    return rows


def _stub_side(tracing: Tracing, marks: Marks, row: int) -> int:
    """-1 if a row has a short line at the record's left edge alone, 1 at its right, and otherwise 0.

    Such a line has too few marks to be timed, but only the first can lie on the right, and only the last on the left.
    """
    extent, minute = marks.extent, round(marks.size.minute_px)
    begins = extent.left_px, extent.right_px - minute
    left, right = (row >= 0 and tracing.followed[row, max(at, 0) : at + minute].mean() > FILLED for at in begins)
    return int(right) - int(left)


def _bends_px(tracing: Tracing, row: int) -> np.ndarray:
    return np.abs(np.diff(tracing.y_px[row], 2))


def _order_votes(
    tracing: Tracing, helix: Helix, first_px: tuple[float, float], last_px: tuple[float, float]
) -> tuple[int, int]:
    """The blanks beside the first and the last line, against where the lines between them begin and end."""
    marked = np.flatnonzero(helix.marked)
    inner = marked[np.unique(helix.places.span[marked], return_index=True)[1]][1:-1]
    if inner.size < 2:
        return 0, 0
    ends_px = np.array([_ink_ends_px(tracing, helix, place) for place in inner[:: inner.size // 12 + 1]])
    left_px, right_px = median(ends_px[:, 0]), median(ends_px[:, 1])
    blank_px = np.array(
        [[first_px[0] - left_px, right_px - last_px[1]], [right_px - first_px[1], last_px[0] - left_px]]
    )
    onwards, backwards = np.count_nonzero(blank_px > helix.paper.minute_px / 2, axis=1).tolist()
    return onwards, backwards
