"""The sub-pixel centre line of each piece, from the edges that the grey levels give: what the fit starts from.

The middle of a run under-reads amplitude, because a thick stroke fills in its own peaks. The outside of a bend is
never filled in, so there the centre is where a disc of the stroke's width touches the outer edge.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.kernel import F, each, inlined, kernel
from gpuseis.digitize.ink.runs import Runs

# Blur thins the tip of a sharp bend. For a Gaussian spot, the half-darkness edge comes in by about this share of the
# stroke's half width, for each unit of curvature times half width.
TAPER = 0.17
MAX_TAPER = 0.6  # the limit of that share
CHORD = 0.8  # a flank is fainter, and so narrower, than a level stroke
LEVEL_SLOPE = 0.4  # a piece's radius is measured where its slope is under this
LEVEL_BEND = 0.2  # and its curvature times the radius is under this
USUAL_COLUMNS = 6.0  # the weight of the sheet's usual radius against those columns
SLOPE_SWELLS = 0.45  # share of its squared slope by which a run is taller than the stroke
DISC = 0.95  # of the radius: its very rim is too steep to touch reliably
MIN_BEND = 0.02  # curvature times radius, from which the outer edge begins to take over from the run's middle
BEND_TO_PULL = 1.5  # how fast it takes over, for each unit of that product
SLOPE_EASES = 0.25  # share of the squared slope by which it does so more slowly on a flank
MIN_POINTS = 5  # to measure a bend
X, Y, SLOPE, BEND, DARKNESS, LENGTH = range(6)  # what is known of a piece's end
TOP, BOTTOM, DISC_HEIGHT = range(3)


class Pieces(NamedTuple):
    """Stretches of a single stroke, ordered by their first column. Piece i has points first[i] to first[i + 1]."""

    first: DeviceArray
    run: DeviceArray  # of each point
    x_px: DeviceArray
    y_px: DeviceArray  # the centre line
    slope: DeviceArray
    curvature: DeviceArray


class PieceEnds(NamedTuple):
    """What the search for paths knows of each piece."""

    head: np.ndarray  # (pieces, LENGTH + 1)
    tail: np.ndarray
    mean: np.ndarray  # (pieces, 3): of its height, its curvature, and the square of that


def centre_lines(
    backend: Backend,
    runs: Runs,
    order: DeviceArray,
    begin: np.ndarray,
    length: np.ndarray,
    size_px: tuple[float, float],
) -> tuple[Pieces, PieceEnds]:
    """The centre lines of the pieces that begin at these places in the `order` of the runs, all still on the device."""
    xp, first = backend.xp, np.append(0, np.cumsum(length)).astype(np.int32)
    points, count = int(first[-1]), begin.size
    pieces = Pieces(backend.upload(first), *xp.empty((2, points), np.int32), *xp.empty((3, points), np.float32))
    ends = PieceEnds(xp.empty((count, LENGTH + 1)), xp.empty((count, LENGTH + 1)), xp.empty((count, 3)))
    work = xp.empty((DISC_HEIGHT + 1, points), np.float32)
    backend.launch(_centre, runs, order, begin, size_px, backend.at_once(count) == 1, work, pieces, ends)
    return pieces, ends


@inlined
def _differentiate(y: np.ndarray, reach: int, slope: np.ndarray, curvature: np.ndarray) -> None:
    """Derivatives of the parabola through three points `reach` apart; near the ends, of the nearest such parabola."""
    reach = min(reach, (y.size - 1) // 2)
    if reach == 0:
        slope[0] = slope[1] = y[1] - y[0]
        curvature[0] = curvature[1] = 0
        return
    last, to_slope, to_bend = y.size - 1 - reach, F(0.5 / reach), F((y.size >= MIN_POINTS) / reach**2)
    for i in range(reach, last + 1):
        back, ahead = y[i - reach] - y[i], y[i + reach] - y[i]
        slope[i], curvature[i] = (ahead - back) * to_slope, (ahead + back) * to_bend
    for k in range(1, reach + 1):
        slope[reach - k], curvature[reach - k] = slope[reach] - curvature[reach] * k, curvature[reach]
        slope[last + k], curvature[last + k] = slope[last] + curvature[last] * k, curvature[last]


@inlined
def _piece_radius(top: np.ndarray, bottom: np.ndarray, slope: np.ndarray, bend: np.ndarray, usual_px: F) -> F:
    """Half this piece's width where it is straight and level, since lamps and pens vary over a sheet."""
    total, weights = F(USUAL_COLUMNS) * usual_px, F(USUAL_COLUMNS)
    for i in range(slope.size):
        level = F((abs(slope[i]) < F(LEVEL_SLOPE)) & (abs(bend[i]) * usual_px < F(LEVEL_BEND)))
        total += level * F(0.5) * (bottom[i] - top[i]) * (F(1) - F(SLOPE_SWELLS) * slope[i] * slope[i])
        weights += level
    return min(total / weights, F(2) * usual_px)


