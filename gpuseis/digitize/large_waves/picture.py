"""Give a region's ink a picture of its own, without the calm lines, and thin it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.backend.kernel import F, each, kernel
from gpuseis.digitize.ink import Ink
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.lines.pins import Pin
from gpuseis.digitize.lines.rows import BaselineTable, Rows, baseline_at

ERASED_RIM = 0.6  # of the width, beyond a calm stroke's edge
# Ink is where the root of the darkness, finely blurred, passes that which is broadly blurred. So a faint flank shows
# beside a dark crest, and flanks part as soon as there is a dip between them.
FINE_BLUR = 0.2  # widths of the stroke
BROAD_BLUR = 0.6  # widths of the stroke
FAINTEST = 0.45  # of the floor for runs, as a flank is averaged along its length
MIN_RIDGE = 5  # of 255
MAX_THICKNESS = 2.0  # widths of the stroke; thicker ink is a blot, whose core is left as one fork
BARE, HIDDEN, INKED = range(3)


class LineSpan(NamedTuple):
    row: int
    begin: int
    end: int
    reach_px: np.ndarray  # from its baseline, for each of its blocks

    def holds(self, pin: Pin) -> bool:
        return pin.row == self.row and self.begin <= pin.x_px < self.end


@dataclass(frozen=True)
class Region:
    """A part of the sheet where traces cross.

    Its pictures are (columns, heights) from its corner, with heights squashed until the stroke is round.
    """

    stretches: list[LineSpan]
    left_px: int
    top_px: int
    squash: float
    ridge: np.ndarray  # uint8
    support: np.ndarray  # BARE, HIDDEN or INKED
    skeleton: np.ndarray
    support_on_device: DeviceArray

    def squashed(self, y_px: np.ndarray) -> np.ndarray:
        return (y_px - self.top_px + 0.5) / self.squash - 0.5

    def unsquashed(self, v: np.ndarray) -> np.ndarray:
        return (v + 0.5) * self.squash - 0.5 + self.top_px


class RegionPlan(NamedTuple):
    """What it takes to picture a region."""

    stretches: list[LineSpan]
    box: tuple[slice, slice]
    erased_px: np.ndarray  # how far from its baseline each block of a line that is settled may lie; 0 for the others
    block: int

    def covers(self, pin: Pin, rows: Rows) -> bool:
        reached = (
            stretch.reach_px[int(pin.x_px - stretch.begin) // self.block]
            for stretch in self.stretches
            if stretch.holds(pin)
        )
        return self.box[1].start < pin.y_px < self.box[1].stop and pin.away_px(rows) < max(reached, default=0)


def pictured(ink: Ink, tracing: Tracing, plans: list[RegionPlan]) -> list[Region]:
    """Picture each region. All of a sheet's regions are thinned together, and come to the host together."""
    if not plans:
        return []
    squashes, ridges, supports, masks = zip(*(_picture(ink, tracing, plan) for plan in plans), strict=True)
    rounds = math.ceil(MAX_THICKNESS * tracing.skeleton.width_px / 2)  # each peels a pixel from both sides
    fetched = tracing.backend.fetch(*ridges, *supports, *tracing.backend.thin(masks, rounds))
    regions = []
    for at, plan in enumerate(plans):
        ridge, support, skeleton = fetched[at :: len(plans)]
        left_px, top_px = (int(side.start) for side in plan.box)
        regions.append(
            Region(
                plan.stretches,
                left_px,
                top_px,
                squash=squashes[at],
                ridge=ridge,
                support=support,
                skeleton=skeleton,
                support_on_device=supports[at],
            )
        )
    return regions


def _picture(ink: Ink, tracing: Tracing, plan: RegionPlan) -> tuple[float, DeviceArray, DeviceArray, DeviceArray]:
    """A region's squash, its ridges, its support, and the mask that is to be thinned."""
    _, box, erased_px, block = plan
    backend, skeleton, width_px = tracing.backend, tracing.skeleton, tracing.skeleton.width_px
    image, corner = ink.columns[box], (int(box[0].start), int(box[1].start))
    heights = max(round(image.shape[1] * width_px / skeleton.stroke_px), 1)
    squash = image.shape[1] / heights
    if (whole := int(squash)) > 1:  # averaged first, which a box filter does far sooner than a general resize
        image = backend.box(image, whole | 1)
    image = backend.stretch(image, heights)
    support = backend.xp.zeros_like(image)
    sizes = (skeleton.stroke_px / 2, width_px, tracing.rows.line_spacing_px, squash)
    backend.launch(
        _erase, tracing.lines.y_px, tracing.rows.baseline_table, erased_px, block, corner, sizes, image, support
    )
    fine = backend.gaussian(image, max(1.5 * FINE_BLUR * width_px, 0.8), max(FINE_BLUR * width_px, 0.5))
    ridge, mask, side = image, backend.xp.empty(image.shape, bool), 2 * round(BROAD_BLUR * np.sqrt(3) * width_px) + 1
    backend.launch(_root, fine.ravel(), F(FAINTEST * ink.floor / 2), ridge.ravel())
    faintest = np.uint8(min(FAINTEST * ink.floor, 255))
    backend.launch(_ridges, fine.ravel(), backend.box(ridge, side, side).ravel(), faintest, ridge.ravel(), mask.ravel())
    inked = backend.dilate(mask, *[2 * round(width_px / 4) + 1] * 2).view(np.uint8)
    inked *= np.uint8(INKED)
    backend.xp.maximum(inked, support, out=support)
    return squash, ridge, support, mask


@kernel
def _root(fine: np.ndarray, floor: F, roots: np.ndarray) -> None:
    for at in each(fine.size):
        roots[at] = np.int32(math.sqrt(max(F(fine[at]) - floor, F(0)) * F(255)))


@kernel
def _ridges(fine: np.ndarray, broad: np.ndarray, faintest: int, ridge: np.ndarray, mask: np.ndarray) -> None:
    for at in each(fine.size):
        height = ridge[at] = np.uint8(max(ridge[at], broad[at]) - broad[at])
        mask[at] = (height > MIN_RIDGE) & (fine[at] > faintest)


@kernel
def _erase(
    y_px: np.ndarray,
    baseline_table: BaselineTable,
    erased_px: np.ndarray,
    block: int,
    corner: tuple[int, int],
    sizes: tuple[float, float, float, float],
    image: np.ndarray,
    support: np.ndarray,
) -> None:
    (left, top), (radius_px, width_px, line_spacing_px, squash), heights = corner, sizes, image.shape[1]
    half, rim = int(width_px / 2 + 0.5), ERASED_RIM * width_px / 2
    for at in each(len(image)):
        x, column = left + at, (left + at) // block
        for row in range(len(y_px)):
            baseline, max_px = baseline_at(baseline_table, row, x), erased_px[row, column]
            if max_px == 0 or not -2 * line_spacing_px < baseline - top < heights * squash + 2 * line_spacing_px:
                continue
            low, high = np.inf, -np.inf
            for near in range(max(x - half, 0), min(x + half + 1, y_px.shape[1])):
                if abs(y_px[row, near] - baseline) < max_px:
                    low, high = min(low, y_px[row, near]), max(high, y_px[row, near])
            if low > high and max_px > line_spacing_px:
                continue
            if low > high:
                low = high = baseline
            first = max(int((low - radius_px - top) / squash - rim + 0.5), 0)
            last = max(int((high + radius_px - top) / squash + rim + 1), 0)
            for v in range(first, min(last, heights)):
                image[at, v] = 0
            for v in range(max(first - 1, 0), min(last + 1, heights)):
                support[at, v] = HIDDEN
