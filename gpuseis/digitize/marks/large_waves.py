"""What shows of the minute marks on lines that have large waves, or that such lines cross.

There the curve may have gone through a mark or past it, so the grey levels are asked again. The numbers were set on a
drawn film chip, where they find three marks in four to a pixel on waves of up to 6 mm.
"""

import math

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.kernel import SPAN, STRIP, F, cell_of, each, each_row, kernel, span_of, strips
from gpuseis.digitize.large_waves.branches import sample
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.lines.rows import baseline_at, between
from gpuseis.digitize.marks.matched import EDGE_BLUR, box, matched
from gpuseis.digitize.smoothing import bridged

BASE_BLUR = 0.45  # widths of the stroke: takes the marks out of a curve, and leaves the large waves
BAND_POINTS = 15  # at which the grey is read across the band that holds the line and its marks
SLOW_MARKS = 6.5  # the shortest period of the large waves, in lengths of a mark
SLOW_LIFTS = 16.0  # their rms, in lifts of a mark
RIPPLE_LIFTS = 0.23  # that of the microseisms, and of the noise
MIN_NOISE = 0.3  # of the usual mark's score
MAX_NOISE = 3.0  # times that score is all that one column adds to the noise, so that a blot does not hide marks
PLACED_S = 0.25  # the error of a peak's place, which is far less than its width
MAX_LOG_ODDS = 3.5  # no one peak's word counts for more


def darkness_on_curve(tracing: Tracing, rows: np.ndarray) -> DeviceArray:
    """The darkness under each curve, however steep it is, as (rows, columns)."""
    y_px = bridged(tracing.backend, tracing.lines.y_px[tracing.backend.upload(rows)])
    return tracing.backend.xp.cbrt(_read_band(tracing, rows, y_px, (0.0, 0.0, 0.5, 3))[1])


def lifted_scores(tracing: Tracing, rows: np.ndarray, mark_px: float, lift_px: float) -> DeviceArray:
    """Scores for marks that stand `lift_px` above the line: the middle of the ink, through a matched filter."""
    backend, skeleton = tracing.backend, tracing.skeleton
    y_px = ripple_px = bridged(backend, tracing.lines.y_px[backend.upload(rows)])
    for _ in range(3):  # three rounds leave the large waves whole
        ripple_px = ripple_px - backend.gaussian(ripple_px, BASE_BLUR * skeleton.width_px)
    band = -lift_px / 2, abs(lift_px) / 2 + skeleton.stroke_px, EDGE_BLUR * skeleton.width_px, BAND_POINTS
    middles = _read_band(tracing, rows, y_px - ripple_px, band)[0]
    lags = np.arange(-(reach := round((SLOW_MARKS - 1) * mark_px)), reach + 1)
    apart = (lags[:, None] - lags) / mark_px
    ripple = np.cos(2 * np.pi * apart / 2.4) * np.exp(-0.5 * (apart / 2) ** 2) + np.eye(lags.size)
    covariance = SLOW_LIFTS**2 * np.sinc(2 * apart / SLOW_MARKS) + RIPPLE_LIFTS**2 * ripple
    weights = matched(covariance, box(skeleton.width_px, lags, -mark_px / 2, mark_px / 2))
    return backend.correlate(middles, -np.sign(lift_px) * weights)


def log_odds(backend: Backend, scores: DeviceArray, minute_px: float) -> np.ndarray:
    """The log odds that a mark has its middle at each column, on the host. A usual mark has `scores` of 1."""
    sizes, odds = backend.xp.empty((2, *scores.shape), F)
    backend.launch(_capped_sizes, scores.ravel(), sizes.ravel())
    noise = backend.box(sizes, 2 * round(minute_px / 2) + 1)
    backend.launch(_weigh_peaks, scores, noise, minute_px / 60, backend.at_once(odds.shape[1] // SPAN), odds)
    return backend.download(odds)


def _read_band(tracing: Tracing, rows: np.ndarray, base_px: DeviceArray, band: tuple) -> DeviceArray:
    large_waves = tracing.large_waves
    assert large_waves is not None
    found = tracing.backend.xp.empty((2, *base_px.shape), F)
    pen = rows, tracing.rows.baseline_table, large_waves.table.where, large_waves.shear, large_waves.arc
    tracing.backend.launch(_middles, large_waves.picture, pen, base_px, band, found)
    return found


@kernel
def _capped_sizes(scores: np.ndarray, sizes: np.ndarray) -> None:
    for at in each(scores.size):
        sizes[at] = min(abs(scores[at]), F(MAX_NOISE))


@kernel
def _weigh_peaks(scores: np.ndarray, noise: np.ndarray, second_px: float, spans: int, odds: np.ndarray) -> None:
    """Turn peaks of the scores into odds. Elsewhere the odds are 1 to e, as about that share of marks shows no peak."""
    reach, sure_px = int(second_px + 1.5), max(PLACED_S * second_px, 0.6)
    for job in each(len(scores) * spans):
        row, (first, end) = job // spans, span_of(job % spans, spans, scores.shape[1])
        score, likely = scores[row], odds[row]
        for x in range(first, end):
            likely[x] = math.exp(-1.0)
        for at in range(max(first - reach, 1), min(end + reach, score.size - 1)):
            before, top, after = score[at - 1], score[at], score[at + 1]
            if top > 0 and top > before and top >= after:
                # Both noise and marks have long tails, so a far higher score is no surer a sign.
                spread2 = 5 * max(noise[row, at], MIN_NOISE) ** 2
                peak_odds = min(((spread2 + top**2) / (spread2 + min(top - 1, 0.0) ** 2)) ** 3, math.exp(MAX_LOG_ODDS))
                x_px = at + (before - after) / (2 * min(before - 2 * top + after, -1e-9))
                for x in range(max(at - reach, first), min(at + reach + 1, end)):
                    likely[x] += peak_odds * math.exp(F(-0.5 * ((x - x_px) / sure_px) ** 2))
        for x in range(first, end):
            likely[x] = math.log(likely[x])


@kernel
def _middles(picture: np.ndarray, pen: tuple, base_px: np.ndarray, band: tuple, out: np.ndarray) -> None:
    """The middle of the ink, from the baseline, and its weight: the darkness cubed, so that faint flanks count little.

    The `band` is given by its shift from the base, its half height, what each unit of slope adds, and its points.
    """
    (rows, baseline_table, is_large, shear, arc), (shift_px, min_px, by_slope, points) = pen, band
    for strip in each_row(strips(base_px.shape[1])):
        for cell in each(rows.size * STRIP):
            at, x = cell_of(strip, cell)
            if x >= base_px.shape[1]:
                continue
            base, total, moment = base_px[at], 1.0, 0.0
            half_px = min_px + by_slope * abs(base[min(x + 1, base.size - 1)] - base[max(x - 1, 0)]) / 2
            centre_px = base[x] + shift_px
            baseline_px = baseline_at(baseline_table, rows[at], x)
            thrown = is_large[rows[at], x]
            for point in range(points):
                off_px = half_px * (2 / (points - 1) * point - 1)
                up_px = baseline_px - centre_px - off_px
                if thrown:
                    dark = sample(picture, x + (shear + arc * up_px) * up_px, centre_px + off_px)
                else:
                    dark = between(picture[x], centre_px + off_px)
                total, moment = total + dark**3, moment + dark**3 * off_px
            out[0, at, x], out[1, at, x] = centre_px + moment / total - baseline_px, total
