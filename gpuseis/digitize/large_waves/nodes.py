"""The ways in which one row may have drawn a region's branches, and what each is worth to it.

A shaken line is taken for an oscillator about its baseline, whose wavenumber is one of a few and may change. Costs
are roughly negative log-likelihoods with heavy tails. On a flank it is the column that is unsure, not the height, so
errors of height and slope grow with the slope. Heights here are squashed, and counted from the row's baseline.
"""

from typing import NamedTuple

import numpy as np

from gpuseis.backend.cache import cached_jit
from gpuseis.digitize.large_waves.branches import Branches

PERIODS = 3.0 * 1.6 ** np.arange(7)  # in widths: from the shortest that a stroke can show to a calibration pulse
X, V, SLOPE, SLOPE_ERROR, DARK = range(5)  # what is known of a node's end
FORWARDS, BACKWARDS, TIP = range(3)  # how a node uses its branch; a tip is the free end of a crest that is filled in
END_LENGTH = 1.5  # widths of the stroke, over which an end's direction is taken
STEEP_END_LENGTH = 4.0  # the same on a flank, which is straight for longer
PLACE_ERROR = 0.08  # of a point, sideways, in widths
ANGLE_ERROR = 0.012  # of a direction, in radians, beyond what its points give
RIPPLE_SLOPE = 0.3  # what smaller waves and time marks add to a slope
MAX_SLOPE = 60.0  # which stands for an upright flank
UPRIGHT = 0.15  # widths; a branch whose ends are closer along the line than this may run either way
MAX_TIP = 12.0  # the longest filled-in crest, in widths
ALONG_REWARD = 1.6  # for each width along the line that a path explains
INK_REWARD = 0.35  # for each width of ink that it explains
TIP_REWARD = 1.5  # for a crest whose flanks have run together
NODE_REWARD = 0.8  # for any branch, however short
BASELINE_AMPLITUDES = 0.6  # share of its amplitude by which the level that a branch bends towards may miss the baseline
BASELINE_SPACINGS = 0.2  # a further allowance
BASELINE_COST = 0.5  # of missing it by that much


class Nodes(NamedTuple):
    """Ordered by the middle of their columns."""

    branch: np.ndarray
    way: np.ndarray
    head: np.ndarray  # (nodes, 5)
    tail: np.ndarray
    worth: np.ndarray  # (nodes, periods)


class View(NamedTuple):
    """How one row sees the picture."""

    baseline: np.ndarray  # at each of its columns
    shear: float  # columns by which a point is thrown along the line for each unit of height
    arc: float  # and for each such unit squared
    width_px: float
    spacing: float


@cached_jit(nogil=True, inline="always")
def _baseline_at(view: View, x: float) -> float:
    return view.baseline[min(max(int(x), 0), view.baseline.size - 1)]


@cached_jit(nogil=True, inline="always")
def _thrown(view: View, v: float) -> float:
    return -view.shear * v + view.arc * v * v


@cached_jit(nogil=True)
def straightened(points: np.ndarray, view: View) -> np.ndarray:
    """The points as a pen with no arc would have drawn them, about a baseline of 0."""
    out = np.empty_like(points)
    for i in range(len(points)):
        out[i, V] = points[i, V] - _baseline_at(view, points[i, X])
        out[i, X] = points[i, X] - _thrown(view, out[i, V])
    return out


@cached_jit(nogil=True, fastmath=True)
def _end(points: np.ndarray, dark: np.ndarray, sign: int, width_px: float, out: np.ndarray) -> None:
    """Measure the end at the first of these points, which run onwards in time if `sign` is 1."""
    size = min(len(points), max(int(END_LENGTH * width_px), 4))
    longer = min(len(points), int(STEEP_END_LENGTH * width_px))
    rise_px, run_px = abs(points[longer - 1, V] - points[0, V]), abs(points[longer - 1, X] - points[0, X])
    if rise_px > max(0.8 * (longer - 1), 4 * run_px):
        size = longer
    dx = dv = squares = 0.0
    for i in range(size):
        weight = i - (size - 1) / 2
        dx, dv, squares = dx + weight * points[i, X], dv + weight * points[i, V], squares + weight * weight
    dx, dv = sign * dx / squares, sign * dv / squares
    angle_error = ANGLE_ERROR + 2 * PLACE_ERROR * width_px / size
    slope = dv / max(dx, abs(dv) * max(1 / MAX_SLOPE, angle_error / 2), 1e-6)
    error = RIPPLE_SLOPE + min(angle_error * (1 + slope * slope), 0.2 + 0.7 * abs(slope))
    out[X], out[V], out[SLOPE], out[SLOPE_ERROR] = points[0, X], points[0, V], slope, error
    out[DARK] = np.log(dark[:size].mean() + 1)


