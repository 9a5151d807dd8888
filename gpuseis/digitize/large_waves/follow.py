"""Follow the lines through regions of crossing traces, on the host, with their steps priced on the device."""

from typing import NamedTuple

import numpy as np

from gpuseis.digitize.laps import lap
from gpuseis.digitize.large_waves.branches import Branches, find_branches
from gpuseis.digitize.large_waves.curve import Curve, draw_path
from gpuseis.digitize.large_waves.nodes import Nodes, V, View, X, make_nodes, straightened
from gpuseis.digitize.large_waves.paths import Path, best_paths
from gpuseis.digitize.large_waves.picture import LineSpan, Region
from gpuseis.digitize.large_waves.pinned import (
    PinnedPoints,
    bend_crests,
    missed_points,
    places_of,
    set_gate,
    with_crests,
)
from gpuseis.digitize.large_waves.settle import Followed, settle_region
from gpuseis.digitize.large_waves.steps import Graph, Steps, make_graphs, price_steps
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.lines.pins import Pin
from gpuseis.digitize.lines.tracing import WaveTable
from gpuseis.series import quantile

MIN_INK = 0.25  # widths of dark stroke; a branch with less ink is grain or a scanner's streak
DARK_QUANTILE = 0.9  # of the branches' darkness, that stands for a dark stroke
GATE_ROUNDS = 4  # a path that is turned through one point may come to miss another


class _Search(NamedTuple):
    """The search in one region. Each list has an entry for each stretch of line that has branches within reach."""

    region: Region
    branches: Branches
    solid: np.ndarray  # for each branch: whether it has enough ink to be a line's
    branch_count: int  # with the crests that a person has added
    stretches: list[LineSpan]
    views: list[View]
    ways: list[Nodes]
    pinned: list[PinnedPoints]
    steps: Steps  # on the device


def follow_regions(
    regions: list[Region], tracing: Tracing, table: WaveTable, throws: tuple[float, float], pins: list[Pin]
) -> None:
    """Follow the large waves into `tracing` and `table`, which are the host's working copies.

    A GPU prices each region's steps while the host prepares the next.
    """
    searches = [search for region in regions if (search := _prepared(region, tracing, throws, pins))]
    fetched = tracing.backend.fetch(*(array for search in searches for array in search.steps)) if searches else []
    for search, steps in zip(searches, map(Steps, fetched[::2], fetched[1::2]), strict=True):
        paths, curves = _paths_through_pins(search, make_graphs(search.ways, steps))
        unused = np.ones(search.branch_count, bool)
        for nodes, path in zip(search.ways, paths, strict=True):
            unused[nodes.branch[path.node]] = False
        gates_px = (places.gates_px for places in search.pinned)
        is_spare = np.repeat(unused[: search.solid.size] & search.solid, np.diff(search.branches.first))
        followed = list(map(Followed, search.stretches, search.views, curves, gates_px))
        settle_region(followed, search.branches.points[is_spare], search.region, tracing.lines, table)


def _prepared(region: Region, tracing: Tracing, throws: tuple[float, float], pins: list[Pin]) -> _Search | None:
    """The branches of a region and each line's nodes among them; None if no line has any."""
    width_px, squash = tracing.skeleton.width_px, region.squash
    branches = find_branches(region.skeleton, region.ridge, width_px)
    if branches.first.size < 2:
        return None
    columns = region.left_px + np.arange(len(region.ridge))
    sizes = throws[0] * squash, throws[1] * squash**2, width_px, tracing.rows.line_spacing_px / squash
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
    if not ways:
        return None
    steps = price_steps(tracing.backend, ways, views, region.support_on_device)
    lap("large waves")
    return _Search(region, branches, solid, count, stretches, views, ways, pinned=pinned, steps=steps)


def _paths_through_pins(search: _Search, graphs: list[Graph]) -> tuple[list[Path], list[Curve]]:
    """Search for paths again and again, until no line misses a clicked point that has no gate yet."""
    branches, views, pinned, gated = search.branches, search.views, search.pinned, set[tuple[int, int]]()
    for _ in range(GATE_ROUNDS):
        paths, curves, before = best_paths(graphs, search.branch_count, views[0].width_px), [], len(gated)
        for index, (graph, path, places, view) in enumerate(zip(graphs, paths, pinned, views, strict=True)):
            curves.append(draw_path(branches, graph.nodes, path, view, search.region.support))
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
