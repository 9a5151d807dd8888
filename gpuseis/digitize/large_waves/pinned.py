"""Make a line with large waves pass through the points that a person has put on it.

A point that the line passes already changes nothing. One that it misses becomes a gate across the line: a path earns a
reward for crossing it, and loses that again as far as it crosses away from the point. So a point on a crossing still
leaves the choice among the strokes there to the search.
"""

from typing import NamedTuple

import numpy as np

from gpuseis.digitize.large_waves.branches import Branches
from gpuseis.digitize.large_waves.curve import Curve
from gpuseis.digitize.large_waves.nodes import DARK, PERIODS, SLOPE, SLOPE_ERROR, TIP, Nodes, V, View, X, straightened
from gpuseis.digitize.large_waves.picture import LineSpan, Region
from gpuseis.digitize.large_waves.steps import Graph
from gpuseis.digitize.lines.links import cubic_at
from gpuseis.digitize.lines.pins import Pin, distance
from gpuseis.series import runs_of

ON_CURVE = 1.0  # widths of the stroke, within which a clicked point is on a curve
FAR = 5.0  # widths at which the whole reward for passing it is lost
REWARD = 60.0  # more than it costs to lose the line on both sides
LINK_POINTS = 17  # at which a link is tried for its distance from the point
CREST_ASIDE = 2.0  # widths along the line, within which a crest is raised or lowered to a point
BENT_FLANK = 3.0  # times that change: how much of the flank below it moves too
MIN_CREST = 0.6  # widths: where flanks are closer, or their tip is nearer, a point between them may be meant for one


class PinnedPoints(NamedTuple):
    """One stretch's points, as its row sees them."""

    points: np.ndarray
    gates_px: np.ndarray  # the column at which to test a path: that of the branch under the point, if there is one
    on_branch: np.ndarray


def places_of(pins: list[Pin], stretch: LineSpan, region: Region, branches: Branches, view: View) -> PinnedPoints:
    held = [(pin.x_px - region.left_px, region.squashed(np.array(pin.y_px))) for pin in pins if stretch.holds(pin)]
    if not held:
        return PinnedPoints(np.zeros((0, 2)), np.zeros(0), np.zeros(0, bool))
    points = np.array(held, branches.points.dtype)
    nearest = branches.points[[np.linalg.norm(branches.points - point, axis=1).argmin() for point in points]]
    on_branch = np.linalg.norm(nearest - points, axis=1) < ON_CURVE * view.width_px
    gates = straightened(np.where(on_branch[:, None], nearest, points), view)
    return PinnedPoints(straightened(points, view), gates[:, X], on_branch)


def with_crests(nodes: Nodes, places: PinnedPoints, first_branch: int) -> Nodes:
    """Add a node for each clicked point that is on no branch, as it may be a crest that another line hides."""
    if not (count := np.count_nonzero(~places.on_branch)):
        return nodes
    ends = np.zeros((count, DARK + 1))
    ends[:, [X, V]], ends[:, SLOPE_ERROR], ends[:, DARK] = places.points[~places.on_branch], 1.0, np.nan
    crests = Nodes(first_branch + np.arange(count), np.full(count, TIP), ends, ends, np.zeros((count, PERIODS.size)))
    joined = Nodes(*map(np.concatenate, zip(nodes, crests, strict=True)))
    order = np.argsort(joined.head[:, X] + joined.tail[:, X], kind="stable")
    return Nodes(*(values[order] for values in joined))


def missed_points(curve: Curve, places: PinnedPoints, view: View) -> np.ndarray:
    path = np.column_stack([np.arange(curve.v.size), curve.v])
    return np.array([distance(path, point) > ON_CURVE * view.width_px for point in places.points], bool)


def set_gate(graph: Graph, branches: Branches, point: np.ndarray, gate_px: float, view: View) -> None:
    """Reward the nodes and steps that pass a gate near a clicked point. Going back over it returns the reward."""
    nodes, steps, _ = graph
    head_past, tail_past = (1 * (ends[:, X] > gate_px) for ends in (nodes.head, nodes.tail))

    def gain(crossings: np.ndarray, away_px: np.ndarray) -> np.ndarray:
        return REWARD * (crossings - np.interp(away_px / view.width_px, [ON_CURVE, FAR], [0, 1]))

    for node in np.flatnonzero(head_past != tail_past).tolist():
        path = straightened(branches.points[slice(*branches.first[nodes.branch[node] :][:2])], view)
        nodes.worth[node] += gain(tail_past[node] - head_past[node], distance(path, point))
    crossings = (head_past[:, None] - tail_past[steps.source]) * (steps.source >= 0)
    after, slot = np.nonzero(crossings)
    away_px = distance(_links(nodes.tail[steps.source[after, slot]], nodes.head[after]), point)
    steps.cost[after, slot] -= gain(crossings[after, slot], away_px)[:, None]


def _links(tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """Points along the cubics that link each tail to its head."""
    t, tail, head = np.linspace(0, 1, LINK_POINTS), tail.T[..., None], head.T[..., None]
    length, rise = head[X] - tail[X], head[V] - tail[V]
    bows = length * tail[SLOPE] - rise, rise - length * head[SLOPE]
    heights, _ = cubic_at.py_func(tail[V], rise, *bows, t)  # uncompiled, so that it broadcasts
    return np.stack([tail[X] + t * length, heights], axis=-1)


def bend_crests(curve: Curve, places: PinnedPoints, view: View) -> None:
    """Bend each crest to a point clicked beyond it or between its flanks, as the skeleton gives its height poorly."""
    v, rise = curve.v, np.diff(curve.v)
    crests = np.flatnonzero(rise[:-1] * rise[1:] < 0) + 1
    for (x_px, height), missed in zip(places.points.tolist(), missed_points(curve, places, view), strict=True):
        if not (near := crests[np.abs(crests - x_px) < CREST_ASIDE * view.width_px]).size:
            continue
        crest = near[np.abs(v[near] - height).argmin()]
        by, depth = height - v[crest], np.sign(rise[crest - 1]) * (v[crest] - v)
        first, last = _about(depth < abs(by), crest)
        beyond, between = by * rise[crest - 1] > 0, abs(x_px - (first + last) / 2) < (last - first) / 4
        if missed if beyond else between and min(abs(by), last - first) > MIN_CREST * view.width_px:
            share = 1 - depth / (BENT_FLANK * abs(by) + view.width_px)
            crest_count = np.searchsorted(crests, np.arange(v.size)) - np.searchsorted(crests, crest)
            # No further than the next crests.
            first, last = _about((share > 0) & (crest_count >= 0) & (crest_count <= 1), crest)
            bent = slice(first, last + 1)
            share = share[bent] - np.linspace(share[first], share[last], last + 1 - first)
            if share[crest - first] > 0:
                v[bent] += by * np.clip(share / share[crest - first], 0, 1)
                curve.error[bent] = np.minimum(curve.error[bent], view.width_px)


def _about(chosen: np.ndarray, column: int) -> tuple[int, int]:
    """The first and the last of the run of chosen columns that holds this one."""
    return next(((begin, end - 1) for begin, end in runs_of(chosen).tolist() if begin <= column < end), (column,) * 2)