@cached_jit(nogil=True, fastmath=True)
def _worth(points: np.ndarray, head: np.ndarray, tail: np.ndarray, view: View, out: np.ndarray) -> None:
    span, width_px = max(tail[X] - head[X], 0.3), view.width_px
    total = squares = weights = back = 0.0
    for i in range(1, len(points)):
        step = points[i, X] - points[i - 1, X]
        weight = max(step, 0.0) + 0.02
        total, squares, weights = total + weight * points[i, V], squares + weight * points[i, V] ** 2, weights + weight
        back += max(-step - 0.15, 0.0)
    slope2 = min((len(points) / span) ** 2, head[SLOPE] ** 2 + tail[SLOPE] ** 2 + 2) / 2
    noise = np.hypot(head[SLOPE_ERROR], tail[SLOPE_ERROR])
    reward = NODE_REWARD + (ALONG_REWARD * span + INK_REWARD * len(points) - 4 * back) / width_px
    off_centre = 0.3 * np.log1p((total / weights / view.spacing) ** 2)
    for period in range(PERIODS.size):
        k = 2 * np.pi / (PERIODS[period] * width_px)
        branch_baseline = total / weights + (tail[SLOPE] - head[SLOPE]) / (k * k * span)
        amplitude = np.sqrt(squares / weights + slope2 / (k * k))
        spread2 = (BASELINE_AMPLITUDES * amplitude) ** 2 / (1 + (k * span / 3) ** 2) + (
            BASELINE_SPACINGS * view.spacing
        ) ** 2
        spread2 += (noise / (k * k * span)) ** 2
        away = np.log(1 + branch_baseline**2 / spread2) + off_centre
        out[period] = reward - BASELINE_COST * away * (1 + span / width_px)


@cached_jit(nogil=True)
def make_nodes(branches: Branches, chosen: np.ndarray, view: View) -> Nodes:
    max_nodes, width_px, count = 3 * chosen.size, view.width_px, 0
    branch, way = np.empty(max_nodes, np.int64), np.empty(max_nodes, np.int64)
    head, tail, worth = np.empty((max_nodes, 5)), np.empty((max_nodes, 5)), np.empty((max_nodes, PERIODS.size))
    for index in chosen:
        part = slice(branches.first[index], branches.first[index + 1])
        points, dark = straightened(branches.points[part], view), branches.dark[part]
        reversed_points, reversed_dark = points[::-1].copy(), dark[::-1].copy()
        for direction in (FORWARDS, BACKWARDS):
            if (points[-1, X] - points[0, X]) > -UPRIGHT * width_px:
                _end(points, dark, 1, width_px, head[count])
                _end(reversed_points, reversed_dark, -1, width_px, tail[count])
                _worth(points, head[count], tail[count], view, worth[count])
                branch[count], way[count], count = index, direction, count + 1
            points, dark, reversed_points, reversed_dark = reversed_points, reversed_dark, points, dark
        tips, rise = straightened(branches.tips[index], view), abs(points[-1, V] - points[0, V])
        outer = int(abs(points[-1, V]) > abs(points[0, V]))
        if (
            len(points) < MAX_TIP * width_px
            and rise > abs(points[-1, X] - points[0, X])
            and np.isfinite(tips[outer, X])
        ):
            head[count, X], head[count, V] = points[:, X].mean(), tips[outer, V]
            head[count, SLOPE], head[count, SLOPE_ERROR], head[count, DARK] = 0.0, 1.0, np.nan
            tail[count], worth[count] = head[count], TIP_REWARD + INK_REWARD * len(points) / width_px
            branch[count], way[count], count = index, TIP, count + 1
    order = np.argsort(head[:count, X] + tail[:count, X])
    return Nodes(branch[order], way[order], head[order], tail[order], worth[order])
