"""Find where lines swing too far for column runs, and give that ink a picture of its own, without the calm lines."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np
from numba import njit
from scipy import ndimage

from gpuseis.backend import Backend
from gpuseis.digitize.ink import Ink
from gpuseis.digitize.lines import Tracing

BLOCK_WIDTHS = 12  # lines are judged calm or not in blocks of this length
# A calm block has ink under this share of its line, and this quantile of it within this many pitches of its rest.
CALM_INKED, CALM_QUANTILE, CALM_PITCHES, CALM_BLOCKS = 0.6, 0.75, 0.3, 3
FLANK_STROKES, LEAST_FLANK = 2.0, 0.35  # a free run is part of a flank if it is this tall, and this share of a pitch
TROUBLE_PITCHES = 2.0  # of such runs in a block and its two neighbours, within a pitch of a row's rest
# With less of its lines calm, a sheet is a storm. Column runs follow its short waves better than a skeleton does, so
# only an earthquake's far larger ones count as trouble there.
STORM_CALM, STORM_TROUBLE, STORM_PITCHES = 0.5, 45.0, 5.0
WIDE_PITCHES = 1.0  # a line that was followed this far from its rest is followed again
NEAR_BLOCKS, MARGIN_BLOCKS = 6, 1  # unrest this near to trouble joins it; and this much calm line is kept as its anchor
LEAST_REACH, MOST_REACH = 2, 14  # pitches above and below a row that are looked at
TAME_INKED, TAME_BLOCKS, TAME_REACH = 0.8, 3, 1.5  # but only this far where it was followed this well for this long
LINED, OUTER_ROWS = 0.5, 2  # of the fullest row's ink makes a line; no more rows than this swing beyond the outermost
# A calibration pulse spans this many rows and blocks, and leaves this many pitches of its rise free, or more.
PULSE_ROWS, PULSE_BLOCKS, PULSE_PITCHES = 4, 2, 0.5
HIJACKED = 0.35  # pitches from its course, where a calm line was followed up another's flank
ERASED_RIM = 0.6  # of the width, beyond a calm stroke's edge
# Ink is where the root of the darkness, blurred by the first of these in widths, passes that blurred by the second: so
# a faint flank shows beside a dark crest, and flanks part as soon as there is a dip between them.
FINE_BLUR, BROAD_BLUR = 0.2, 0.6
FAINTEST = 0.45  # of the floor for runs, as a flank is averaged along its length
LEAST_RIDGE = 5  # of 255
BARE, HIDDEN, INKED = range(3)


class Stretch(NamedTuple):
    row: int
    begin: int
    end: int
    reach_px: np.ndarray  # from its rest, for each of its blocks


@dataclass(frozen=True)
class Tangle:
    """Pictures are (columns, heights) from its corner, with heights squashed until the stroke is round."""

    stretches: list[Stretch]
    left_px: int
    top_px: int
    squash: float
    ridge: np.ndarray  # uint8
    support: np.ndarray  # BARE, HIDDEN or INKED
    skeleton: np.ndarray

    def squashed(self, y_px: np.ndarray) -> np.ndarray:
        return (y_px - self.top_px + 0.5) / self.squash - 0.5

    def unsquashed(self, v: np.ndarray) -> np.ndarray:
        return (v + 0.5) * self.squash - 0.5 + self.top_px


def find_tangles(backend: Backend, ink: Ink, tracing: Tracing) -> Iterator[Tangle]:
    rows, block = tracing.rows, max(round(BLOCK_WIDTHS * tracing.skeleton.width_px), 8)
    blocks = -(-tracing.frame.width_px // block)
    rest_px = rows.at((np.arange(blocks) + 0.5) * block, rows.rest_px)
    flanks = _free_flanks(tracing, block, blocks)
    calm, widest_px, inked = _calm_blocks(tracing.lines.y_px, tracing.lines.run, rest_px, block, rows.pitch_px)
    broken = ~calm
    calm = ndimage.median_filter(calm, (1, CALM_BLOCKS), mode="nearest") & (
        widest_px < WIDE_PITCHES * rows.pitch_px
    ) | (ndimage.minimum_filter1d(calm, CALM_BLOCKS, mode="nearest"))
    level = np.clip((rest_px / rows.pitch_px).astype(int), 0, len(flanks) - 1)
    near = ndimage.correlate(flanks, np.ones((3, 3)), mode="constant")[level, np.arange(blocks)]
    lined = np.flatnonzero(inked.mean(axis=1) > LINED * inked.mean(axis=1).max())
    stormy = calm[lined].mean() < STORM_CALM  # every line then swings widely, and column runs follow most of it well
    most_free, most_wide = (STORM_TROUBLE, STORM_PITCHES) if stormy else (TROUBLE_PITCHES, WIDE_PITCHES)
    trouble = ~calm & ((near > most_free) | (widest_px > most_wide * rows.pitch_px))
    if not stormy:  # a pulse has one steep flank only, but its line is gone from its rest for a while
        trouble |= ndimage.binary_opening(broken, np.ones((1, PULSE_BLOCKS))) & (near > PULSE_PITCHES)
    trouble[: max(lined[0] - OUTER_ROWS, 0)] = trouble[lined[-1] + OUTER_ROWS + 1 :] = False
    if not trouble.any():
        return
    # A bare row beyond the lines may have taken the crest of a pulse, whose own line then shows only a short break.
    for outer, inner in ((trouble[: lined[0]], lined[:PULSE_ROWS]), (trouble[lined[-1] + 1 :], lined[-PULSE_ROWS:])):
        trouble[inner] |= broken[inner] & outer.any(axis=0)
    tame = ndimage.minimum_filter1d((inked > TAME_INKED) & (widest_px < WIDE_PITCHES * rows.pitch_px), TAME_BLOCKS)
    reach_px = rows.pitch_px * np.where(tame, TAME_REACH, MOST_REACH)
    along = np.ones((1, 3), bool)
    restless = ndimage.binary_dilation(trouble, along, NEAR_BLOCKS, ~calm)
    restless = ndimage.binary_dilation(restless, along, MARGIN_BLOCKS)
    looked = np.zeros(flanks.shape, bool)
    looked[level[restless], np.nonzero(restless)[1]] = True
    looked = ndimage.binary_dilation(looked, along.T, LEAST_REACH)
    for row, at in zip(*np.nonzero(restless & (widest_px > rows.pitch_px)), strict=True):
        reach = int(widest_px[row, at] / rows.pitch_px) + 1
        looked[max(level[row, at] - reach, 0) : level[row, at] + reach + 1, at] = True
    flanked = ndimage.maximum_filter(flanks > 0, 3)
    labels, _ = ndimage.label(ndimage.binary_dilation(looked, along.T, MOST_REACH, flanked))
    for label, (heights, columns) in enumerate(ndimage.find_objects(labels), 1):
        own = restless & (labels[level, np.arange(blocks)] == label)
        stretches = [
            Stretch(
                row, block * part[0].start, min(block * part[0].stop, tracing.frame.width_px), reach_px[row, part[0]]
            )
            for row in np.flatnonzero(own.any(axis=1)).tolist()
            for part in ndimage.find_objects(ndimage.label(own[row])[0])
        ]
        box = (
            slice(block * columns.start, block * columns.stop),
            slice(*(int(rows.pitch_px * at) for at in (heights.start, heights.stop))),
        )
        if stretches:
            yield (
                _pictured(
                    backend,
                    ink,
                    tracing,
                    stretches,
                    box,
                    np.where(calm, HIJACKED, MOST_REACH) * ~restless * rows.pitch_px,
                    block,
                )
            )


def _free_flanks(tracing: Tracing, block: int, blocks: int) -> np.ndarray:
    """(pitches down the sheet, blocks): the length, in pitches, of tall ink that no line has taken."""
    runs, skeleton, pitch_px = tracing.skeleton.runs, tracing.skeleton, tracing.rows.pitch_px
    height_px = runs.bottom_px - runs.top_px
    tall = height_px > max(FLANK_STROKES * skeleton.stroke_px, LEAST_FLANK * pitch_px)
    free, levels = np.flatnonzero(tall & ~tracing.lines.taken(runs)), int(tracing.frame.height_px / pitch_px) + 1
    edges = np.zeros((levels + 1, blocks))
    for edge_px, sign in ((runs.top_px, 1), (runs.bottom_px, -1)):
        at = np.clip(edge_px[free] / pitch_px, 0, levels - 1e-6)
        for step, share in ((0, 1 - at % 1), (1, at % 1)):
            np.add.at(edges, (at.astype(int) + step, runs.x_px[free] // block), sign * share)
    return np.round(np.cumsum(edges, axis=0)[:-1] / max(skeleton.width_px / 2, 1), 3)


@njit(cache=True, nogil=True)
def _calm_blocks(
    y_px: np.ndarray, run: np.ndarray, rest_px: np.ndarray, block: int, pitch_px: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Also how far each block was followed from its rest, and the share of it that is on ink."""
    calm, widest_px, share = np.zeros(rest_px.shape, np.bool_), np.zeros(rest_px.shape), np.zeros(rest_px.shape)
    for row in range(len(y_px)):
        for at in range(rest_px.shape[1]):
            first, last, inked, near = at * block, min((at + 1) * block, y_px.shape[1]), 0, 0
            for x in range(first, last):
                if run[row, x] >= 0:
                    away_px = abs(y_px[row, x] - rest_px[row, at])
                    inked, near = inked + 1, near + (away_px < CALM_PITCHES * pitch_px)
                    widest_px[row, at] = max(widest_px[row, at], away_px)
            calm[row, at] = inked > CALM_INKED * (last - first) and near > CALM_QUANTILE * inked
            share[row, at] = inked / (last - first)
    return calm, widest_px, share


