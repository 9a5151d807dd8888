"""Say which columns lie in time marks, and bridge the lines across them for the fit to start from."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.backend.kernel import each, kernel, stamp
from gpuseis.digitize.curves import LIFTED, SPOILT, Marked
from gpuseis.digitize.ink.runs import nearest_runs
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.lines.mend import mend
from gpuseis.digitize.marks.matched import SAMPLES
from gpuseis.digitize.marks.middles import MAX_LIFT_SPACINGS
from gpuseis.series import median

INSET = 0.3  # widths of the stroke: lifted ink is read this far in from the mark's round ends
LIFT_LEEWAY = 0.4  # of the lift: how far lifted ink may lie from where it is expected; twice that for its middle
LIFTED_WEIGHT = 0.1  # of a height that is read from lifted ink, against 1 for a clean stroke


class Windows(NamedTuple):
    """The marks on the lines, whether or not they were found."""

    row: np.ndarray
    begin_px: np.ndarray
    end_px: np.ndarray
    seen: np.ndarray  # whether the mark shows as it is expected to
    columns: int  # of the sheet

    def chosen(self, which: np.ndarray) -> "Windows":
        return Windows(self.row[which], self.begin_px[which], self.end_px[which], self.seen[which], self.columns)

    def cells(self, rim_px: float) -> np.ndarray:
        """Every column within `rim_px` of a window, along the rows laid end to end."""
        first = np.maximum(np.ceil(self.begin_px - rim_px), 0).astype(int)
        count = np.maximum(np.minimum(np.floor(self.end_px + rim_px), self.columns - 1).astype(int) - first + 1, 0)
        return np.repeat(self.row * self.columns + first - np.cumsum(count) + count, count) + np.arange(count.sum())


def painted(tracing: Tracing, values: DeviceArray, *coats: tuple[np.ndarray, np.ndarray | float]) -> DeviceArray:
    """A copy of `values` in which the cells of each coat have its value."""
    values = values.copy()
    for cells, value in coats:
        tracing.backend.launch(_paint, cells, np.full(cells.size, value, values.dtype), values.ravel())
    return values


@kernel
def _paint(cells: np.ndarray, coat: np.ndarray, values: np.ndarray) -> None:
    for at in each(cells.size):
        stamp(values, cells[at], coat[at])


def bridged_lines(tracing: Tracing, near: DeviceArray, weight: DeviceArray) -> Tracing:
    """The tracing with its curves drawn anew, by these weights, wherever they are `near` a mark."""
    lines = tracing.lines._replace(
        y_px=tracing.lines.y_px.copy(), followed=tracing.lines.followed | near, weight=weight
    )
    mend(tracing.skeleton, lines, tracing.stencil, ~near)
    return replace(tracing, lines=lines)


def erase_spoilt(tracing: Tracing, windows: Windows, rim_px: float) -> tuple[Tracing, Marked]:
    """Bridge the lines over marks that spoil the trace. Nothing is read within `rim_px` of a mark."""
    around, marked = windows.cells(rim_px + 0.5), Marked.nowhere(tracing)
    near, weight = painted(tracing, marked.near, (around, True)), painted(tracing, tracing.lines.weight, (around, 0))
    return bridged_lines(tracing, near, weight), Marked(painted(tracing, marked.kind, (around, SPOILT)), near, 0.0)


def erase_lifted(tracing: Tracing, windows: Windows, side: int, mark_px: float) -> tuple[Tracing, Marked]:
    """Put the ink of each offset mark that is seen back on its line: such a mark is the trace itself, lifted."""
    width_px, seen = tracing.skeleton.width_px, windows.chosen(windows.seen)
    tracing, spoilt = erase_spoilt(tracing, windows, rim_px := width_px / 2)
    ends_px = np.clip([seen.begin_px - rim_px - 0.5, seen.end_px + rim_px + 1.5], 0, seen.columns - 1)
    beside = np.sort((seen.row * seen.columns + ends_px).astype(int), axis=None)
    cells, heights_px, lift_px = _lifted_ink(tracing, seen.cells(-INSET * min(width_px, mark_px)), beside, side)
    if not lift_px:
        return tracing, spoilt
    unseen = windows.chosen(~windows.seen).cells(rim_px + 0.5)
    kind = painted(tracing, Marked.nowhere(tracing).kind, (unseen, SPOILT), (seen.cells(0), LIFTED))
    seen_px = painted(tracing, tracing.lines.seen_px, (cells, heights_px))
    weight = painted(tracing, tracing.lines.weight, (cells, LIFTED_WEIGHT))
    tracing = replace(tracing, lines=tracing.lines._replace(seen_px=seen_px))
    return bridged_lines(tracing, spoilt.near, weight), Marked(kind, spoilt.near, -lift_px)


def _lifted_ink(
    tracing: Tracing, cells: np.ndarray, beside: np.ndarray, side: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """Which cells have lifted ink, the height of the line that it gives, and the lift upwards; or 0.

    A bridge between steep flanks can sag so far that the line passes for its mark. There the chord from `beside` the
    mark is tried first.
    """
    if not cells.size:
        return cells, cells, 0.0
    backend, runs, stroke_px = tracing.backend, tracing.skeleton.runs, tracing.skeleton.stroke_px
    bridged_px, beside_px = backend.fetch(*(tracing.lines.y_px.take(at) for at in backend.send(cells, beside)))
    columns, some = cells % tracing.frame.width_px, slice(None, None, 2 * cells.size // SAMPLES + 1)
    lifts_px = np.arange(stroke_px, max(MAX_LIFT_SPACINGS * tracing.rows.line_spacing_px, 2 * stroke_px), stroke_px / 2)
    away_px, middle_px = nearest_runs(backend, runs, columns[some], bridged_px[some] - side * lifts_px[:, None])
    best = (away_px == 0).sum(axis=1).argmax()
    if np.count_nonzero(hits := away_px[best] == 0) < 3:
        return cells, cells, 0.0
    lift_px = median((bridged_px[some] - middle_px[best])[hits])
    expected_px = np.array([bridged_px, np.nan_to_num(np.interp(cells, beside, beside_px))]) - lift_px
    away_px, middle_px = nearest_runs(backend, runs, columns, expected_px)
    found = np.maximum(away_px, np.abs(middle_px - expected_px) / 2) <= LIFT_LEEWAY * abs(lift_px)
    found[1] &= side * (expected_px[0] - expected_px[1]) > abs(lift_px) / 2
    read = found.any(axis=0)
    return cells[read], np.where(found[1], middle_px[1], middle_px[0])[read] + lift_px, lift_px
