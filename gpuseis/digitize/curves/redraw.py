"""The model of the stroke: where the edges of the ink lie, given the curve that drew it.

A Gaussian spot moves along the curve and its exposure adds up. An edge is where the exposure is enough for EDGE_SHARE
of the darkness nearby, which is how runs are cut. A straight stroke of slope s gets, against one at rest,

    p(s) = (1 - evenness + evenness sqrt(1 + s²)) / sqrt(1 + (s σx / σy)²)

and a darkness of 1 - exp(-saturation p). A light beam has an evenness of 0, and a pen or a stylus of 1.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.base import EDGE_SHARE
from gpuseis.backend.kernel import F, clipped, each, each_row, inlined, kernel
from gpuseis.backend.vectors import each_vector, where
from gpuseis.digitize.curves.tiles import Tiles

# Peak exposure over that at the edge: the first for a faint stroke, and the second times the exposure for a saturated
# one. Their root sum of squares is within 7% of the exact ratio.
FAINT_DEPTH = 1 / EDGE_SHARE
DEEP_DEPTH = -1 / np.log(1 - EDGE_SHARE)
# Each column's dab of light is smeared along the curve with this variance, in columns², so that the dabs of a steep
# flank merge to within 4%.
SMEAR = 0.2
REACH = 1.1  # spot half-widths beyond which a column adds nothing that matters to an edge
MAX_SIDEWAYS = 4.0  # times its height's part is all that a spot's width can add to an edge, as flanks are not endless
SQUARINGS = 4  # by which exp(-z) is raised from a short series
FAR_PX = 1e6  # stands for infinity where there is no ink
MIN_PULL = 1e-8  # products of smaller ones would be subnormal, which a processor is slow at
MIDDLE, TILT, SHARPNESS, STRENGTH, HALF_HEIGHT, SPREAD = range(6)  # what is known of each dab
VARIANCE_X, VARIANCE_Y, ALONG = range(3)  # and of each lane's spot: the last is the first of its light at each tap


@dataclass(frozen=True)
class Spot:
    """What draws the stroke."""

    width_px: float  # along time, from edge to edge
    height_px: float  # of a stroke at rest
    saturation: float  # exposure at rest; about 1 where ink is just darkening, tens on overexposed film
    evenness: float
    scan_blur_px2: float  # the variance by which the picture was smeared afterwards

    @cached_property
    def sigmas(self) -> float:
        """How many standard deviations of the spot lie between the middle of a resting stroke and its edge."""
        return float(np.sqrt(2 * np.log(np.hypot(FAINT_DEPTH, DEEP_DEPTH * self.saturation))))

    @property
    def blur_px2(self) -> float:
        """The variance with which the spot and the scanner smear a small wave along time."""
        return (self.width_px / 2 / self.sigmas) ** 2 + self.scan_blur_px2

    @cached_property
    def reach(self) -> int:
        """Columns on each side that share in an edge."""
        return max(int(np.ceil(REACH * self.width_px / 2)), 2)


class Edges(NamedTuple):
    """The top and the bottom edge, along the second axis. They are not valid near a tile's ends."""

    y_px: DeviceArray  # (columns, 2, lanes)
    by_curve: DeviceArray  # (columns, 2, 2 reach + 1, lanes): their derivatives by the heights of the columns around
    by_scale: DeviceArray  # (columns, 2, lanes): and by the logarithm of the lane's scale


def redraw(backend: Backend, tiles: Tiles, scale: DeviceArray, spot: Spot, lift_px: float, rounds: int = 2) -> Edges:
    """The outer edges of the ink that the curves would draw. A mark lifts a curve by `lift_px`, with no ink between.

    `scale` multiplies the spot's size in each lane, as lamps and pens vary over a sheet. The edges start from the
    spot's outline, and take `rounds` steps of Newton's method.
    """
    (columns, lanes), taps = tiles.y_px.shape, 2 * spot.reach + 1
    spots, dabs = backend.aligned((ALONG + taps, lanes)), backend.aligned((columns, SPREAD + 1, lanes))
    backend.launch(_size_spots, scale, spot.width_px / 2 / spot.sigmas, spot.height_px / 2 / spot.sigmas, spots)
    backend.launch(_lay_dabs, tiles, spots, F(lift_px), F(spot.saturation), F(spot.evenness), F(spot.sigmas), dabs)
    y_px, blurred_px, by_scale = backend.aligned((3, columns, 2, lanes))
    by_curve = backend.aligned((columns, 2, taps, lanes))
    backend.launch(_settle, dabs, spots, F(spot.width_px / 2), rounds, Edges(y_px, by_curve, by_scale))
    passes = math.ceil(2 * spot.scan_blur_px2)  # three taps cannot smear by more without turning the finest waves over
    for done in range(passes):
        sideways = F(0 if done else (spot.width_px / spot.height_px) ** 2)
        backend.launch(_blur, y_px, F(spot.scan_blur_px2 / passes), sideways, blurred_px, by_scale)
        y_px, blurred_px = blurred_px, y_px
    return Edges(y_px, by_curve, by_scale)


