"""Follow large waves across other lines, on a true skeleton of their ink.

Column runs say little of a flank that is nearly upright, and nothing of one that a pen's arc bends back. So where ink
is left over, the calm lines are erased, the rest is thinned, and each shaken line is followed again. Wherever the two
readings differ, the one that better explains the ink when redrawn is kept.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpuseis.digitize.guide import UNGUIDED, Guide
from gpuseis.digitize.ink import Ink
from gpuseis.digitize.laps import lap
from gpuseis.digitize.large_waves.branches import Branches, find_branches
from gpuseis.digitize.large_waves.crossings import clear_crossings
from gpuseis.digitize.large_waves.curve import Curve, draw_path
from gpuseis.digitize.large_waves.drawn import lay_drawn
from gpuseis.digitize.large_waves.nodes import V, View, X, make_nodes, straightened
from gpuseis.digitize.large_waves.paths import Path, best_paths
from gpuseis.digitize.large_waves.picture import Region, pictured
from gpuseis.digitize.large_waves.pinned import (
    PinnedPoints,
    bend_crests,
    missed_points,
    places_of,
    set_gate,
    with_crests,
)
from gpuseis.digitize.large_waves.regions import is_wide, plan_regions
from gpuseis.digitize.large_waves.settle import Followed, settle_region
from gpuseis.digitize.large_waves.steps import Graph, make_graphs
from gpuseis.digitize.lines import LargeWaves, Lines, Tracing, follow_lines
from gpuseis.digitize.lines.pins import ON_PIECE, Pin, missed_by, on_lines, pins_of
from gpuseis.digitize.lines.tracing import WaveTable
from gpuseis.hints import Draw
from gpuseis.series import quantile

MIN_INK = 0.25  # widths of dark stroke; a branch with less ink is grain or a scanner's streak
DARK_QUANTILE = 0.9  # of the branches' darkness, that stands for a dark stroke
GATE_ROUNDS = 4  # a path that is turned through one point may come to miss another
MIN_TURN_SPACINGS = 90  # a crop is narrower than its drum, whose lines are at least this long


@dataclass(frozen=True)
class Pen:
    """What is known, before the marks give the scale, of how a deflection throws the ink along the line."""

    onwards: int = 0  # 1 if later lines lie lower, -1 if higher
    arm_share: float | None = None  # its arm, as a share of a turn's length


def follow_large_waves(ink: Ink, tracing: Tracing, pen: Pen, guide: Guide = UNGUIDED) -> Tracing:
    """The tracing with its large waves followed anew, and with the lines that hints point out or draw."""
    pins = pins_of(guide, tracing.rows, tracing.frame.width_px)
    plans = plan_regions(tracing)
    if loose := [pin for pin in pins if not any(plan.covers(pin, tracing.rows) for plan in plans)]:
        if any(missed_by(tracing, tracing.y_px, pin) > ON_PIECE for pin in loose):
            tracing = follow_lines(ink, pins=loose)
        if any(is_wide(pin, tracing.rows) for pin in loose):  # else the pictures stay, and so do paths far away
            plans = plan_regions(tracing, loose)
    regions = pictured(ink, tracing, plans)
    lap("large waves")
    if regions or guide.of(Draw):
        tracing = _with_large_waves(ink, tracing, pen, regions, guide)
    return tracing


def _with_large_waves(ink: Ink, tracing: Tracing, pen: Pen, regions: list[Region], guide: Guide) -> Tracing:
    turn_px = max(tracing.skeleton.span_px, MIN_TURN_SPACINGS * tracing.rows.line_spacing_px)
    shear = -pen.onwards * tracing.rows.line_spacing_px / turn_px
    arc = 0.5 / (pen.arm_share * turn_px) if pen.arm_share else 0.0
    backend, shape, width_px = tracing.backend, tracing.lines.y_px.shape, tracing.frame.width_px
    rows = [stretch.row for region in regions for stretch in region.stretches]
    rows += [row for row, _ in on_lines(guide, Draw, tracing.rows, width_px)]
    band = slice(min(rows, default=0), max(rows, default=0) + 1)  # only these rows go to the host and back
    fetched = replace(tracing, lines=_band_on_host(tracing, band))
    table = WaveTable(np.zeros(shape, bool), *np.zeros((3, *shape), np.float32))
    for region in regions:
        _follow(region, fetched, table, (shear, arc), pins_of(guide, tracing.rows, width_px))
    applied = lay_drawn(guide, fetched, table, (shear, arc))
    lap("large paths")
    lines = Lines(*(values.copy() for values in tracing.lines))
    on_device = WaveTable(*(backend.xp.zeros(shape, values.dtype) for values in table))
    sent = backend.send(*(values[band] for values in fetched.lines + table))
    for values, part in zip(lines + on_device, sent, strict=True):
        values[band] = part
    tracing = replace(tracing, lines=lines, applied=applied)
    if table.where.any():
        runs = backend.xp.zeros(tracing.skeleton.runs.mass.size, bool)
        tracing = replace(tracing, large_waves=LargeWaves(table.where, on_device, runs, ink.columns, shear, arc))
        clear_crossings(tracing)
    lap("large waves")
    return tracing


def _band_on_host(tracing: Tracing, band: slice) -> Lines:
    """A working copy of these rows of the lines. The other rows are left empty."""
    lines = Lines(*(np.zeros(values.shape, values.dtype) for values in tracing.lines))
    for values, part in zip(lines, tracing.backend.fetch(*(values[band] for values in tracing.lines)), strict=True):
        values[band] = part
    return lines


def _follow(region: Region, tracing: Tracing, table: WaveTable, throws: tuple[float, float], pins: list[Pin]) -> None:
    """Follow the large waves of one region, into `tracing` and `table`, which are on the host."""
    width_px = tracing.skeleton.width_px
    branches = find_branches(region.skeleton, region.ridge, width_px)
    if branches.first.size < 2:
        return
    columns = region.left_px + np.arange(len(region.ridge))
    sizes = (
        throws[0] * region.squash,
        throws[1] * region.squash**2,
        width_px,
        tracing.rows.line_spacing_px / region.squash,
    )
    middles = branches.points[(branches.first[:-1] + branches.first[1:]) // 2]
    spans = [reduce.reduceat(branches.points[:, X], branches.first[:-1]) for reduce in (np.minimum, np.maximum)]
    ink = np.add.reduceat(branches.dark, branches.first[:-1])
    solid = ink > MIN_INK * width_px * quantile(branches.dark, DARK_QUANTILE)
    stretches, views, ways, pinned, count = [], [], [], [], len(middles)
    for stretch in region.stretches:
        view = View(region.squashed(tracing.rows.of_row(stretch.row, columns)), *map(float, sizes))
        seen = straightened(middles, view)
        thrown = middles[:, X] - seen[:, X] - region.left_px
        block = (seen[:, X] + region.left_px - stretch.begin) / (stretch.end - stretch.begin)
        reach = stretch.reach_px.take((block * stretch.reach_px.size).astype(int), mode="clip") / region.squash
        during = (spans[1] - thrown > stretch.begin) & (spans[0] - thrown < stretch.end)
        chosen = np.flatnonzero(during & solid & (np.abs(seen[:, V]) < reach))
        if (nodes := make_nodes(branches, chosen, view)).branch.size:
            stretches.append(stretch)
            views.append(view)
            pinned.append(places_of(pins, stretch, region, branches, view))
            ways.append(with_crests(nodes, pinned[-1], count))
            count += len(pinned[-1].points)
    lap("large paths")
    graphs = make_graphs(tracing.backend, ways, views, region.support_on_device) if ways else []
    lap("large waves")
    paths, curves = _search(graphs, pinned, views, branches, count, region) if graphs else ([], [])
    unused = np.ones(count, bool)
    for graph, path in zip(graphs, paths, strict=True):
        unused[graph.nodes.branch[path.node]] = False
    followed = list(map(Followed, stretches, views, curves, (places.gates_px for places in pinned)))
    spare = branches.points[np.repeat(unused[: len(middles)] & solid, np.diff(branches.first))]
    settle_region(followed, spare, region, tracing.lines, table)


def _search(
    graphs: list[Graph], pinned: list[PinnedPoints], views: list[View], branches: Branches, count: int, region: Region
) -> tuple[list[Path], list[Curve]]:
    """Search for paths again and again, until no line misses a clicked point that has no gate yet."""
    gated = set[tuple[int, int]]()
    for _ in range(GATE_ROUNDS):
        paths, curves, before = best_paths(graphs, count, views[0].width_px), [], len(gated)
        for index, (graph, path, places, view) in enumerate(zip(graphs, paths, pinned, views, strict=True)):
            curves.append(draw_path(branches, graph.nodes, path, view, region.support))
            for at in np.flatnonzero(missed_points(curves[-1], places, view)).tolist() if places.points.size else ():
                if (index, at) not in gated:
                    set_gate(graph, branches, places.points[at], places.gates_px[at], view)
                    gated.add((index, at))
        if len(gated) == before:
            break
    for curve, places, view in zip(curves, pinned, views, strict=True):
        if places.points.size:
            bend_crests(curve, places, view)
    return paths, curves
