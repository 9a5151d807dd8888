"""Find the regions of a sheet whose waves are too large to follow by column runs."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from gpuseis.backend.kernel import F, each, each_row, kernel
from gpuseis.digitize.ink.runs import Runs
from gpuseis.digitize.laps import lap
from gpuseis.digitize.large_waves.picture import LineSpan, RegionPlan
from gpuseis.digitize.lines import Lines, Tracing
from gpuseis.digitize.lines.census import count_edge
from gpuseis.digitize.lines.pins import Pin
from gpuseis.digitize.lines.rows import Rows
from gpuseis.series import runs_of

BLOCK_WIDTHS = 12  # lines are judged calm or not in blocks of this length
CALM_INKED = 0.6  # share of its line that a calm block has ink under
CALM_QUANTILE = 0.75  # share of that ink that lies near its baseline
CALM_SPACINGS = 0.3  # which is to say within this
CALM_BLOCKS = 3  # over which calm is judged by majority
FLANK_STROKES = 2.0  # a free run that is this tall is part of a flank
MIN_FLANK = 0.35  # if it is also this share of the line spacing
TROUBLE_SPACINGS = 2.0  # of such runs in a block and its two neighbours, within a line spacing of a row's baseline
# With less of its lines calm, a sheet is a storm. Column runs follow its short waves better than a skeleton does, so
# only an earthquake's far larger ones count as trouble there.
STORM_CALM = 0.5
STORM_TROUBLE = 45.0  # line spacings of free flank that are trouble in a storm
STORM_SPACINGS = 5.0  # the amplitude that is trouble in a storm
WIDE_SPACINGS = 1.0  # a line that was followed this far from its baseline is followed again
NEAR_BLOCKS = 6  # within which blocks that are not calm join the trouble
MARGIN_BLOCKS = 1  # of calm line that are kept beside it, as an anchor
MIN_REACH = 2  # line spacings above and below a row that are always looked at
MAX_REACH = 14  # that are looked at where flanks lead so far
TAME_INKED = 0.8  # a line that was followed on this share of ink is taken to have small waves
TAME_BLOCKS = 3  # if it was followed so for this long
TAME_REACH = 1.5  # line spacings that are then looked at
LINED = 0.5  # of the fullest row's ink, for a row to hold a line
MARGIN_INKED = 0.2  # of the lines' usual ink, under which the outer blocks are the sheet's margin
OUTER_ROWS = 2  # beyond the outermost line, that may have large waves
PULSE_ROWS = 4  # that a calibration pulse spans
PULSE_BLOCKS = 2  # for which it leaves its baseline
PULSE_SPACINGS = 0.5  # of its rise that it leaves as free flank, at least
HIJACKED = 0.35  # line spacings from its course, where a calm line was followed up another's flank
FINE = 1000  # steps to a line spacing, in which flanks are summed


def is_wide(pin: Pin, rows: Rows) -> bool:
    return pin.away_px(rows) > WIDE_SPACINGS * rows.line_spacing_px


def plan_regions(tracing: Tracing, pins: Sequence[Pin] = ()) -> list[RegionPlan]:
    rows, block = tracing.rows, max(round(BLOCK_WIDTHS * tracing.skeleton.width_px), 8)
    blocks = -(-tracing.frame.width_px // block)
    baseline_px = rows.at((np.arange(blocks) + 0.5) * block, rows.baseline_px)
    flanks, calm, widest_px, inked = _survey_blocks(tracing, baseline_px, block)
    lap("large waves")
    for pin in pins:  # the line goes that far there, whatever was followed
        if is_wide(pin, rows):
            about = pin.row, slice(max(int(pin.x_px) // block - 1, 0), int(pin.x_px) // block + 2)
            calm[about], widest_px[about] = False, np.maximum(widest_px[about], pin.away_px(rows))
    broken = ~calm
    calm = ndimage.median_filter(calm, (1, CALM_BLOCKS), mode="nearest") & (
        widest_px < WIDE_SPACINGS * rows.line_spacing_px
    ) | (ndimage.minimum_filter1d(calm, CALM_BLOCKS, mode="nearest"))
    level = np.clip((baseline_px / rows.line_spacing_px).astype(int), 0, len(flanks) - 1)
    near = ndimage.correlate(flanks, np.ones((3, 3)), mode="constant")[level, np.arange(blocks)]
    if not (lined := np.flatnonzero(inked.mean(axis=1) > LINED * inked.mean(axis=1).max())).size:
        return []
    has_line = rows.census.near.mean(axis=1) > LINED
    # Every line of a storm has large waves, and column runs follow most of it well.
    stormy = calm[np.union1d(lined, np.flatnonzero(tracing.tangled & has_line))].mean() < STORM_CALM
    max_free, max_wide = (STORM_TROUBLE, STORM_SPACINGS) if stormy else (TROUBLE_SPACINGS, WIDE_SPACINGS)
    trouble = ~calm & ((near > max_free) | (widest_px > max_wide * rows.line_spacing_px))
    if not stormy:  # a pulse has one steep flank only, but its line is gone from its baseline for a while
        trouble |= ndimage.binary_opening(broken, np.ones((1, PULSE_BLOCKS))) & (near > PULSE_SPACINGS)
    trouble[ndimage.binary_dilation(tracing.tangled)] = False
    trouble[: max(lined[0] - OUTER_ROWS, 0)] = trouble[lined[-1] + OUTER_ROWS + 1 :] = False
    block_ink = inked[lined].mean(axis=0)
    written = np.flatnonzero(block_ink > MARGIN_INKED * block_ink.mean())  # beyond the lines' ends, ink is a scratch
    trouble[:, : written[0]] = trouble[:, written[-1] + 1 :] = False
    lap("large paths")
    if not trouble.any():
        return []
    # A bare row beyond the lines may have taken the crest of a pulse, whose own line then shows only a short break.
    for outer, inner in ((trouble[: lined[0]], lined[:PULSE_ROWS]), (trouble[lined[-1] + 1 :], lined[-PULSE_ROWS:])):
        trouble[inner] |= broken[inner] & outer.any(axis=0)
    tame = ndimage.minimum_filter1d(
        (inked > TAME_INKED) & (widest_px < WIDE_SPACINGS * rows.line_spacing_px), TAME_BLOCKS
    )
    reach_px = rows.line_spacing_px * np.where(tame, TAME_REACH, MAX_REACH)
    along = np.ones((1, 3), bool)
    restless = ndimage.binary_dilation(trouble, along, NEAR_BLOCKS, ~calm)
    restless = ndimage.binary_dilation(restless, along, MARGIN_BLOCKS)
    looked = np.zeros(flanks.shape, bool)
    looked[level[restless], np.nonzero(restless)[1]] = True
    looked = ndimage.binary_dilation(looked, along.T, MIN_REACH)
    for row, at in zip(*np.nonzero(restless & (widest_px > rows.line_spacing_px)), strict=True):
        reach = int(widest_px[row, at] / rows.line_spacing_px) + 1
        looked[max(level[row, at] - reach, 0) : level[row, at] + reach + 1, at] = True
    flanked = ndimage.maximum_filter(flanks > 0, 3)
    labels, _ = ndimage.label(ndimage.binary_dilation(looked, along.T, MAX_REACH, flanked))
    plans = []
    for label, (heights, columns) in enumerate(ndimage.find_objects(labels), 1):
        member = restless & (labels[level, np.arange(blocks)] == label)
        stretches = [
            LineSpan(row, block * begin, min(block * end, tracing.frame.width_px), reach_px[row, begin:end])
            for row in np.flatnonzero(member.any(axis=1)).tolist()
            for begin, end in runs_of(member[row]).tolist()
        ]
        box = (
            slice(block * columns.start, block * columns.stop),
            slice(*(int(rows.line_spacing_px * at) for at in (heights.start, heights.stop))),
        )
        if stretches:
            erased_px = np.where(calm, HIJACKED, MAX_REACH) * ~restless * rows.line_spacing_px
            plans.append(RegionPlan(stretches, box, erased_px, block))
    lap("large paths")
    return plans


def _survey_blocks(tracing: Tracing, baseline_px: np.ndarray, block: int) -> tuple[np.ndarray, ...]:
    """The length of tall ink that no line has taken, in line spacings, as (spacings down the sheet, blocks).

    Then, as (rows, blocks): which are calm, how far each was followed from its baseline, and its share on ink.
    """
    backend, skeleton, line_spacing_px = tracing.backend, tracing.skeleton, tracing.rows.line_spacing_px
    tall_px = F(max(FLANK_STROKES * skeleton.stroke_px, MIN_FLANK * line_spacing_px))
    edges = backend.xp.zeros((baseline_px.shape[1], int(tracing.frame.height_px / line_spacing_px) + 2), np.int64)
    backend.launch(_count_flanks, skeleton.runs, tracing.taken, tall_px, line_spacing_px, block, edges)
    found = backend.xp.empty((3, *baseline_px.shape))
    backend.launch(_measure_blocks, tracing.lines, baseline_px, block, F(CALM_SPACINGS * line_spacing_px), found)
    edges, (near, widest_px, inked) = backend.fetch(edges, found)
    flanks = np.round(np.cumsum(edges.T, axis=0)[:-1] / FINE / max(skeleton.width_px / 2, 1), 3)
    return flanks, (inked > CALM_INKED) & (near > CALM_QUANTILE), widest_px, inked


@kernel
def _count_flanks(
    runs: Runs, taken: np.ndarray, tall_px: F, line_spacing_px: float, block: int, edges: np.ndarray
) -> None:
    for run in each(taken.size):
        if not taken[run] and runs.bottom_px[run] - runs.top_px[run] > tall_px:
            count_edge(edges[runs.x_px[run] // block], runs.top_px[run] / line_spacing_px, 1, FINE)
            count_edge(edges[runs.x_px[run] // block], runs.bottom_px[run] / line_spacing_px, -1, FINE)


@kernel
def _measure_blocks(lines: Lines, baseline_px: np.ndarray, block: int, near_px: F, found: np.ndarray) -> None:
    for row in each_row(len(baseline_px)):
        y_px, run = lines.y_px[row], lines.run[row]
        for at in each(baseline_px.shape[1]):
            first, last, inked, near, widest_px = at * block, min((at + 1) * block, run.size), 0, 0, F(0)
            for x in range(first, last):
                if run[x] >= 0:
                    away_px = abs(y_px[x] - baseline_px[row, at])
                    inked, near, widest_px = inked + 1, near + (away_px < near_px), max(widest_px, away_px)
            found[0, row, at], found[1, row, at] = near / max(inked, 1), widest_px
            found[2, row, at] = inked / (last - first)