def _pictured(
    backend: Backend,
    ink: Ink,
    tracing: Tracing,
    stretches: list[Stretch],
    box: tuple[slice, slice],
    erased_px: np.ndarray,
    block: int,
) -> Tangle:
    """`erased_px` is how far from its rest each block of a line that is settled may lie; 0 for the others."""
    skeleton, width_px = tracing.skeleton, tracing.skeleton.width_px
    image = backend.download(backend.xp.ascontiguousarray(ink.columns[box]))
    heights = max(round(image.shape[1] * width_px / skeleton.stroke_px), 1)
    squash = image.shape[1] / heights
    if (whole := int(squash)) > 1:  # averaged first, which a box filter does far sooner than a general resize
        image = cv2.blur(image, (whole | 1, 1))
    image = cv2.resize(image, (heights, len(image)), interpolation=cv2.INTER_LINEAR)
    support = np.zeros_like(image)
    rest_px = tracing.rows.at(np.arange(box[0].start, box[0].start + len(image)), tracing.rows.rest_px)
    sizes = skeleton.stroke_px / 2, width_px, tracing.rows.pitch_px, squash
    _erase(tracing.lines.y_px, rest_px, erased_px, block, box[0].start, box[1].start, *sizes, image, support)
    lifted = np.sqrt(np.maximum(np.arange(256) - FAINTEST * ink.floor / 2, 0) * 255).astype(np.uint8)
    fine = cv2.GaussianBlur(image, (0, 0), max(1.5 * FINE_BLUR * width_px, 0.8), None, max(FINE_BLUR * width_px, 0.5))
    roots = cv2.LUT(fine, lifted)
    side = 2 * round(BROAD_BLUR * np.sqrt(3) * width_px) + 1
    ridge = cv2.subtract(roots, cv2.blur(roots, (side, side)))
    mask = (ridge > LEAST_RIDGE) & (fine > FAINTEST * ink.floor)
    inked = cv2.dilate(mask.view(np.uint8) * np.uint8(INKED), np.ones((2 * round(width_px / 4) + 1,) * 2, np.uint8))
    thinned = backend.download(backend.thin(backend.upload(mask)))
    return Tangle(stretches, box[0].start, box[1].start, squash, ridge, np.maximum(inked, support), thinned)


