"""The stroke's height where it runs level, and its width where it runs steeply. On real paper they differ threefold."""

import numpy as np

from gpuseis.backend import Backend
from gpuseis.backend.kernel import each, kernel
from gpuseis.digitize.ink.runs import Runs
from gpuseis.digitize.ink.segments import Segments
from gpuseis.series import quantile

SAMPLES = 40_000  # runs from which the stroke is measured
MIN_PX = 1.5  # a scanner's blur makes any stroke at least this tall
MIN_COUNT = 20  # level samples that a median needs
MAX_PARTS = 24  # of the sheet, in each of which the stroke is measured
RULED = 0.65  # of the level height in most parts, under which ink is a rule. A storm adds up to a third to that height
LEVEL_SHARE = 0.04  # of the samples, the most level, which give the stroke's height
LEVEL_QUANTILE = 0.4  # of their heights; below the median, as a ripple adds height
THINNEST = 0.4  # of the first guess's height; a thinner level run is a scanner's streak or a ruled line
PALEST = 0.4  # of dark ink; so is a paler one
DARK = 0.8  # the quantile of the runs that stands for dark ink
STEEP_SLOPE = 2.0  # from which a run is part of a flank
STRAIGHT = 0.3  # a flank's largest bend, over its slope
TALL = 1.5  # a flank's least height, in strokes
FLANK_QUANTILE = 0.25  # of the flanks' widths; a low one escapes the crossings
FLANK_TO_SPOT = 1.35  # makes up for that quantile, and for a flank's being fainter and so narrower than the spot
MIN_WIDTH = 0.3  # of the height
ROUND_PX = 4.5  # up to which a stroke is mostly the scanner's blur, and so is round
USUAL_WIDTH = 0.55  # of a larger spot over its height, for when there is no flank to measure
HEIGHT, PEAK, RISE, SLOPE, BEND = range(5)  # what is measured of a sample


def measure_size_px(backend: Backend, runs: Runs, segments: Segments, guess_px: float) -> tuple[float, float]:
    """Measure the width and the height of the stroke."""
    reach, step = max(round(guess_px / 3), 2), max(segments.order.size // SAMPLES, 1)
    samples = backend.xp.empty((BEND + 1, len(range(reach, segments.order.size - reach, step))), np.float32)
    backend.launch(_sample, runs, segments, reach, step, samples)
    samples = backend.download(samples)
    height_px = _height_px(samples, guess_px)
    return _width_px(samples, height_px), height_px


@kernel
def _sample(runs: Runs, segments: Segments, reach: int, step: int, samples: np.ndarray) -> None:
    """How far the edges rise within `reach`; and the slope and the bend, which are 0 at the end of a segment."""
    top, bottom, order = runs.top_px, runs.bottom_px, segments.order
    for i in each(samples.shape[1]):
        at, rise = reach + i * step, 0.0
        before, run, after = order[at - 1], order[at], order[at + 1]
        for other in (order[at - reach], order[at + reach]):
            rise += abs(top[other] - top[run]) + abs(bottom[other] - bottom[run])
        samples[HEIGHT, i], samples[PEAK, i], samples[RISE, i] = bottom[run] - top[run], runs.peak[run], rise
        back, ahead = top[before] + bottom[before], top[after] + bottom[after]
        inner = segments.touch.before[run] == before and segments.touch.after[run] == after
        samples[SLOPE, i] = abs(ahead - back) / 4 * inner
        samples[BEND, i] = abs(back - 2 * (top[run] + bottom[run]) + ahead) / 2 * inner


def _height_px(samples: np.ndarray, guess_px: float) -> float:
    lined = (samples[HEIGHT] > THINNEST * guess_px) & (samples[PEAK] > PALEST * quantile(samples[PEAK], DARK))
    height_px, rise = samples[HEIGHT][lined], samples[RISE][lined]
    if rise.size * LEVEL_SHARE < MIN_COUNT / 2:
        return guess_px
    # A stamp's rules are more level than any wave, but lie in few parts of the ink.
    usual_px = _level_height_px(height_px, rise, int(np.clip(rise.size * LEVEL_SHARE // MIN_COUNT, 1, MAX_PARTS)))
    max_level_px = _level_height_px(height_px, rise, 1)
    return max(max_level_px if max_level_px > RULED * usual_px else usual_px, MIN_PX)


def _level_height_px(height_px: np.ndarray, rise: np.ndarray, parts: int) -> float:
    """The stroke's height, from the most level samples in each of so many parts of the sheet."""
    height_px, rise = (values[: values.size // parts * parts].reshape(parts, -1) for values in (height_px, rise))
    return quantile(height_px[rise <= np.quantile(rise, LEVEL_SHARE, axis=1, keepdims=True)], LEVEL_QUANTILE)


def _width_px(samples: np.ndarray, stroke_px: float) -> float:
    """The stroke's width, from steep flanks: an ellipse at a slope s leaves runs of sqrt(height² + (s width)²)."""
    height_px, slope = samples[HEIGHT], samples[SLOPE]
    flank = (slope > STEEP_SLOPE) & (samples[BEND] < STRAIGHT * slope) & (height_px > TALL * stroke_px)
    if flank.sum() < MIN_COUNT:
        return float(np.sqrt(min(stroke_px, ROUND_PX) ** 2 + USUAL_WIDTH**2 * max(stroke_px**2 - ROUND_PX**2, 0)))
    flank_px = quantile(np.sqrt(height_px[flank] ** 2 - stroke_px**2) / slope[flank], FLANK_QUANTILE)
    return float(np.clip(FLANK_TO_SPOT * flank_px, max(MIN_WIDTH * stroke_px, MIN_PX), stroke_px))
