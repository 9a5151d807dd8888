"""Lay a stretch that was drawn freehand into its line, as a large wave that no ink gives."""

import numpy as np
from scipy import ndimage

from gpuseis.digitize.guide import Applied, Guide
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.lines.pins import on_lines
from gpuseis.digitize.lines.tracing import WaveTable
from gpuseis.hints import Draw

TREMOR_WIDTHS = 0.3  # of a hand that draws with a mouse, which is smoothed away
CLOSED_WIDTHS = 8.0  # the longest gap to the line's ink that is closed
JOIN_WIDTHS = 2.0  # over which the drawing is joined to that ink
UNREAD_PX = 0.01  # any error marks a sample as bridged, and one this small brings no penalty


def lay_drawn(guide: Guide, tracing: Tracing, table: WaveTable, throws: tuple[float, float]) -> Applied:
    """Lay hand-drawn stretches into `tracing` and `table`, which are the host's working copies."""
    applied = Applied()
    lines, (shear, arc), width_px = tracing.lines, throws, tracing.skeleton.width_px
    for row, hint in on_lines(guide, Draw, tracing.rows, tracing.frame.width_px):
        up_px = tracing.rows.of_row(row, hint.x_px) - hint.y_px
        x_px = hint.x_px - (shear + arc * up_px) * up_px
        x_px, y_px = (values[:: 1 if x_px[-1] >= x_px[0] else -1] for values in (x_px, hint.y_px))
        if x_px[-1] - x_px[0] < width_px:
            applied += Applied.refused(hint.number, "it does not run along the line")
            continue
        columns, y_px = _joined(np.maximum.accumulate(x_px), y_px, lines.y_px[row], width_px)
        at = row, columns
        lines.y_px[at] = lines.seen_px[at] = y_px
        lines.followed[at], lines.clean[at], lines.run[at], lines.owned_edges[at] = True, True, -1, 0
        lines.weight[at], lines.link_cost[at] = 1, 0
        table.where[at], table.error_px[at], table.bare[at], table.spare[at] = True, UNREAD_PX, 0, 0
        applied += Applied.at("draw", row, columns.min(initial=tracing.frame.width_px), columns.max(initial=0))
    return applied


def _joined(x_px: np.ndarray, y_px: np.ndarray, line_px: np.ndarray, width_px: float) -> tuple[np.ndarray, np.ndarray]:
    """Columns and heights, carried on to the line at each end and led smoothly into it."""
    known, ends = np.flatnonzero(np.isfinite(line_px)), [max(x_px[0], 0), min(x_px[-1], line_px.size - 1)]
    for side, beyond in enumerate((known[known <= x_px[0]][-1:], known[known >= x_px[-1]][:1])):
        if beyond.size and abs(beyond[0] - ends[side]) < CLOSED_WIDTHS * width_px:
            ends[side] = beyond[0]
    columns = np.arange(int(np.ceil(ends[0])), int(ends[1]) + 1)
    drawn_px = ndimage.gaussian_filter1d(np.interp(columns, x_px, y_px), TREMOR_WIDTHS * width_px, mode="nearest")
    for end in columns[:1].tolist() + columns[-1:].tolist():
        step_px = np.nan_to_num(line_px[end] - drawn_px[end - columns[0]])
        drawn_px += step_px * np.maximum(1 - np.abs(columns - end) / (JOIN_WIDTHS * width_px), 0) ** 2
    return columns, drawn_px