@inlined
def _touch_discs(top: np.ndarray, bottom: np.ndarray, bend: np.ndarray, radius: F, touch: np.ndarray) -> None:
    """How far in from the outer edge of each bend the disc's middle lies, counted towards the inside."""
    for i in range(bend.size):
        upper, lower = top[i], -bottom[i]
        touch[i] = (upper if bend[i] > 0 else lower) + radius
    for k in range(1, int(radius * DISC) + 1):
        rise = math.sqrt(radius * radius - F(k * k))
        for i in range(k, bend.size - k):
            upper, lower = max(top[i - k], top[i + k]), -min(bottom[i - k], bottom[i + k])
            touch[i] = max(touch[i], (upper if bend[i] > 0 else lower) + rise)


@inlined
def _pull_out(y: np.ndarray, slope: np.ndarray, bend: np.ndarray, radius: F, touch: np.ndarray) -> None:
    for i in range(y.size):
        sharp, slope2 = abs(bend[i]) * radius, slope[i] * slope[i]
        pull = min(sharp * F(BEND_TO_PULL), F(1)) / (F(1) + F(SLOPE_EASES) * slope2)
        middle = touch[i] - radius * min(F(TAPER) * sharp, F(MAX_TAPER))
        # On a curved flank the run's two ends lie a radius apart along the line, so their middle is on the chord.
        chord = y[i] - F(0.5 * CHORD) * bend[i] * radius * radius * slope2 / (F(1) + slope2)
        pulled = chord + pull * ((middle if bend[i] > 0 else -middle) - chord)
        y[i] = y[i] if sharp < F(MIN_BEND) else pulled


@inlined
def _describe(runs: Runs, pieces: Pieces, point: int, length: int, end: np.ndarray) -> None:
    end[X], end[Y], end[SLOPE] = pieces.x_px[point], pieces.y_px[point], pieces.slope[point]
    end[BEND], end[DARKNESS], end[LENGTH] = pieces.curvature[point], runs.peak[pieces.run[point]], length


@kernel
def _centre(
    runs: Runs,
    order: np.ndarray,
    begin: np.ndarray,
    size_px: tuple[float, float],
    in_turn: bool,
    work: np.ndarray,
    pieces: Pieces,
    ends: PieceEnds,
) -> None:
    """Find the pieces' centre lines, with heights squashed until the stroke is round. `in_turn` shares the `work`."""
    width_px, tallness, reach = size_px[0], F(size_px[1] / size_px[0]), max(int(0.5 * size_px[0] + 0.5), 2)
    for piece in each(begin.size):
        low, high = pieces.first[piece], pieces.first[piece + 1]
        y, slope, bend = pieces.y_px[low:high], pieces.slope[low:high], pieces.curvature[low:high]
        at, left = 0 if in_turn else low, runs.x_px[order[begin[piece]]]
        top, bottom = work[TOP][at : at + y.size], work[BOTTOM][at : at + y.size]
        for i in range(y.size):
            run = pieces.run[low + i] = order[begin[piece] + i]
            top[i], bottom[i] = runs.top_px[run] / tallness, runs.bottom_px[run] / tallness
            y[i], pieces.x_px[low + i] = F(0.5) * (top[i] + bottom[i]), left + i
        _differentiate(y, reach, slope, bend)
        radius, touch = _piece_radius(top, bottom, slope, bend, F(width_px / 2)), work[DISC_HEIGHT][at : at + y.size]
        _touch_discs(top, bottom, bend, radius, touch)
        _pull_out(y, slope, bend, radius, touch)
        heights = bends = squares = 0.0
        for i in range(y.size):
            y[i] *= tallness
        _differentiate(y, reach, slope, bend)
        for i in range(y.size):
            heights, bends, squares = heights + y[i], bends + bend[i], squares + bend[i] * bend[i]
        ends.mean[piece, 0], ends.mean[piece, 1] = heights / y.size, bends / y.size
        ends.mean[piece, 2] = squares / y.size
        _describe(runs, pieces, low, y.size, ends.head[piece])
        _describe(runs, pieces, high - 1, y.size, ends.tail[piece])
