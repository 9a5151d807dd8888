"""Say which columns lie in time marks, and bridge the lines across them for the fit to start from."""

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.digitize.clock.hour_marks import Candidates
from gpuseis.digitize.clock.hours import Hours
from gpuseis.digitize.clock.marks import Marks
from gpuseis.digitize.clock.paper import Paper
from gpuseis.digitize.clock.speed import CARRIED
from gpuseis.digitize.curves import GAP, LIFTED, SPOILT, Marked
from gpuseis.digitize.ink.runs import nearest_runs
from gpuseis.digitize.laps import lap
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.lines.mend import mend
from gpuseis.instruments import Drum
from gpuseis.series import median

# Lengths along the line are in widths of the stroke.
RIM, SPIKE_RIM = 0.5, 1.1  # how far beyond its ends a mark disturbs the centre line; a spike's foot bends it further
LINE_BESIDE = 1.5  # a mark is bridged only if its line is followed this far to each side
INSET = 0.3  # lifted ink is read this far in from the mark's round ends
SEEN_SCORE = 0.4  # of the usual mark's: an offset that shows less may be absent, so its columns are not read at all
FARTHEST_PITCHES = 0.75
LIFT_SAMPLES = 500
LIFT_LEEWAY, LIFT_MISS = 0.4, 0.7  # of the lift: how far lifted ink may lie from where it is expected; and its middle
LIFTED_WEIGHT = 0.1  # against 1 for a clean stroke


def remove_marks(
    tracing: Tracing, marks: Marks, hours: Hours, candidates: Candidates, paper: Paper, drum: Drum
) -> Marked:
    """Mends the curves in place."""
    row, begin_px, end_px, seen = _windows(tracing, marks, hours, candidates, paper, drum)
    lap("clock")
    backend, lines, width_px, size = tracing.backend, tracing.lines, tracing.skeleton.width_px, tracing.frame.width_px
    rim_px, marked = (SPIKE_RIM if drum.marks == "spike" else RIM) * width_px + 0.5, Marked.nowhere(tracing)

    def paint(values: DeviceArray, cells: np.ndarray, value: float) -> None:
        values.ravel()[backend.upload(cells)] = value

    def bridge() -> None:
        mend(tracing.skeleton, lines, tracing.stencil, ~marked.near)

    around = _cells(row, begin_px - rim_px, end_px + rim_px, size)
    broken = np.isnan(tracing.y_px.take(around)).any()
    tracing.changed()
    paint(marked.near, around, True)
    lines.followed[...] |= marked.near
    if drum.marks == "gap":
        paint(marked.kind, around, SPOILT)
        paint(marked.kind, _cells(row, begin_px, end_px, size), GAP)
        if broken:
            bridge()
        return marked._replace(inkless=GAP)
    paint(lines.weight, around, 0)
    bridge()
    seen = (seen > 0) & (drum.marks == "offset")
    paint(marked.kind, _cells(row[~seen], begin_px[~seen] - rim_px, end_px[~seen] + rim_px, size), SPOILT)
    if not seen.any():
        return marked
    row, begin_px, end_px, inset_px = row[seen], begin_px[seen], end_px[seen], INSET * min(width_px, paper.mark_px)
    beside = np.sort(
        (row * size + np.clip([begin_px - rim_px, end_px + rim_px + 1], 0, size - 1)).astype(int), axis=None
    )
    lift_px = _read_lifted(tracing, _cells(row, begin_px + inset_px, end_px - inset_px, size), beside, marks.side)
    paint(marked.kind, _cells(row, begin_px, end_px, size), LIFTED if lift_px else SPOILT)
    bridge()
    return marked._replace(lift_px=-lift_px)


