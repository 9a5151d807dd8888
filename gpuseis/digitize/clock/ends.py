"""Where the ink begins and ends."""

import numpy as np

from gpuseis.digitize.clock.absolute import Ends
from gpuseis.digitize.clock.helix import Helix
from gpuseis.digitize.clock.marks import Marks
from gpuseis.digitize.clock.paper import Paper
from gpuseis.digitize.clock.speed import Span
from gpuseis.digitize.lines import Tracing
from gpuseis.instruments import Drum
from gpuseis.series import runs_of

WIDE_BREAK = 0.5  # minutes; a title on a line's row lies beyond such a break
# A row that is this steep over this share of the record's width is a turn of the drum; a title has less.
SWINGING_SLOPE, UNTIMED_SHARE = 1.0, 0.15
EDGE_MINUTES = 2.0  # a line that comes this near to the record's edge goes on in the next turn
UNMARKED_MINUTES = 3.0  # ink further than this beyond the outermost mark may be a stamp, and may be the line


def find_ends(tracing: Tracing, marks: Marks, helix: Helix, paper: Paper, drum: Drum) -> Ends:
    """An earthquake can leave the first or the last turns with no marks, and so outside the helix."""
    first, last = (
        float(
            helix.first_minute[end]
            + helix.spans[end].minute_at(ink_ends_px(tracing, helix.spans[end])[end] - paper.mark_to_minute_px)
        )
        for end in (0, -1)
    )
    onwards, extent = 1 if drum.line_order == "down" else -1, marks.extent
    earliest, latest = first, last
    marked = [helix.first_minute[end] + np.flatnonzero(helix.spans[end].marked)[end] for end in (0, -1)]
    first, last = max(first, marked[0] - UNMARKED_MINUTES), min(last, marked[1] + UNMARKED_MINUTES)
    if before := _untimed_rows(tracing, marks, helix.spans[0].row, -onwards):
        columns = np.flatnonzero(tracing.followed[before[-1]])
        if columns[-1] > extent.right_px - EDGE_MINUTES * marks.minute_px:
            earliest = (
                float(helix.first_minute[0] + helix.spans[0].minute_at(columns[0])) - len(before) * helix.turn_minutes
            )
    after = _untimed_rows(tracing, marks, helix.spans[-1].row, onwards)
    if after:
        latest = (
            float(helix.first_minute[-1] + helix.spans[-1].minute_at(extent.right_px))
            + (len(after) + 1) * helix.turn_minutes
        )
    return Ends(earliest, first, last, latest)


def _untimed_rows(tracing: Tracing, marks: Marks, row: int, step: int) -> list[int]:
    """The rows that carry the record on from `row`. They swing, or they would have marks; a border does not."""
    rows = list[int]()
    while 0 <= (row := row + step) < len(tracing.y_px):
        steep = np.count_nonzero(np.abs(np.diff(tracing.y_px[row])) > SWINGING_SLOPE)
        if steep < UNTIMED_SHARE * marks.extent.span_px:
            break
        rows.append(row)
    return rows


def ink_ends_px(tracing: Tracing, span: Span) -> tuple[float, float]:
    """The ends of the line that carries these marks."""
    (begins, ends), marked_px = runs_of(tracing.followed[span.row]).T, span.ends_px
    wide = begins[1:] - ends[:-1] + 1 > WIDE_BREAK * span.minute_px
    begins, ends = begins[np.append(True, wide)], ends[np.append(wide, True)] - 1
    begin = begins[max(np.searchsorted(begins, marked_px[0], "right") - 1, 0)]
    return float(begin), float(ends[min(np.searchsorted(ends, marked_px[-1]), ends.size - 1)])
