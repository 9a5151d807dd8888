"""Find solid bands: vibration too quick to resolve, whose thickness the fit would explain by waves of its own."""

import math

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.backend.kernel import F, each, each_row, inlined, kernel
from gpuseis.digitize.curves.redraw import Spot
from gpuseis.digitize.curves.tiles import Marked, TileLayout
from gpuseis.digitize.curves.verdict import HIDDEN
from gpuseis.digitize.ink.runs import Runs
from gpuseis.digitize.lines import Lines, Tracing

BLOCK_WIDTHS = 5  # of the stroke: ink is judged over one or two of the shortest waves that it can show
# Waves thicken a stroke by what its middle rises and bends within the spot. A band is thicker than that...
MAX_SPARE = 0.5  # ...by this many strokes, in most of its columns, where real scans reach 0.35;
MIN_VISIBLE = 0.25  # or its middle shows less than this of the fitted waves, of which the reader's limit leaves 0.4
MIN_RIPPLE = 0.2  # strokes of rise across the spot, under which a fitted wave is only noise
LASTING_BLOCKS = 3  # on each side, of which most are solid in a band that is no blot
MAX_BRIDGE = 20  # half widths of the stroke: as long as an hour mark
BEND_LOST = 1 / 8  # a quarter under a spot with hard edges, and nothing under a faint one


def find_bands(tracing: Tracing, marked: Marked, places: TileLayout, spot: Spot, y_px: DeviceArray) -> DeviceArray:
    """Which columns of these tiles lie in a band, as (rows, columns)."""
    backend, half = tracing.backend, max(round(spot.width_px / 2), 1)
    solid, core = backend.xp.zeros(y_px.shape, bool), places.length - 2 * places.margin
    if places.row.size:
        blocks = places.row.copy(), places.first + places.margin, core, max(core // (2 * half * BLOCK_WIDTHS), 1)
        sizes = half, F(spot.width_px), F(spot.height_px)
        backend.launch(_find, tracing.skeleton.runs, tracing.lines, marked.near, y_px, blocks, sizes, solid)
    return solid


def follow_middles(tracing: Tracing, marked: Marked, spot: Spot, solid: DeviceArray, curves: tuple) -> None:
    """Put the middle of each band in place of its fitted curve and faults, which are the `curves` being made."""
    half = max(round(spot.width_px / 2), 1)
    tracing.backend.launch(_follow_middles, tracing.skeleton.runs, tracing.lines, marked.near, solid, half, *curves)


def lasting_bands(tracing: Tracing, solid: DeviceArray) -> DeviceArray | None:
    """The bands that last too long to be blots, with their tapering ends and thin places; None if there is none."""
    backend, block = tracing.backend, round(BLOCK_WIDTHS * tracing.skeleton.width_px)
    if backend.download(solid.view(np.uint8).sum(axis=1, dtype=np.int32)).max() < LASTING_BLOCKS * block:
        return None
    lasting = backend.box(solid.view(np.uint8) * np.uint8(255), 2 * LASTING_BLOCKS * block + 1) > 127
    return backend.dilate(lasting, 2 * block + 1)


@inlined
def _middle_px(runs: Runs, run: int) -> F:
    return F(0.5) * (runs.top_px[run] + runs.bottom_px[run])


@kernel
def _find(
    runs: Runs, lines: Lines, near_mark: np.ndarray, y_px: np.ndarray, blocks: tuple, sizes: tuple, solid: np.ndarray
) -> None:
    (rows, firsts, core, parts), (half, width_px, height_px) = blocks, sizes
    for block in each(rows.size * parts):
        row, first, part = rows[block // parts], firsts[block // parts], block % parts
        y, run, clean, near = y_px[row], lines.run[row], lines.clean[row], near_mark[row]
        begin, end = max(first + part * core // parts, half), min(first + (part + 1) * core // parts, y.size - half)
        count, thick, fitted, shown = 0, 0, F(0), F(0)
        for x in range(begin, end):
            rise = y[x + half] - y[x - half]
            if near[x] or math.isnan(rise) or min(run[x - half], run[x], run[x + half]) < 0:
                continue
            if not (clean[x - half] and clean[x] and clean[x + half]):
                continue
            middle = _middle_px(runs, run[x])
            back, ahead = _middle_px(runs, run[x - half]) - middle, _middle_px(runs, run[x + half]) - middle
            usual = math.sqrt(height_px**2 + ((ahead - back) * width_px / F(2 * half)) ** 2) + abs(back + ahead)
            thick += runs.bottom_px[run[x]] - runs.top_px[run[x]] > usual + F(MAX_SPARE) * height_px
            count, fitted, shown = count + 1, fitted + rise * rise, shown + rise * (ahead - back)
        unseen = fitted > F(count) * (F(MIN_RIPPLE) * height_px) ** 2 and shown < F(MIN_VISIBLE) * fitted
        if 3 * count > end - begin and (2 * thick > count or unseen):
            for x in range(begin, end):
                solid[row, x] = True


@inlined
def _plain_column(line: tuple, x: int, way: int, reach: int) -> int:
    """The nearest one this way that has ink of its own and no mark; -1 if none is within reach."""
    run, clean, near = line
    for step in range(reach + 1):
        at = x + way * step
        if 0 <= at < run.size and run[at] >= 0 and clean[at] and not near[at]:
            return at
    return -1


@kernel
def _follow_middles(
    runs: Runs, lines: Lines, near: np.ndarray, solid: np.ndarray, half: int, y_px: np.ndarray, faults_px2: np.ndarray
) -> None:
    """Put each curve on the middle of its band of solid ink, and restore the bend that the spot takes from it.

    Ragged edges move the middle as much as they change the half thickness, so that is its error.
    """
    for row in each_row(len(y_px)):
        run, line = lines.run[row], (lines.run[row], lines.clean[row], near[row])
        for x in each(y_px.shape[1]):
            if not solid[row, x] or math.isnan(y_px[row, x]):
                continue
            left, right = _plain_column(line, x, -1, MAX_BRIDGE * half), _plain_column(line, x, 1, MAX_BRIDGE * half)
            if min(left, right) < 0:
                continue
            middle_px = _middle_px(runs, run[left])
            if left < right:  # a mark or other ink, which is bridged
                y_px[row, x] = middle_px + (_middle_px(runs, run[right]) - middle_px) * F(x - left) / F(right - left)
                continue
            back, ahead = _plain_column(line, x - half, 1, half), _plain_column(line, x + half, -1, half)
            before, after = run[back], run[ahead]
            bend_px = _middle_px(runs, before) + _middle_px(runs, after) - middle_px - middle_px
            ragged_px = (runs.bottom_px[after] - runs.top_px[after]) - (runs.bottom_px[before] - runs.top_px[before])
            y_px[row, x] = middle_px - bend_px * F(BEND_LOST)
            for kind in range(len(faults_px2)):
                faults_px2[kind, row, x] = ragged_px * ragged_px / F(8) if kind == HIDDEN else F(0)
