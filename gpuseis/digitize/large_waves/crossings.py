"""Keep the calm lines that large waves cross: what they took of those waves' ink is not theirs."""

import math

import numpy as np

from gpuseis.backend.kernel import F, each, each_row, inlined, kernel, stamp
from gpuseis.digitize.ink.runs import Runs, nearest_run
from gpuseis.digitize.lines import Lines, Tracing
from gpuseis.digitize.lines.mend import mend
from gpuseis.digitize.lines.rows import BaselineTable, baseline_at

NEAR_WIDTHS = 0.5  # along the line, within which two strokes run into each other
NEAR_STROKES = 1.0  # the same reach across the line
SWOLLEN = 1.3  # times the line's own stroke; a flank that is fainter than the line leaves its run as it is
STOLEN_SPACINGS = 0.4  # a calm line that goes this far from its course has taken another's crest
STOLEN_WIDTHS = 6.0  # if it does so for less than this long
STEEPEST_STROKES = 9  # a line's own flank explains no taller run
USUAL_REACHES = 8  # of that length, over which the line's usual deflection is measured
FAR_USUALS = 5  # times its usual deflection, which such a crest must also pass
AWAY_USUALS = 2  # times its usual deflection, beyond which the flanks of that crest are dropped


def clear_crossings(tracing: Tracing) -> None:
    """Bridge the calm lines, in place, where large waves cross them."""
    backend, lines, skeleton, large_waves = tracing.backend, tracing.lines, tracing.skeleton, tracing.large_waves
    assert large_waves is not None
    half, reach = max(round(NEAR_WIDTHS * skeleton.width_px), 1), round(STOLEN_WIDTHS * skeleton.width_px)
    crossed, shared, unchanged = backend.xp.zeros((3, *lines.y_px.shape), bool)
    baseline_table = tracing.rows.baseline_table
    sizes, is_large = (half, skeleton.stroke_px, large_waves.shear, large_waves.arc), large_waves.table.where
    backend.launch(_mark_crossed, skeleton.runs, lines.y_px, is_large, baseline_table, sizes, crossed, large_waves.runs)
    away_px, capped_px = backend.xp.empty((2, *lines.y_px.shape), F)
    stolen_px = F(STOLEN_SPACINGS * tracing.rows.line_spacing_px)
    backend.launch(_measure_away, lines.y_px, baseline_table, stolen_px, away_px, capped_px)
    limits = away_px, backend.box(capped_px, USUAL_REACHES * reach + 1), stolen_px, reach // 2
    backend.launch(_mark_shared, skeleton.runs, lines, crossed, limits, sizes, shared)
    backend.launch(_drop_shared, shared, is_large, lines, unchanged)
    mend(skeleton, lines, tracing.stencil, unchanged)


@kernel
def _mark_crossed(
    runs: Runs,
    y_px: np.ndarray,
    is_large: np.ndarray,
    baseline_table: BaselineTable,
    sizes: tuple,
    crossed: np.ndarray,
    ink: np.ndarray,
) -> None:
    """The lines that large waves come near, and the runs that are those waves' `ink`."""
    half, stroke_px, shear, arc = sizes
    for row in each_row(len(y_px)):
        for i in each(y_px.shape[1] - 1):
            if not (is_large[row, i] and is_large[row, i + 1]) or math.isnan(y_px[row, i] + y_px[row, i + 1]):
                continue
            up = baseline_at(baseline_table, row, i) - y_px[row, i]
            next_up = baseline_at(baseline_table, row, i + 1) - y_px[row, i + 1]
            here, there = i + (shear + arc * up) * up, i + 1 + (shear + arc * next_up) * next_up
            top, bottom = min(y_px[row, i], y_px[row, i + 1]), max(y_px[row, i], y_px[row, i + 1])
            first, last = int(min(here, there) + 0.5) - half, int(max(here, there) + 0.5) + half
            for other in range(len(y_px)):
                for x in range(max(first, 0), min(last + 1, y_px.shape[1])):
                    near = top - NEAR_STROKES * stroke_px < y_px[other, x] < bottom + NEAR_STROKES * stroke_px
                    if near and not is_large[other, x]:
                        stamp(crossed[other], x, True)
            for x in range(max(int(here) - half, 0), min(int(here) + half + 2, y_px.shape[1])):
                _mark_runs(runs, x, top - stroke_px / 2, bottom + stroke_px / 2, ink)


@inlined
def _mark_runs(runs: Runs, x: int, top: float, bottom: float, ink: np.ndarray) -> None:
    run = nearest_run(runs, x, top)[0]
    while 0 <= run < runs.first[x + 1] and runs.top_px[run] < bottom:
        if runs.bottom_px[run] > top:
            stamp(ink, run, True)
        run += 1


@kernel
def _measure_away(y_px: np.ndarray, table: BaselineTable, cap_px: F, away_px: np.ndarray, capped: np.ndarray) -> None:
    for row in each_row(len(y_px)):
        for x in each(y_px.shape[1]):
            away_px[row, x] = 0.0 if math.isnan(y_px[row, x]) else abs(y_px[row, x] - baseline_at(table, row, x))
            capped[row, x] = min(away_px[row, x], cap_px)


@kernel
def _drop_shared(shared: np.ndarray, is_large: np.ndarray, lines: Lines, unchanged: np.ndarray) -> None:
    for row in each_row(len(shared)):
        for x in each(shared.shape[1]):
            unchanged[row, x] = not (shared[row, x] and lines.followed[row, x]) or is_large[row, x]
            if not unchanged[row, x]:
                lines.weight[row, x], lines.clean[row, x], lines.owned_edges[row, x] = 0, False, 0


@kernel
def _mark_shared(
    runs: Runs, lines: Lines, crossed: np.ndarray, limits: tuple, sizes: tuple, shared: np.ndarray
) -> None:
    """Where a line that is crossed has a swollen run, or has taken a crest."""
    (away_px, usual_px, stolen_px, reach), half, stroke_px, last = limits, sizes[0], sizes[1], crossed.shape[1] - 1
    for row in each_row(len(crossed)):
        for x in each(crossed.shape[1]):
            if not crossed[row, x]:
                continue
            ink, rise_px = lines.run[row, x], lines.y_px[row, min(x + half, last)] - lines.y_px[row, max(x - half, 0)]
            single_px = math.hypot(
                stroke_px, min(abs(rise_px), STEEPEST_STROKES * stroke_px) if lines.clean[row, x] else 0.0
            )
            if ink >= 0 and runs.bottom_px[ink] - runs.top_px[ink] > SWOLLEN * single_px:
                stamp(shared[row], x, True)
            if away_px[row, x] > max(stolen_px, FAR_USUALS * usual_px[row, x]):
                for step in (-1, 1):
                    at = x
                    while (
                        abs(at - x) <= reach and 0 <= at <= last and away_px[row, at] > AWAY_USUALS * usual_px[row, at]
                    ):
                        stamp(shared[row], at, True)
                        at += step