@kernel
def _size_spots(scale: np.ndarray, sigma_x: float, sigma_y: float, spots: np.ndarray) -> None:
    reach = (len(spots) - ALONG) // 2
    for lane in each(scale.size):
        spots[VARIANCE_X, lane], spots[VARIANCE_Y, lane] = (scale[lane] * sigma_x) ** 2, (scale[lane] * sigma_y) ** 2
        variance = spots[VARIANCE_X, lane] + SMEAR
        for away in range(reach + 1):
            light = math.exp(-(away**2) / (2 * variance)) / math.sqrt(2 * np.pi * variance)
            spots[ALONG + reach - away, lane] = spots[ALONG + reach + away, lane] = light


@kernel
def _lay_dabs(
    tiles: Tiles, spots: np.ndarray, lift_px: F, saturation: F, evenness: F, sigmas: F, dabs: np.ndarray
) -> None:
    """Lay the light of each column.

    Each column's dab is the spot smeared along the curve: a slanted Gaussian, in units of an edge's exposure.
    """
    y_px = tiles.y_px
    for i in each_row(len(y_px)):
        for lane in each_vector(y_px.shape[1]):
            here, variance_x, variance_y = y_px[i, lane], spots[VARIANCE_X, lane], spots[VARIANCE_Y, lane]
            back, ahead = y_px[max(i - 1, 0), lane] - here, y_px[min(i + 1, len(y_px) - 1), lane] - here
            tilt, smeared, lit = F(0.5) * (ahead - back), F(SMEAR) / (variance_x + F(SMEAR)), tiles.lit[i, lane]
            spread = variance_y + variance_x * tilt * tilt
            sharpness = F(1) / (variance_y + variance_x * smeared * tilt * tilt)
            deep = F(DEEP_DEPTH) * saturation * (F(1) - evenness + evenness * math.sqrt(F(1) + tilt * tilt))
            dabs[i, MIDDLE, lane] = here + lift_px * tiles.lifted[i, lane] + F(SMEAR / 2) * (back + ahead)
            dabs[i, TILT, lane], dabs[i, SHARPNESS, lane], dabs[i, SPREAD, lane] = tilt * smeared, sharpness, spread
            depth2 = F(FAINT_DEPTH * FAINT_DEPTH) * spread + deep * deep * variance_y
            dabs[i, STRENGTH, lane] = lit * math.sqrt(depth2 * sharpness)
            dabs[i, HALF_HEIGHT, lane] = where(lit > F(0), sigmas * math.sqrt(variance_y), F(-FAR_PX))


@inlined
def _decay(squared: F) -> F:
    """exp(-squared / 2) to 5% as far as it matters, in operations that vectorize."""
    t = min(squared * F(0.5 / (1 << SQUARINGS)), F(1))
    value = F(1) + t * (F(0.5) * t - F(1))
    for _ in range(SQUARINGS):
        value *= value
    return value


@inlined
def _shine(dabs: np.ndarray, at: int, lane: int, light: F, beyond: F) -> tuple[F, F]:
    """The exposure that a dab gives so far beyond its middle, and how fast that falls."""
    steep = beyond * dabs[at, SHARPNESS, lane]
    exposure = light * _decay(beyond * steep)
    return exposure, exposure * max(steep, F(0))


@inlined
def _outwards(exposure: F, fall: F, sigma: F) -> F:
    """The logarithm of the exposure is taken for a parabola, as it is exactly for a straight stroke."""
    root = math.sqrt(math.sqrt(math.sqrt(exposure)))
    excess, gradient = F(8) * (root - F(1) / root), sigma * fall / exposure
    reachable = math.sqrt(max(gradient * gradient + excess, F(0)))
    return sigma * max(excess / (gradient + reachable + F(1e-6)), F(-1))


