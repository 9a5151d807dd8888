"""Turn each row's pieces into one curve."""

import numpy as np

from gpuseis.backend.kernel import F, each, kernel
from gpuseis.digitize.ink.centre import PieceEnds, Pieces, X
from gpuseis.digitize.ink.skeleton import Skeleton
from gpuseis.digitize.lines.assign import Assignment
from gpuseis.digitize.lines.links import MAX_COST
from gpuseis.digitize.lines.mend import mend
from gpuseis.digitize.lines.rows import Rows
from gpuseis.digitize.lines.shared import read_shared_ink
from gpuseis.digitize.lines.tracing import Lines, runs_under
from gpuseis.digitize.smoothing import Stencil, wave_penalty

BRIDGED_WIDTHS = 8  # a line that is lost for no longer is carried across, for the ink to judge
CUTOFF_A_WIDTH = 3.6  # radians a stroke width, beyond which the first curve is smoothed
CUTOFF_WAVES = 4.0  # the same cutoff, as a multiple of the usual wavenumber
MAX_CUTOFF = 2.2  # radians a column, beyond which it is always smoothed
FREE_WAVES = 0.85  # of the usual wavenumber, for the waves that bridge holes; longer ones overshoot less
END_WEIGHT = 0.3  # of a height at the very end of a piece, which is less sure
SLOPE_PENALTY = 0.1  # by which a height's weight falls with the square of its slope
MAX_HOLES = 0.04  # with more of the lines in holes than their marks explain, shared ink is read a second time
PIECE, ROW, BRIDGE, STOP = range(4)  # of a piece that is laid: also the column that it is joined from, and its end


def draw_lines(skeleton: Skeleton, rows: Rows, assignment: Assignment) -> tuple[Lines, Stencil]:
    xp, shape = skeleton.backend.xp, (len(rows.baseline_px), skeleton.runs.first.size - 1)
    (seen_px, weight, link_cost), (clean, followed) = xp.zeros((3, *shape), np.float32), xp.zeros((2, *shape), bool)
    y_px = xp.full(shape, np.nan, np.float32)
    run = xp.full(shape, -1, np.int32)
    owned_edges = xp.full(shape, 3, np.uint8)
    lines = Lines(y_px, seen_px, weight, clean, followed, run, owned_edges, link_cost)
    laid, costs, holes = _layout(skeleton.ends, assignment, round(BRIDGED_WIDTHS * skeleton.width_px))
    skeleton.backend.launch(_lay_pieces, skeleton.pieces, laid, costs, lines)
    cutoff = min(max(CUTOFF_A_WIDTH / skeleton.width_px, CUTOFF_WAVES * skeleton.wavenumber), MAX_CUTOFF)
    stencil, owned = wave_penalty(FREE_WAVES * skeleton.wavenumber, cutoff), runs_under(skeleton, lines)
    mend(skeleton, lines, stencil, clean, whole=True)
    for _ in range(2 if holes > MAX_HOLES else 1):
        read_shared_ink(skeleton, lines, owned)
        mend(skeleton, lines, stencil, clean)
    return lines, stencil


def _layout(ends: PieceEnds, assignment: Assignment, bridged: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Lay the pieces out along their lines, with the cost of each link and the lines' share in links.

    Of two pieces that overlap, the later counts.
    """
    piece = np.argsort(assignment.row, kind="stable")[np.count_nonzero(assignment.row < 0) :]
    row, left, end = assignment.row[piece], ends.head[piece, X].astype(int), ends.tail[piece, X].astype(int) + 1
    cost, reached, follows = assignment.entry_cost[piece], np.roll(end, 1), np.diff(row, prepend=-1) == 0
    joined = follows & (np.isfinite(cost) | (left - reached < bridged))
    bridge = np.where(joined, np.minimum(reached, left), left)
    stop = np.where(np.roll(follows, -1), np.minimum(end, np.roll(left, -1)), end)
    holes = (left - bridge).sum() / max((stop - bridge).sum(), 1)
    return np.column_stack([piece, row, bridge, stop]), joined * np.minimum(cost, MAX_COST), holes


@kernel
def _lay_pieces(pieces: Pieces, laid: np.ndarray, costs: np.ndarray, lines: Lines) -> None:
    for at in each(len(laid)):
        row, begin, end = laid[at, ROW], pieces.first[laid[at, PIECE]], pieces.first[laid[at, PIECE] + 1]
        left, stop = pieces.x_px[begin], laid[at, STOP]
        seen_px, weight, run, clean = lines.seen_px[row], lines.weight[row], lines.run[row], lines.clean[row]
        for x in range(laid[at, BRIDGE], stop):
            lines.followed[row, x] = True
        for x in range(left, stop):
            point = begin + x - left
            weight[x] = F(1) / (F(1) + F(SLOPE_PENALTY) * pieces.slope[point] * pieces.slope[point])
            seen_px[x], run[x], clean[x] = pieces.y_px[point], pieces.run[point], True
        if stop > left:
            lines.link_cost[row, left] = costs[at]
            weight[left] *= END_WEIGHT
        if stop == left + end - begin:
            weight[stop - 1] *= END_WEIGHT