@njit(cache=True, nogil=True)
def _erase(
    y_px: np.ndarray,
    rest_px: np.ndarray,
    erased_px: np.ndarray,
    block: int,
    left: int,
    top: int,
    radius_px: float,
    width_px: float,
    pitch_px: float,
    squash: float,
    image: np.ndarray,
    support: np.ndarray,
) -> None:
    half, rim = int(width_px / 2 + 0.5), ERASED_RIM * width_px / 2
    for row in range(len(y_px)):
        for at in range(len(image)):
            x, rest = left + at, rest_px[row, at]
            most_px = erased_px[row, x // block]
            if most_px == 0 or not -2 * pitch_px < rest - top < image.shape[1] * squash + 2 * pitch_px:
                continue
            low, high = np.inf, -np.inf
            for y in y_px[row, max(x - half, 0) : x + half + 1]:
                if abs(y - rest) < most_px:
                    low, high = min(low, y), max(high, y)
            if low > high and most_px > pitch_px:
                continue
            if low > high:
                low = high = rest
            first = max(int((low - radius_px - top) / squash - rim + 0.5), 0)
            last = max(int((high + radius_px - top) / squash + rim + 1), 0)
            image[at, first:last] = 0
            support[at, max(first - 1, 0) : last + 1] = HIDDEN