@kernel
def _settle(dabs: np.ndarray, spots: np.ndarray, radius: F, rounds: int, edges: Edges) -> None:
    """Move each edge to where the exposure is 1. A dab moves it by its share in the exposure's gradient."""
    taps, by_curve = edges.by_curve.shape[2], edges.by_curve
    for i in each_row(len(dabs)):
        for lane in each_vector(dabs.shape[2]):
            top = bottom = dabs[i, MIDDLE, lane]  # first as a spot with a hard rim would leave them
            for tap in range(taps):
                at, inside = clipped(i + tap - taps // 2, len(dabs)), F(1) - (F(tap - taps // 2) / radius) ** 2
                if inside > 0:
                    middle, half = dabs[at, MIDDLE, lane], math.sqrt(inside) * dabs[at, HALF_HEIGHT, lane]
                    top, bottom = min(top, middle - half), max(bottom, middle + half)
            sigma, upper_fall, lower_fall = math.sqrt(dabs[i, SPREAD, lane]), F(0), F(0)
            for _ in range(rounds):
                upper, lower, upper_fall, lower_fall = F(1e-12), F(1e-12), F(1e-20), F(1e-20)
                for tap in range(taps):
                    at = clipped(i + tap - taps // 2, len(dabs))
                    middle = dabs[at, MIDDLE, lane] + F(taps // 2 - tap) * dabs[at, TILT, lane]
                    light = spots[ALONG + tap, lane] * dabs[at, STRENGTH, lane]
                    up, up_fall = _shine(dabs, at, lane, light, middle - top)
                    down, down_fall = _shine(dabs, at, lane, light, bottom - middle)
                    by_curve[i, 0, tap, lane], by_curve[i, 1, tap, lane] = up_fall, down_fall
                    upper = upper + up
                    lower = lower + down
                    upper_fall = upper_fall + up_fall
                    lower_fall = lower_fall + down_fall
                top, bottom = top - _outwards(upper, upper_fall, sigma), bottom + _outwards(lower, lower_fall, sigma)
            _derive(dabs, i, 0, lane, top, upper_fall, edges)
            _derive(dabs, i, 1, lane, bottom, lower_fall, edges)


@inlined
def _derive(dabs: np.ndarray, i: int, edge: int, lane: int, y_px: F, fall: F, edges: Edges) -> None:
    taps, share, swell = edges.by_curve.shape[2], F(1) / fall, F(0)
    for tap in range(taps):
        pull = edges.by_curve[i, edge, tap, lane] * share
        pull = where(pull > F(MIN_PULL), pull, F(0))
        edges.by_curve[i, edge, tap, lane] = pull
        swell += pull * (y_px - dabs[clipped(i + tap - taps // 2, len(dabs)), MIDDLE, lane])
    edges.y_px[i, edge, lane], edges.by_scale[i, edge, lane] = y_px, swell


@inlined
def rises(edge_px: np.ndarray, i: int, edge: int, lane: int) -> tuple[F, F]:
    """How much an edge rises to the column before, and to the one after."""
    here = edge_px[i, edge, lane]
    return edge_px[max(i - 1, 0), edge, lane] - here, edge_px[min(i + 1, len(edge_px) - 1), edge, lane] - here


@kernel
def _blur(sharp_px: np.ndarray, variance: F, sideways: F, edge_px: np.ndarray, by_scale: np.ndarray) -> None:
    """Blur the edges: each moves at right angles to itself, by its curvature times half the variance.

    The edge's slope also tells what the spot's width adds to `by_scale`, which so far has only its height's part.
    """
    for i in each_row(len(sharp_px)):
        for lane in each_vector(sharp_px.shape[2]):
            for edge in range(2):
                back, ahead = rises(sharp_px, i, edge, lane)
                slope2 = F(0.5) * (back * back + ahead * ahead)
                edge_px[i, edge, lane] = sharp_px[i, edge, lane] + F(0.5) * variance * (back + ahead) / (F(1) + slope2)
                by_scale[i, edge, lane] *= F(1) + min(slope2 * sideways, F(MAX_SIDEWAYS))
