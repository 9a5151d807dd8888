"""What each step from one node to the next costs: by its rise, by its turn, and by the paper that it lies on."""

import math
from typing import NamedTuple

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.kernel import F, each, inlined, kernel
from gpuseis.digitize.large_waves.nodes import (
    ALONG_REWARD,
    DARK,
    END_LENGTH,
    INK_REWARD,
    PERIODS,
    PLACE_ERROR,
    RIPPLE_SLOPE,
    SLOPE,
    SLOPE_ERROR,
    Nodes,
    V,
    View,
    X,
)
from gpuseis.digitize.large_waves.picture import BARE, HIDDEN, INKED
from gpuseis.digitize.lines.links import FREEDOM, KEPT, MAX_COST, cubic_at, dearest_slot

End = tuple[float, float, float, float, float]
REACH_WIDTHS = 14.0  # the longest link, which passes a flank that has vanished
BACK_REACH_WIDTHS = 0.3  # by which a link may run backwards, as the places of its ends are unsure
RIPPLE = 0.25  # what smaller waves and time marks add to a height, in widths of the stroke
SHAPE_ERROR = 0.12  # of a link's rise, as a share of what its steeper end would give
BEND_SPREAD = 0.55  # of a wave's curvature about that of a sine, as a share of its largest
MAX_SIGMAS = 5.0  # by which a link's rise may miss, before it is not priced
POWER = int(FREEDOM + 1)  # in the density of that law
BARE_COST = 2.0  # for each width of bare paper under a link
HIDDEN_COST = 0.1  # for each width where another line hides it
VANISHING_SLOPE = 5.0  # at which a light beam's flank is half visible
MIN_VISIBLE = 0.06  # so that bare paper under an upright flank still says a little
DARK_COST = 0.6  # for each squared logarithm by which the darkness changes
FORGONE = 0.3  # of the reward for the line that a link passes over, by which near ones are kept before far ones
SAMPLE_PX = 4.0  # between the points at which a link is held against the paper
VIEW, FIRST, LATEST = range(3)  # of a node: its row's view, that row's first node, and the last tail that it may follow


class Steps(NamedTuple):
    """For each node, those that may come before it; -1 where there are fewer."""

    source: np.ndarray
    cost: np.ndarray  # (nodes, KEPT, periods)


class Graph(NamedTuple):
    nodes: Nodes
    steps: Steps
    by_end: np.ndarray  # the nodes in order of their last column


class _Joined(NamedTuple):
    """The nodes of all a region's rows."""

    heads: np.ndarray
    branch: np.ndarray
    places: np.ndarray
    tails: np.ndarray  # each row's in order of their columns
    by_end: np.ndarray  # whose those are, counted within the row


@inlined
def end_of(ends: np.ndarray, node: int) -> End:
    return ends[node, X], ends[node, V], ends[node, SLOPE], ends[node, SLOPE_ERROR], ends[node, DARK]


@inlined
def hermite(tail: End, head: End, t: float) -> tuple[float, float, float]:
    """The column, the height and the slope at a share of the way along a link."""
    length, rise = max(head[X] - tail[X], 0.05), head[V] - tail[V]
    bow_0, bow_1 = length * tail[SLOPE] - rise, rise - length * head[SLOPE]
    if tail[SLOPE] * rise > 0 and head[SLOPE] * rise > 0:  # along one flank, noise in the slopes must not turn it back
        bow_0, bow_1 = min(max(bow_0, -abs(rise)), abs(rise)), min(max(bow_1, -abs(rise)), abs(rise))
    v, derivative = cubic_at(tail[V], rise, bow_0, bow_1, t)
    return tail[X] + t * (head[X] - tail[X]), v, derivative / length


@inlined
def support_at(support: np.ndarray, baseline: np.ndarray, shear: float, arc: float, x: float, v: float) -> int:
    """What the picture shows under a point of a line; HIDDEN if that is off the sheet."""
    i = int(x + (arc * v - shear) * v + 1.5) - 1
    j = int(v + baseline[min(max(i, 0), baseline.size - 1)] + 1.5) - 1
    return int(support[i, j]) if 0 <= i < support.shape[0] and 0 <= j < support.shape[1] else HIDDEN


@inlined
def paper_cost(found: int, slope: float) -> float:
    """The cost of what a line lies on, for each width of its length."""
    visible = max(1 / (1 + (slope / VANISHING_SLOPE) ** 2), MIN_VISIBLE)
    return BARE_COST * visible if found == BARE else HIDDEN_COST * visible if found == HIDDEN else 0.0


@inlined
def _arc_px(tail: End, head: End) -> float:
    length = max(head[X] - tail[X], 0.05)
    return length + abs(head[V] - tail[V]) + length * abs(head[SLOPE] - tail[SLOPE]) / 4


@inlined
def _rise_cost(tail: End, head: End, width_px: float) -> float:
    length, rise, slope = head[X] - tail[X], head[V] - tail[V], (head[SLOPE] + tail[SLOPE]) / 2
    steepest = max(abs(head[SLOPE]), abs(tail[SLOPE]))
    noise2 = width_px**2 * (RIPPLE**2 + 2 * (PLACE_ERROR * slope) ** 2)
    spread2 = length**2 * ((head[SLOPE_ERROR] ** 2 + tail[SLOPE_ERROR] ** 2) / 4 + (SHAPE_ERROR * steepest) ** 2)
    residual2 = (rise - length * slope) ** 2 / (noise2 + spread2)
    if head[SLOPE] * tail[SLOPE] > 4 and rise * slope < 0:  # it would have to go back over its own flank
        residual2 += (rise / width_px) ** 2
    if residual2 > MAX_SIGMAS**2:
        return 2 * MAX_COST
    return (FREEDOM + 1) / 2 * math.log(F(1 + residual2 / FREEDOM)) + 0.4 * math.log(F(1 + spread2 / noise2))


