"""Count the lines of a storm, to say where the record begins and ends though none of them can be followed."""

import numpy as np

from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.marks import Marks
from gpuseis.digitize.texture.cells import MAX_CELL_ERROR, Cells, Surface, measure_cells
from gpuseis.digitize.texture.patterns import CELL_MINUTES, CellGrid

OUTER_LINES = 2.5  # of ink beyond the outermost timed line are looked at; a title or a tall wave may give fewer
STRIPS = 4  # are enough to count lines to a quarter


def outer_height_px(cells: Cells, way: int) -> float:
    """The top (-1) or the bottom (1) of the record.

    Ink that is nearly solid shows no lines, so a band holds at least as many as any beyond it.
    """
    grid, lines = cells.grid, np.clip(cells.lines.mean(axis=0), 0, 1)[::-way]
    inner_px = grid.top_px + (way < 0) * grid.bands * grid.line_spacing_px
    return float(inner_px + way * np.maximum.accumulate(lines).sum() * grid.line_spacing_px)


def storm_edges_px(surface: Surface, tracing: Tracing, marks: Marks) -> tuple[float, float]:
    """The top and the bottom of the record, where its ink goes on well beyond the lines with marks; elsewhere NaN."""
    spacing_px, extent, minute_px = tracing.rows.line_spacing_px, marks.extent, marks.size.minute_px
    marked_px = tracing.rows.baseline_px[[chain.row for chain in marks.chains]].mean(axis=1)
    left_px = np.linspace(extent.left_px, extent.right_px - CELL_MINUTES * minute_px, STRIPS)
    edges_px = []
    for way, inked_px in zip((-1, 1), surface.inked_heights_px(spacing_px), strict=True):
        inner_px = way * (way * marked_px).max()
        bands = int(way * (inked_px - inner_px) / spacing_px) + 2
        if bands < OUTER_LINES + 2 or extent.span_px < CELL_MINUTES * minute_px:
            edges_px.append(np.nan)
            continue
        grid = CellGrid(left_px, inner_px - (way < 0) * bands * spacing_px, bands, minute_px, spacing_px)
        cells = measure_cells(surface, grid)
        # The network knows a storm, which begins at the marked lines. Of scratches in a margin it is unsure.
        is_storm = np.median(cells.error[:, ::way][:, : int(OUTER_LINES)]) < MAX_CELL_ERROR
        edges_px.append(outer_height_px(cells, way) if is_storm else np.nan)
    return edges_px[0], edges_px[1]
