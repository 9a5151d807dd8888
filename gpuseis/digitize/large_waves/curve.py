"""A path through the skeleton as a height for each column, with what speaks for and against it."""

from typing import NamedTuple

import numpy as np

from gpuseis.backend.cache import cached_jit
from gpuseis.digitize.large_waves.branches import Branches
from gpuseis.digitize.large_waves.nodes import BACKWARDS, PERIODS, SLOPE, TIP, Nodes, V, View, X, straightened
from gpuseis.digitize.large_waves.paths import Path
from gpuseis.digitize.large_waves.picture import BARE, HIDDEN
from gpuseis.digitize.large_waves.steps import End, end_of, hermite, paper_cost, support_at
from gpuseis.digitize.smoothing import smooth, wave_penalty
from gpuseis.series import runs_of

CUTOFF = 3.5  # radians a width, beyond which the curve is smoothed
LINK_WEIGHT = 0.1  # of a height that is only interpolated, against one that is read
SLOPE_PENALTY = 0.03  # by which a height's weight falls with the square of its slope
BULGE_ERROR = 0.3  # of a link, as a share of its bulge
SPAN_ERROR = 0.5  # a further error, as a share of the amplitude times the square of the half cycles that it spans
CREST_REACH = 2.5  # times a link's expected bulge, within which its crest is sought
CREST_INSET = 0.75  # widths by which the crest lies inside the edge that is found
SEEN_CREST = 0.4  # the share of a link's error that is left when its crest was found
HEIGHT, WEIGHT, ERROR, LINK_COST, WAVENUMBER = range(5)


class Curve(NamedTuple):
    """A line's height at each of the region's columns; NaN where the line is lost."""

    v: np.ndarray  # squashed, from the baseline
    error: np.ndarray  # likely, where no ink gives it
    link_cost: np.ndarray
    wavenumber: np.ndarray


def draw_path(branches: Branches, nodes: Nodes, path: Path, view: View, support: np.ndarray) -> Curve:
    table = _laid(branches, nodes, path, view, support)
    followed, stencil = np.isfinite(table[HEIGHT]), wave_penalty(0.0, min(CUTOFF / view.width_px, 2.0))
    for begin, end in runs_of(followed):
        table[HEIGHT, begin:end] = smooth(table[HEIGHT, begin:end], table[WEIGHT, begin:end], stencil)
    return Curve(table[HEIGHT], table[ERROR], table[LINK_COST], table[WAVENUMBER])


@cached_jit(nogil=True)
def _laid(branches: Branches, nodes: Nodes, path: Path, view: View, support: np.ndarray) -> np.ndarray:
    size = view.baseline.size
    table = np.zeros((WAVENUMBER + 1, size))
    table[HEIGHT] = np.nan
    for step, node in enumerate(path.node):
        head, tail, branch = end_of(nodes.head, node), end_of(nodes.tail, node), nodes.branch[node]
        k = 2 * np.pi / (PERIODS[path.period[step]] * view.width_px)
        if np.isfinite(path.entry_cost[step]):
            before = end_of(nodes.tail, path.node[step - 1])
            length, (_, middle, slope) = head[X] - before[X], hermite(before, head, 0.5)
            error = BULGE_ERROR * abs(middle - (head[V] + before[V]) / 2)
            error += SPAN_ERROR * np.hypot(middle, slope / k) * min(k * length / np.pi, 1.5) ** 2
            lift, seen = _crest_lift(before, head, view, support)
            error *= SEEN_CREST if seen else 1.0
            for x in range(max(int(before[X]) + 1, 0), min(int(head[X]) + 1, size)):
                t = (x - before[X]) / length
                table[HEIGHT, x], table[WEIGHT, x] = hermite(before, head, t)[1] + lift * 4 * t * (1 - t), LINK_WEIGHT
                table[ERROR, x], table[WAVENUMBER, x] = error * 4 * t * (1 - t), k
            at = min(max(int(head[X]), 0), size - 1)
            table[LINK_COST, at] = max(table[LINK_COST, at], path.entry_cost[step])
        if nodes.way[node] == TIP:
            at = min(max(int(head[X] + 0.5), 0), size - 1)
            table[HEIGHT, at], table[WEIGHT, at], table[WAVENUMBER, at] = head[V], 3.0, k
            continue
        points = straightened(branches.points[branches.first[branch] : branches.first[branch + 1]], view)
        points = points[::-1].copy() if nodes.way[node] == BACKWARDS else points
        point = 0
        for x in range(max(int(head[X]) + 1, 0), min(int(tail[X]) + 1, size)):
            while points[point + 1, X] < x:
                point += 1
            slope = (points[point + 1, V] - points[point, V]) / max(points[point + 1, X] - points[point, X], 1e-3)
            table[HEIGHT, x] = points[point + 1, V] - slope * (points[point + 1, X] - x)
            table[WEIGHT, x], table[WAVENUMBER, x] = max(1 / (1 + SLOPE_PENALTY * slope**2), LINK_WEIGHT), k
    return table


@cached_jit(nogil=True)
def _crest_lift(tail: End, head: End, view: View, support: np.ndarray) -> tuple[float, bool]:
    """How far to lift a link's crest, which slopes give poorly: to its ink, or to the line that hides it."""
    if tail[SLOPE] * head[SLOPE] > -1:
        return 0.0, False
    side, t = np.sign(tail[SLOPE]), 0.5
    x, v, _ = hermite(tail, head, t)
    for step in range(2, 19):
        at, height, _ = hermite(tail, head, step / 20)
        if side * height > side * v:
            x, v, t = at, height, step / 20
    base = side * max(side * tail[V], side * head[V])
    reach = int(CREST_REACH * abs(v - base) + 3 * view.width_px)
    edge, last = -1, BARE
    for step in range(reach):  # outwards from the legs, which may be apart, to the end of what lies over them
        found = support_at(support, view.baseline, view.shear, view.arc, x, base + side * step)
        if found != BARE:
            edge, last = step, found
        elif edge >= 0 and step - edge > view.width_px / 2:
            break
    if edge < 0 or edge == reach - 1:
        return 0.0, False
    furthest = base + side * max(edge - CREST_INSET * view.width_px, 0.0)
    if last == HIDDEN and side * v < side * furthest and side * (furthest - v) < 2 * view.width_px:
        return 0.0, True
    return (furthest - v) / max(4 * t * (1 - t), 0.5), True


@cached_jit(nogil=True)
def on_paper(v: np.ndarray, support: np.ndarray, view: View, owner: np.ndarray, line: int) -> np.ndarray:
    """Redraw a curve. For each column: the cost of the bare paper under it, and its length on ink, in widths.

    Ink that has another `owner` counts for nothing.
    """
    found, (baseline, shear, arc, width_px, _) = np.zeros((2, v.size)), view
    for x in range(v.size - 1):
        slope = v[x + 1] - v[x]
        if not np.isnan(slope):
            steps = int(abs(slope) / 2) + 1
            length = np.sqrt(1 + slope * slope) / steps / width_px
            for step in range(steps):
                t = (step + 0.5) / steps
                cost = paper_cost(support_at(support, baseline, shear, arc, x + t, v[x] + t * slope), slope)
                found[0, x] += cost * length
                whose = support_at(owner, baseline, shear, arc, x + t, v[x] + t * slope)
                found[1, x] += (cost == 0 and whose in (0, line)) * length
    return found
