"""The skeleton: one node for each run of ink in a column, chained into pieces that only one line can have drawn.

A line has one height at each instant, so it leaves one run in each column, however sharp its peaks. Runs therefore
fork only where two strokes meet. Thinning would add a spur at every filled-in peak.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpuseis.backend import Backend, RunArrays
from gpuseis.digitize.ink.centre import LENGTH, PieceEnds, Pieces, X, Y, centre_lines
from gpuseis.digitize.ink.pieces import find_pieces
from gpuseis.digitize.ink.runs import Runs, drop_dirt
from gpuseis.digitize.ink.segments import find_segments, without_whiskers
from gpuseis.digitize.ink.size import measure_size_px
from gpuseis.errors import NoRecordError
from gpuseis.series import median, quantile

MAX_RUNS_A_PIXEL = 0.12  # beyond this the picture is texture, not lines
MIN_LINE_STROKES = 20  # the length of ink under which an image holds no line
SAMPLES = 20_000  # points from which the usual slope and wavenumber are measured
HEIGHT_STEP = 8  # points, of which one height is kept: enough to tell where on the sheet the ink lies
USUAL_QUANTILE = 0.6  # of slopes and bends: above those of a resting pen, and below an earthquake's
WAVY_QUANTILE = 0.75  # of the bends: the record's own, even if half of the ink is scratches
STRAIGHT_BEND = 0.4  # of that. Scratches have about 0.2, from grain, and the waves of a calm minute 0.5
STRAIGHT_WIDTHS = 4.0  # a shorter piece may be the flank of a wave
SCRATCHED = 0.01  # of the ink. Less straight ink than this is that of pulses and the flanks of large waves
RADIANS_A_WIDTH = (0.02, 4.0)  # the slowest waves that are not drift, and the quickest that a stroke can show


@dataclass(frozen=True)
class Skeleton:
    backend: Backend  # whose device holds the runs and the pieces
    runs: Runs
    pieces: Pieces
    ends: PieceEnds  # on the host
    first_run: np.ndarray  # the index of each column's first run, on the host
    sampled_y_px: np.ndarray  # the heights of evenly spaced points of the pieces, on the host
    stroke_px: float  # the height of a level stroke
    width_px: float  # the stroke's extent along time
    wavenumber: float  # of the typical wiggle, radians a pixel
    slope: float  # the usual one
    peak: float  # the darkness of a usual run
    straight: np.ndarray  # for each piece: whether it runs askew with no waves, as a scratch does

    @property
    def span_px(self) -> float:
        """The width of the ink, from the first piece to the last."""
        return float(self.ends.tail[:, X].max() - self.ends.head[0, X])


def build_skeleton(
    backend: Backend, found: RunArrays, stroke_px: float, threshold: float, height_px: int, like: Skeleton | None
) -> Skeleton:
    """Turn runs of ink into measured pieces. The measures of the whole sheet are taken from `like`, if it is given."""
    if found.label.size > MAX_RUNS_A_PIXEL * height_px * found.first.size:
        raise NoRecordError("the image is not a seismogram: it is all texture, with no lines")
    runs, loose = drop_dirt(backend, found, stroke_px, threshold)
    segments = find_segments(backend, runs, loose)
    _check_length(segments.order.size, stroke_px)
    width_px, stroke_px = (
        (like.width_px, like.stroke_px) if like else measure_size_px(backend, runs, segments, stroke_px)
    )
    segments = without_whiskers(backend, runs, segments, width_px)
    begin, length = find_pieces(backend, runs, segments, width_px)
    _check_length(length.sum(), stroke_px)
    pieces, ends = centre_lines(backend, runs, segments.order, begin, length, (width_px, stroke_px))
    step = pieces.slope.size // SAMPLES + 1
    some = pieces.curvature[::step], pieces.slope[::step], runs.peak[:: runs.peak.size // SAMPLES + 1]
    head, tail, mean, first_run, y_px, *sampled = backend.fetch(*ends, runs.first, pieces.y_px[::HEIGHT_STEP], *some)
    ends, (bends, slopes, peaks) = PieceEnds(head, tail, mean), map(np.abs, sampled)
    straight = _is_straight(ends, quantile(bends, WAVY_QUANTILE), width_px)
    if like:
        return replace(
            like, runs=runs, pieces=pieces, ends=ends, first_run=first_run, sampled_y_px=y_px, straight=straight
        )
    wavy = ~np.repeat(straight, length)[::step]
    bend, tilt = (quantile(values[wavy], USUAL_QUANTILE) + 1e-6 for values in (bends, slopes))
    wavenumber = float(np.clip(width_px * bend / tilt, *RADIANS_A_WIDTH)) / width_px
    return Skeleton(
        backend,
        runs=runs,
        pieces=pieces,
        ends=ends,
        first_run=first_run,
        sampled_y_px=y_px,
        stroke_px=stroke_px,
        width_px=width_px,
        wavenumber=wavenumber,
        slope=median(slopes[wavy]),
        peak=median(peaks),
        straight=straight,
    )


def _is_straight(ends: PieceEnds, wavy_bend: float, width_px: float) -> np.ndarray:
    """Which pieces are scratches: long, straight, and further from level than a quiet line's waves would take it."""
    length_px, bend = ends.head[:, LENGTH], np.sqrt(ends.mean[:, 2])
    slope = np.abs(ends.tail[:, Y] - ends.head[:, Y]) / length_px
    straight = (length_px > STRAIGHT_WIDTHS * width_px) & (bend < STRAIGHT_BEND * wavy_bend)
    straight &= slope > bend * width_px / 2
    return straight & (length_px[straight].sum() > SCRATCHED * length_px.sum())


def _check_length(runs: int, stroke_px: float) -> None:
    if runs < MIN_LINE_STROKES * stroke_px:
        raise NoRecordError("no lines found in the image")