def _windows(
    tracing: Tracing, marks: Marks, hours: Hours, candidates: Candidates, paper: Paper, drum: Drum
) -> np.ndarray:
    """Row, first and last column of each mark that has its line on both sides, and whether it shows as expected."""
    followed, (span, row, minute, x_px, marked, _) = tracing.followed, hours.helix.places
    long_px = max(drum.long_mark_s * marks.minute_px / 60, 2 * paper.mark_px)
    margin_px, last = LINE_BESIDE * tracing.skeleton.width_px, followed.shape[1] - 1
    carried, x_px = hours.helix.section[span] == CARRIED, x_px + paper.mark_displaced_px(row, x_px)
    seen, long = marks.score[row, np.clip(np.round(x_px), 0, last).astype(int)] > SEEN_SCORE, np.zeros(row.size, bool)
    if tracing.swung:
        calm = ~tracing.swung.where[row, np.clip(x_px.astype(int), 0, last)]
        seen = np.where(carried, (seen | marked) & calm, seen)
    if drum.hour_marks == "larger":
        looks_long = np.zeros_like(long)
        looks_long[np.searchsorted(span, candidates.span) + candidates.minute.astype(int)] = True
        long = (minute - round(hours.minute[0])) % 60 == 0 if hours.minute.size else looks_long
        seen = np.where(long, looks_long & bool(hours.minute.size), seen)
    extra_px = long * (long_px - paper.mark_px)
    begin_px = x_px - paper.mark_px / 2 - (extra_px if drum.marks == "gap" else 0)
    end_px = begin_px + paper.mark_px + extra_px
    sides, key = (
        np.clip(np.round([begin_px - margin_px, end_px + margin_px]), 0, last).astype(int),
        minute * len(followed) + row,
    )
    inside = followed[row, sides].all(axis=0) & (carried | ~np.isin(key, key[carried]))
    return np.array([row, begin_px, end_px, seen])[:, inside]


def _cells(row: np.ndarray, begin_px: np.ndarray, end_px: np.ndarray, size: int) -> np.ndarray:
    """Every column inside the windows, along the rows laid end to end."""
    first, last = np.maximum(np.ceil(begin_px), 0).astype(int), np.minimum(np.floor(end_px), size - 1).astype(int)
    count = np.maximum(last - first + 1, 0)
    return np.repeat(row.astype(int) * size + first - np.cumsum(count) + count, count) + np.arange(count.sum())


def _read_lifted(tracing: Tracing, cells: np.ndarray, beside: np.ndarray, side: int) -> float:
    """An offset mark is the trace itself, lifted: put its ink back on the line. Returns the lift, upwards, or 0.

    A bridge between steep flanks can sag so far that the line passes for its mark. There the chord from `beside` the
    mark is tried first.
    """
    backend, runs, lines, stroke_px = tracing.backend, tracing.skeleton.runs, tracing.lines, tracing.skeleton.stroke_px
    bridged_px, beside_px = backend.fetch(*(lines.y_px.take(at) for at in backend.send(cells, beside)))
    columns = cells % tracing.frame.width_px
    some = slice(None, None, cells.size // LIFT_SAMPLES + 1)
    lifts_px = np.arange(stroke_px, max(FARTHEST_PITCHES * tracing.rows.pitch_px, 2 * stroke_px), stroke_px / 2)
    away_px, middle_px = nearest_runs(backend, runs, columns[some], bridged_px[some] - side * lifts_px[:, None])
    best = (away_px == 0).sum(axis=1).argmax()
    if np.count_nonzero(hits := away_px[best] == 0) < 3:
        return 0.0
    lift_px = median((bridged_px[some] - middle_px[best])[hits])
    expected_px = np.array([bridged_px, np.nan_to_num(np.interp(cells, beside, beside_px))]) - lift_px
    away_px, middle_px = nearest_runs(backend, runs, columns, expected_px)
    found = (away_px <= LIFT_LEEWAY * abs(lift_px)) & (np.abs(middle_px - expected_px) < LIFT_MISS * abs(lift_px))
    found[1] &= side * (expected_px[0] - expected_px[1]) > abs(lift_px) / 2
    read, middle_px = found.any(axis=0), np.where(found[1], middle_px[1], middle_px[0])
    at, seen_px = backend.send(cells[read], (middle_px[read] + lift_px).astype(np.float32))
    lines.seen_px.ravel()[at], lines.weight.ravel()[at] = seen_px, LIFTED_WEIGHT
    return lift_px
