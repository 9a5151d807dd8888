"""Tell ink from paper: background flattening and thresholds."""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.kernel import each, each_row, inlined, kernel
from gpuseis.digitize.ink.probe import Probed
from gpuseis.digitize.ink.streaks import find_streaks, without_streaks
from gpuseis.series import quantile

WORKING_PIXELS = 100e6  # to which a scan is averaged down; a whole sheet at 400 dpi has fewer
MIN_STROKE_PX = 4.0  # below which averaging does not take the stroke
MAX_STROKE_PX = 32.0  # a taller stroke is averaged down, however small the scan
SAMPLES_A_SIDE = 6  # of each block, from which its paper level is judged
SAMPLE_STROKES = 1.2  # between samples, so that no two lie on one stroke
# Ink may cover half a block, so its paper is judged from the clean end. These ranks, of 36, are the 12% and 36% points
# of a normal law.
CLEAN_RANKS = slice(4, 13, 8)
RANKS_APART = 0.7  # standard deviations between those two points
BELOW_MIDDLE = 0.3  # standard deviations from the second to the middle
GRAIN_QUANTILE = 0.4  # of the blocks, as ink reaches the clean end of some
BORDER_STEP = 0.6  # of the ink's contrast: where the paper's level jumps by this, it meets a border
GRAINY = 1 / 18  # grain over contrast, from which smoothing gains more than it blurs
FAINTEST = 0.13  # the faintest ink that counts, as a share of the contrast
GRAIN_SIGMAS = 4.5  # times the grain, which that ink must also pass
SMOOTHED_SIGMAS = 2.5  # the same for a grainy scan that has been smoothed
SAMPLE_COLUMNS = 160  # for thresholds and the Hough transform
AROUND = np.ones((3, 3), np.uint8)


class Level(NamedTuple):
    """The grey of bare paper."""

    rows: DeviceArray  # through the middle of each row of blocks
    block_px: int
    dark_ink: bool


@dataclass(frozen=True)
class Flat:
    """A scan on the device, with what it takes to flatten it: paper is then 0 and ink is bright."""

    grey: DeviceArray
    paper: Level
    sample: DeviceArray  # every `sample_step`th column, flattened
    sample_step: int
    shrink: int  # scan pixels to one of ours
    stroke_px: float
    threshold: int  # Otsu's
    floor: float  # the faintest ink that stands clear of the grain
    grainy: bool