@inlined
def _turn_cost(tail: End, head: End, width_px: float, period: float) -> float:
    turn, slope2 = head[SLOPE] - tail[SLOPE], (head[SLOPE] ** 2 + tail[SLOPE] ** 2) / 2
    length = max(head[X] - tail[X], 0.0) + END_LENGTH * width_px / (3 + abs(head[SLOPE] + tail[SLOPE]))
    k, height = 2 * np.pi / (period * width_px), (head[V] + tail[V]) / 2 - length * turn / 12
    too_long = (k * length / np.pi) ** 4
    if too_long > MAX_COST:
        return too_long
    noise2 = head[SLOPE_ERROR] ** 2 + tail[SLOPE_ERROR] ** 2
    if head[SLOPE] * tail[SLOPE] < 0:  # an error can make a flank steeper or flatter, but hardly turn it over
        noise2 = min(noise2, 2 * RIPPLE_SLOPE**2 + 0.1 * slope2)
    spread2 = (BEND_SPREAD * k * length) ** 2 * ((k * height) ** 2 + slope2)
    unlikely = 1 + (turn + k * k * height * length) ** 2 / (noise2 + spread2) / FREEDOM
    return math.log(F(unlikely**POWER * (1 + spread2 / (noise2 + 0.1 * slope2)))) / 2 + too_long


def price_steps(backend: Backend, ways: list[Nodes], views: list[View], support: DeviceArray) -> Steps:
    """Price the steps between the nodes of each row of a region, in one launch. They are left on the device."""
    orders, firsts = [np.argsort(way.tail[:, X]) for way in ways], np.cumsum([0] + [way.branch.size for way in ways])
    parts, view = [], views[0]._replace(baseline=np.array([view.baseline for view in views]))
    for index, (nodes, order) in enumerate(zip(ways, orders, strict=True)):
        latest = np.searchsorted(nodes.tail[order, X], nodes.head[:, X] + BACK_REACH_WIDTHS * view.width_px) - 1
        places = np.column_stack([0 * latest + index, 0 * latest + firsts[index], latest + firsts[index]])
        parts.append((nodes.head, nodes.branch, places, nodes.tail[order], order))
    joined, xp, shape = _Joined(*map(np.concatenate, zip(*parts, strict=True))), backend.xp, (int(firsts[-1]), KEPT)
    steps = Steps(xp.full(shape, -1, np.int32), xp.full((*shape, PERIODS.size), np.inf, np.float32))
    backend.launch(_price_steps, joined, support, view, PERIODS, xp.empty((shape[0], 2, KEPT)), steps)
    return steps


def make_graphs(ways: list[Nodes], steps: Steps) -> list[Graph]:
    """Give each row its part of the `steps`, once those are on the host."""
    sources, costs = (np.split(array, np.cumsum([way.branch.size for way in ways[:-1]], dtype=int)) for array in steps)
    return list(map(Graph, ways, map(Steps, sources, costs), (np.argsort(way.tail[:, X]) for way in ways)))


@inlined
def _choose(
    joined: _Joined, node: int, width_px: float, source: np.ndarray, cost: np.ndarray, rank: np.ndarray
) -> None:
    """The likeliest tails to come before a node, by their rise and darkness alone; and that cost."""
    head, first, dearest = end_of(joined.heads, node), joined.places[node, FIRST], 0
    for slot in range(KEPT):
        rank[slot] = MAX_COST
    for at in range(joined.places[node, LATEST], first - 1, -1):
        tail, before = end_of(joined.tails, at), first + joined.by_end[at]
        along = FORGONE * ALONG_REWARD * (head[X] - tail[X]) / width_px
        if head[X] - tail[X] > REACH_WIDTHS * width_px or along > rank[dearest]:
            break
        forgone = along + FORGONE * INK_REWARD * _arc_px(tail, head) / width_px
        if forgone > rank[dearest] or before >= node or joined.branch[before] == joined.branch[node]:
            continue
        fading = 0.0 if math.isnan(head[DARK] - tail[DARK]) else head[DARK] - tail[DARK]
        total = _rise_cost(tail, head, width_px) + DARK_COST * fading**2
        if total + forgone < rank[dearest]:
            source[dearest], cost[dearest], rank[dearest] = at, total, total + forgone
            dearest = dearest_slot(rank, dearest)


@kernel
def _price_steps(
    joined: _Joined, support: np.ndarray, view: View, periods: np.ndarray, work: np.ndarray, out: Steps
) -> None:
    baseline_table, shear, arc, width_px, _ = view
    for node in each(len(work)):
        source, head, baseline = out.source[node], end_of(joined.heads, node), baseline_table[joined.places[node, VIEW]]
        _choose(joined, node, width_px, source, work[node, 0], work[node, 1])
        for slot in range(KEPT):
            if source[slot] < 0:
                break
            tail, total = end_of(joined.tails, source[slot]), work[node, 0, slot]
            samples = int(_arc_px(tail, head) / SAMPLE_PX) + 2
            along = max(head[X] - tail[X], 0.05) / samples / width_px
            for sample in range(samples):
                x, v, slope = hermite(tail, head, (sample + 0.5) / samples)
                found = support_at(support, baseline, shear, arc, x, v)
                if found != INKED:
                    total += paper_cost(found, slope) * math.sqrt(1 + slope**2) * along
                if total > MAX_COST:
                    break
            source[slot] = joined.by_end[source[slot]] if total <= MAX_COST else -1
            for period in range(periods.size if total <= MAX_COST else 0):
                out.cost[node, slot, period] = total + _turn_cost(tail, head, width_px, periods[period])
