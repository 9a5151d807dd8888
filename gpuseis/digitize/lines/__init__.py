"""From the skeleton to lines: find the rows, link the pieces, and settle who drew what."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from gpuseis.digitize.ink import Ink
from gpuseis.digitize.laps import lap
from gpuseis.digitize.lines.assign import assign_pieces
from gpuseis.digitize.lines.draw import draw_lines
from gpuseis.digitize.lines.links import find_links
from gpuseis.digitize.lines.pins import Pin, pinned_pieces
from gpuseis.digitize.lines.rows import find_rows, with_leftover_row
from gpuseis.digitize.lines.storms import nearest_rows, tangled_rows
from gpuseis.digitize.lines.tracing import LargeWaves, Lines, Tracing

__all__ = ["LargeWaves", "Lines", "Tracing", "follow_lines"]

MAX_ADDED_ROWS = 3  # for lines that are left over, each of which costs a new assignment


def follow_lines(ink: Ink, add_rows: bool = False, pins: Sequence[Pin] = (), spare_storms: bool = False) -> Tracing:
    """Find the baselines, link the pieces, and give each piece to its line.

    `add_rows` makes a row for any line that is left over.

    That suits a small crop, whose spacing is hard to measure, and not a sheet, where each row is a turn of the drum.
    `spare_storms` leaves the rows that are too tangled to follow empty, for their texture to be read.
    """
    skeleton = ink.skeleton
    rows = find_rows(ink.measured, ink.frame.height_px)
    tangled = tangled_rows(skeleton, rows) if spare_storms else np.zeros(len(rows.baseline_px), bool)
    # The rows beside those may still have their crests among them.
    lost = ndimage.binary_erosion(tangled, border_value=1)[nearest_rows(skeleton, rows)]
    links = find_links(skeleton, rows.line_spacing_px, lost)
    assignment = assign_pieces(skeleton, rows, links, pinned_pieces(skeleton, pins), (tangled, lost))
    for _ in range(MAX_ADDED_ROWS if add_rows else 0):
        if (more := with_leftover_row(rows, skeleton, assignment.row < 0)) is None:
            break
        rows, assignment = more, assign_pieces(skeleton, more, links, {}, None)
        tangled = np.zeros(len(rows.baseline_px), bool)
    lines, stencil = draw_lines(skeleton, rows, assignment)
    lap("lines")
    return Tracing(ink.frame, skeleton, rows, lines, stencil, tangled)