def flatten_scan(backend: Backend, grey: DeviceArray, probed: Probed) -> Flat:
    """Flatten stains and uneven light away, and blank borders, scanner lids and streaks."""
    for_size = min(int(probed.stroke_px / MIN_STROKE_PX), int(np.ceil(np.sqrt(grey.size / WORKING_PIXELS))))
    shrink = max(for_size, int(np.ceil(probed.stroke_px / MAX_STROKE_PX)))
    if shrink > 1:
        grey = backend.shrink(grey, shrink)
    stroke_px = probed.stroke_px / shrink
    spacing = max(round(stroke_px * SAMPLE_STROKES), 3)
    paper, grain = _paper_level(backend, grey, spacing, probed)
    block_px, step = spacing * SAMPLES_A_SIDE, max(grey.shape[1] // SAMPLE_COLUMNS, 1)
    level = Level(backend.xp.empty((len(paper), grey.shape[1]), np.uint8), block_px, probed.dark)
    backend.launch(_widen, paper, _place(np.arange(grey.shape[1]), block_px, paper.shape[1]), level.rows)
    grainy = grain > GRAINY * probed.contrast
    floor = max(FAINTEST * probed.contrast, (SMOOTHED_SIGMAS if grainy else GRAIN_SIGMAS) * grain)
    under = level._replace(rows=backend.xp.ascontiguousarray(level.rows[:, ::step]))
    sample = flattened(backend, backend.xp.ascontiguousarray(grey[:, ::step]), under)
    border = cv2.dilate((np.abs(paper - np.median(paper)) > BORDER_STEP * probed.contrast).astype(np.uint8), AROUND)
    border = border[:, np.arange(0, grey.shape[1], step) // block_px].repeat(block_px, axis=0)[: len(grey)]
    on_host = backend.download(sample)
    if streaks := find_streaks((on_host > floor) | (border > 0), stroke_px):
        grey = without_streaks(backend, grey, streaks)
        sample = flattened(backend, backend.xp.ascontiguousarray(grey[:, ::step]), under)
        on_host = backend.download(sample)
    return Flat(
        grey,
        paper=level,
        sample=sample,
        sample_step=step,
        shrink=shrink,
        stroke_px=stroke_px,
        threshold=backend.otsu(on_host),
        floor=floor,
        grainy=grainy,
    )


def flattened(backend: Backend, grey: DeviceArray, paper: Level, top: int = 0) -> DeviceArray:
    """Some rows of the scan, from `top`."""
    out = backend.xp.empty_like(grey)
    backend.launch(_flatten, grey, paper, _place(top + np.arange(len(grey)), paper.block_px, len(paper.rows)), out)
    return out


def _place(pixels: np.ndarray, block_px: int, blocks: int) -> np.ndarray:
    """Each pixel's place among the middles of the blocks, in 256ths.

    All is in integers, so that both devices give the very same.
    """
    return np.clip((2 * pixels + 1) * 128 // block_px - 128, 0, 256 * (blocks - 1))


@kernel
def _widen(levels: np.ndarray, places: np.ndarray, rows: np.ndarray) -> None:
    for row in each_row(len(rows)):
        level, out = levels[row], rows[row]
        for x in each(places.size):
            block, part = places[x] >> 8, places[x] & 255
            out[x] = (level[block] * (256 - part) + level[min(block + 1, level.size - 1)] * part + 128) >> 8


@kernel
def _flatten(grey: np.ndarray, paper: Level, places: np.ndarray, out: np.ndarray) -> None:
    """Take the paper's level out of the image, in 16 bits, which vectorizes widest."""
    last, flip = len(paper.rows) - 1, np.uint8(255 * paper.dark_ink)
    for y in each_row(len(grey)):
        at = places[y]
        above, below, line, flat = paper.rows[at >> 8], paper.rows[min((at >> 8) + 1, last)], grey[y], out[y]
        part, complement = np.uint16(at & 255), np.uint16(256 - (at & 255))
        for x in each(line.size):
            level = np.uint8(np.uint16(above[x] * complement + below[x] * part + np.uint16(128)) >> np.uint16(8))
            pixel, bare = np.uint8(line[x] ^ flip), np.uint8(level ^ flip)
            flat[x] = max(pixel, bare) - bare


def _paper_level(backend: Backend, grey: DeviceArray, spacing: int, probed: Probed) -> tuple[np.ndarray, float]:
    """The grey of bare paper in each block, and the standard deviation of its grain."""
    rows, columns = (-(-size // (spacing * SAMPLES_A_SIDE)) for size in grey.shape)
    blocks = backend.xp.empty((rows, columns, SAMPLES_A_SIDE**2), np.int32)
    backend.launch(_pick, grey, spacing, 255 * probed.dark, blocks)
    blocks.sort()
    ranks = backend.download(backend.xp.ascontiguousarray(blocks[:, :, CLEAN_RANKS])).astype(np.float32)
    grain = quantile(ranks[..., 1] - ranks[..., 0], GRAIN_QUANTILE) / RANKS_APART
    level = cv2.medianBlur(np.ascontiguousarray(ranks[..., 1]), 3) + BELOW_MIDDLE * grain
    highest, lowest = cv2.dilate(level, AROUND), cv2.erode(level, AROUND)
    level = np.where(highest - lowest > BORDER_STEP * probed.contrast, highest, level)  # or its rim would read as ink
    level = np.clip(np.round(level), 0, 255).astype(np.uint8)
    return (255 - level if probed.dark else level), grain


@inlined
def _mirrored(at: int, spacing: int, size: int) -> int:
    """The pixel of a sample; those beyond the edge are folded back."""
    last = (size - 1 - spacing // 2) // spacing
    return (
        abs(min(at, 2 * last - at)) % (last + 1) * spacing + spacing // 2 if at > last else at * spacing + spacing // 2
    )


@kernel
def _pick(grey: np.ndarray, spacing: int, flip: int, blocks: np.ndarray) -> None:
    for row in each_row(len(blocks) * SAMPLES_A_SIDE):
        line, first = grey[_mirrored(row, spacing, len(grey))], row % SAMPLES_A_SIDE * SAMPLES_A_SIDE
        for column in each(blocks.shape[1]):
            for at in range(SAMPLES_A_SIDE):
                x = (column * SAMPLES_A_SIDE + at) * spacing + spacing // 2
                x = x if x < line.size else _mirrored(column * SAMPLES_A_SIDE + at, spacing, line.size)
                blocks[row // SAMPLES_A_SIDE, column, first + at] = line[x] ^ flip
