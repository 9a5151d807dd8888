"""Cut the lines into overlapping tiles of one length, and look up the ink that lies under them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.kernel import TILE_SPAN, F, each, each_row, inlined, kernel, span_of
from gpuseis.backend.vectors import WIDTH, each_vector, where
from gpuseis.digitize.ink.runs import Runs, nearest_run
from gpuseis.digitize.lines import Lines, Tracing

CORE_WIDTHS = 44  # a tile's length, in widths of the stroke: enough waves to tell the stroke's height from their size
MARGIN_WIDTHS = 3.5  # at each end, fitted as context and thrown away
MIN_WIDTH_PX = 4.0  # for these two: on a coarse scan the waves are longer than so thin a stroke suggests
CORE_SHARE = 0.25  # a run is the curve's own if it reaches this far into the redrawn stroke, as a share of its height
BLUR_REACH = 2  # columns by which the scan's blur carries the false edges at a tile's ends inwards
TOP, BOTTOM, ABOVE, BELOW = range(4)  # the edges of a column's own run, and the nearer ones of its neighbours
COVERED = 2
PLAIN, GAP, SPOILT, LIFTED = range(4)  # what a time mark does to a column


class Marked(NamedTuple):
    """The time marks along the lines."""

    kind: DeviceArray  # uint8 (rows, columns)
    near: DeviceArray  # whether a mark disturbs the ink there
    lift_px: float  # of an offset mark, downwards
    inkless: int = SPOILT  # the kind of column whose line has no ink; a gap's rim is spoilt only for the fit

    @classmethod
    def nowhere(cls, tracing: Tracing) -> "Marked":
        xp, shape = tracing.backend.xp, tracing.lines.y_px.shape
        return cls(xp.zeros(shape, np.uint8), xp.zeros(shape, bool), 0.0)


@dataclass(frozen=True)
class TileLayout:
    """Where tiles lie: ordered by column and then by row, as the runs are."""

    row: np.ndarray
    first: np.ndarray  # the first column of the margin
    clean: np.ndarray  # how many of its core's columns are
    length: int
    margin: int

    def __getitem__(self, chosen: np.ndarray | slice) -> "TileLayout":
        return TileLayout(self.row[chosen], self.first[chosen], self.clean[chosen], self.length, self.margin)


class Tiles(NamedTuple):
    """A batch of tiles, made up to whole vectors by empty ones.

    Arrays are (columns, lanes) in float32, and heights are from each lane's `baseline_px`. Every lane is worked alike,
    so a lane is an element of a vector on the CPU, and a thread on a GPU.
    """

    row: DeviceArray  # of each lane that is not empty
    first: DeviceArray
    margin: int
    baseline_px: DeviceArray
    y_px: DeviceArray
    lifted: DeviceArray  # 1 in an offset mark
    lit: DeviceArray  # 0 in a gap
    clean: DeviceArray  # 1 where the stroke is this line's alone, and no mark is near
    trust: DeviceArray  # (columns, 2, lanes): how far the top and the bottom edge can be taken for this line's
    ink_px: DeviceArray  # (columns, 4, lanes), from the sheet's top: where to start looking for the ink; NaN if unknown


def lay_tiles(tracing: Tracing) -> TileLayout:
    """Tiles that cover every line."""
    (rows, columns), width_px = tracing.lines.y_px.shape, max(tracing.skeleton.width_px, MIN_WIDTH_PX)
    count = max(round(columns / (CORE_WIDTHS * width_px)), 1)
    core, margin = -(-columns // count), round(MARGIN_WIDTHS * width_px)
    counts = tracing.backend.xp.empty((2, -(-columns // core), rows), np.int32)
    tracing.backend.launch(_count_columns, tracing.lines, core, counts)
    followed, clean = tracing.backend.download(counts)
    block, row = np.nonzero(followed)
    return TileLayout(row, block * core - margin, clean[block, row], core + 2 * margin, margin)


@kernel
def _count_columns(lines: Lines, core: int, counts: np.ndarray) -> None:
    for row in each_row(counts.shape[2]):
        for block in each(counts.shape[1]):
            followed = clean = 0
            for x in range(block * core, min((block + 1) * core, lines.clean.shape[1])):
                followed, clean = followed + lines.followed[row, x], clean + lines.clean[row, x]
            counts[0, block, row], counts[1, block, row] = followed, clean


def gather(tracing: Tracing, marked: Marked, places: TileLayout, reach: int) -> Tiles:
    backend, columns, lanes = tracing.backend, places.length, -(-places.row.size // WIDTH) * WIDTH
    row, first = backend.send(places.row.copy(), places.first.copy())
    y_px, lifted, lit, clean = backend.aligned((4, columns, lanes))
    trust, ink_px = (backend.aligned((columns, size, lanes)) for size in (2, BELOW + 1))
    tiles = Tiles(
        row,
        first,
        places.margin,
        baseline_px=backend.aligned((lanes,)),
        y_px=y_px,
        lifted=lifted,
        lit=lit,
        clean=clean,
        trust=trust,
        ink_px=ink_px,
    )
    backend.launch(_gather, tracing.skeleton.runs, tracing.lines, marked, tiles)
    backend.launch(_distrust_ends, tiles, reach, backend.at_once(columns // TILE_SPAN))
    backend.launch(_hold_ends, tiles)
    return tiles


@kernel
def _gather(runs: Runs, lines: Lines, marked: Marked, tiles: Tiles) -> None:
    for i in each_row(len(tiles.y_px)):
        for lane in each(tiles.baseline_px.size):
            y, kind, owned_edges, clean, ink = F(np.nan), GAP, 0, False, -1
            row, x = (tiles.row[lane], tiles.first[lane] + i) if lane < tiles.row.size else (0, -1)
            if 0 <= x < lines.y_px.shape[1] and not math.isnan(lines.y_px[row, x]):
                y, kind, ink = lines.y_px[row, x], marked.kind[row, x], lines.run[row, x]
                if kind != GAP and kind != SPOILT:
                    owned_edges, clean = lines.owned_edges[row, x], lines.clean[row, x] and not marked.near[row, x]
            tiles.y_px[i, lane], tiles.lifted[i, lane], tiles.lit[i, lane] = y, kind == LIFTED, kind != GAP
            tiles.trust[i, TOP, lane] = owned_edges & 1
            tiles.trust[i, BOTTOM, lane] = owned_edges >> 1
            tiles.clean[i, lane] = clean
            top = bottom = above = below = F(np.nan)
            if ink >= 0:
                top, bottom = runs.top_px[ink], runs.bottom_px[ink]
                above = runs.bottom_px[ink - 1] if ink > runs.first[x] else F(-np.inf)
                below = runs.top_px[ink + 1] if ink + 1 < runs.first[x + 1] else F(np.inf)
            tiles.ink_px[i, TOP, lane], tiles.ink_px[i, BOTTOM, lane] = top, bottom
            tiles.ink_px[i, ABOVE, lane], tiles.ink_px[i, BELOW, lane] = above, below


@inlined
def _distrust(tiles: Tiles, i: int, lane: int, kept: bool) -> None:
    tiles.clean[i, lane] = where(kept, tiles.clean[i, lane], F(0))
    for edge in range(2):
        tiles.trust[i, edge, lane] = where(kept, tiles.trust[i, edge, lane], F(0))


@kernel
def _distrust_ends(tiles: Tiles, reach: int, spans: int) -> None:
    """No edge is trusted within `reach` of where its line is absent."""
    columns = len(tiles.y_px)
    for span in each_row(spans):
        first, end = span_of(span, spans, columns)
        for lane in each_vector(tiles.baseline_px.size):
            forwards = max(first - reach - BLUR_REACH, 0), end, 1
            for begin, stop, way in (forwards, (min(end + reach + BLUR_REACH, columns) - 1, first - 1, -1)):
                since = F(-BLUR_REACH)
                for i in range(begin, stop, way):
                    since = where(tiles.y_px[i, lane] == tiles.y_px[i, lane], since + F(1), F(0))
                    if first <= i < end:
                        _distrust(tiles, i, lane, since > F(reach))


@kernel
def _hold_ends(tiles: Tiles) -> None:
    """A curve stays level where its line is absent."""
    for lane in each_vector(tiles.baseline_px.size):
        nothing, held = F(0), F(0)
        for i in range(len(tiles.y_px) - 1, -1, -1):
            y = tiles.y_px[i, lane]
            nothing = where(y == y, y, nothing)
        tiles.baseline_px[lane] = nothing
        for i in range(len(tiles.y_px)):
            y = tiles.y_px[i, lane]
            held = tiles.y_px[i, lane] = where(y == y, y - nothing, held)


def ink_edges(backend: Backend, runs: Runs, tiles: Tiles, redrawn_px: DeviceArray, stroke_px: float) -> DeviceArray:
    """The outer edges of the ink that each redrawn column lies on, NaN on bare paper; and the share that is on ink."""
    found = backend.aligned((len(redrawn_px), COVERED + 1, tiles.baseline_px.size))
    backend.launch(_plain_edges, tiles, redrawn_px, F(stroke_px), found)
    backend.launch(_other_edges, runs, tiles, redrawn_px, F(stroke_px), found)
    return found


@inlined
def _core(tiles: Tiles, redrawn_px: np.ndarray, stroke_px: F, i: int, lane: int) -> tuple[F, F]:
    top = redrawn_px[i, TOP, lane] + tiles.baseline_px[lane]
    bottom = redrawn_px[i, BOTTOM, lane] + tiles.baseline_px[lane]
    inset = F(CORE_SHARE) * min(bottom - top, stroke_px)
    return top + inset, bottom - inset


@kernel
def _plain_edges(tiles: Tiles, redrawn_px: np.ndarray, stroke_px: F, found: np.ndarray) -> None:
    """Where a column lies on its own run and on no other. The other lit ones are left with a share below 0."""
    for i in each_row(len(found)):
        for lane in each_vector(tiles.baseline_px.size):
            top, bottom = _core(tiles, redrawn_px, stroke_px, i, lane)
            upper, lower, lit = tiles.ink_px[i, TOP, lane], tiles.ink_px[i, BOTTOM, lane], tiles.lit[i, lane]
            alone = (tiles.ink_px[i, ABOVE, lane] < top) & (tiles.ink_px[i, BELOW, lane] > bottom)
            plain = alone & (upper < bottom) & (lower > top) & (lit > F(0))
            share = (min(lower, bottom) - max(upper, top)) / max(bottom - top, F(1e-3))
            found[i, TOP, lane] = where(plain, upper - tiles.baseline_px[lane], F(np.nan))
            found[i, BOTTOM, lane] = where(plain, lower - tiles.baseline_px[lane], F(np.nan))
            found[i, COVERED, lane] = where(plain, max(share, F(1e-3)), F(0) - lit)


@kernel
def _other_edges(runs: Runs, tiles: Tiles, redrawn_px: np.ndarray, stroke_px: F, found: np.ndarray) -> None:
    tops, bottoms = runs.top_px, runs.bottom_px
    for i in each_row(len(found)):
        covered = found[i, COVERED]
        for lane in each(tiles.row.size):
            if covered[lane] >= 0:
                continue
            (top, bottom), x = _core(tiles, redrawn_px, stroke_px, i, lane), tiles.first[lane] + i
            upper, distance = nearest_run(runs, x, 0.5 * (top + bottom))
            covered[lane], lower, inked = 0, upper, F(0)
            if distance > 0.5 * (bottom - top + stroke_px):
                continue
            while upper > runs.first[x] and bottoms[upper - 1] > top:  # dust can split a stroke; a mark stands apart
                upper -= 1
            while lower + 1 < runs.first[x + 1] and tops[lower + 1] < bottom:
                lower += 1
            for ink in range(upper, lower + 1):
                inked += max(min(bottoms[ink], bottom) - max(tops[ink], top), F(0))
            covered[lane] = max(inked / max(bottom - top, F(1e-3)), F(1e-3))
            found[i, TOP, lane] = tops[upper] - tiles.baseline_px[lane]
            found[i, BOTTOM, lane] = bottoms[lower] - tiles.baseline_px[lane]


@kernel
def scatter(tiles: Tiles, chosen: np.ndarray, faults: np.ndarray, y_px: np.ndarray, faults_px2: np.ndarray) -> None:
    """Put the cores of the `chosen` tiles back along the lines, where those are not absent."""
    for kind in each_row(len(faults) + 1):
        for at in each(chosen.size):
            lane = chosen[at]
            row, first = tiles.row[lane], tiles.first[lane]
            end = min(len(tiles.y_px) - tiles.margin, y_px.shape[1] - first)
            for i in range(tiles.margin, end if kind < len(faults) else 0):
                faults_px2[kind, row, first + i] = faults[kind, i, lane]
            for i in range(tiles.margin, 0 if kind < len(faults) else end):
                if not math.isnan(y_px[row, first + i]):
                    y_px[row, first + i] = tiles.y_px[i, lane] + tiles.baseline_px[lane]
