"""What shows of the minute marks on lines that swing, or that swinging lines cross.

There the curve may have gone through a mark or past it, so the grey levels are asked again. The middle of the ink in a
band about the curve is the large waves, the microseisms and a box for each mark, which a matched filter tells apart.
"""

import math

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.backend.kernel import STRIP, F, cell_of, each, each_row, kernel, strips
from gpuseis.digitize.clock.marks import Marks
from gpuseis.digitize.clock.offsets import box_of, matched
from gpuseis.digitize.clock.paper import Paper
from gpuseis.digitize.laps import lap
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.lines.rows import between, rest_at
from gpuseis.digitize.smoothing import bridged
from gpuseis.digitize.swings.branches import sample
from gpuseis.instruments import Drum
from gpuseis.series import median

# These were set on a drawn film chip, where they find three marks in four to a pixel on waves of up to 6 mm.
LIFT_OVER_SCORE = 1.25  # the middle of the ink rises by less than the mark does
# The band lies about the curve, and is wider on a flank.
BASE_BLUR, BAND_STROKES, BAND_WIDTHS, BAND_POINTS = 0.45, 0.9, 0.2, 15
CONTEXT_MARKS, SLOW_MARKS = 5.3, 6.5  # the filter's reach, and the shortest period of the large waves
MICROSEISM_S, MICROSEISM_BAND = 4.8, 0.2
SLOW_LIFTS, MICROSEISM_LIFTS, NOISE_LIFTS = 16.0, 0.21, 0.24  # the rms of each
SHOWN, SPREAD_MINUTES, LEAST_SPREAD = 0.9, 1.0, 0.3  # of the usual score
PLACED_S = 0.25
ODDS = (-1.0, 3.5)  # no one place's word counts for more
GAP_POINTS, SPIKE_MM = 3, 1.4  # a gap is sought on the curve itself, and a spike in a band this tall


def mark_odds(tracing: Tracing, marks: Marks, paper: Paper, drum: Drum, rows: set[int]) -> dict[int, np.ndarray]:
    """The logarithm of the odds that a mark has its middle at each column of these rows."""
    best = max(marks.chains, key=lambda chain: chain.weight.sum())  # shows what a mark scores
    backend, order = tracing.backend, sorted({*rows, best.row})
    lap("clock")
    scores = _scores(tracing, marks, paper, drum, np.array(order))
    shown = np.interp(best.x_px, np.arange(scores.shape[1]), backend.download(scores[order.index(best.row)]))
    scores /= F(max(median(shown), 1e-3))
    noise = backend.box(backend.xp.minimum(abs(scores), 3), 2 * round(SPREAD_MINUTES * marks.minute_px / 2) + 1)
    odds = backend.xp.empty_like(scores)
    backend.launch(_weigh_peaks, scores, noise, marks.minute_px / 60, odds)
    odds = backend.download(odds) * tracing.followed[order]
    lap("marks")
    return {row: odds[order.index(row)] for row in rows}


def _scores(tracing: Tracing, marks: Marks, paper: Paper, drum: Drum, rows: np.ndarray) -> DeviceArray:
    backend, xp, swung, skeleton = tracing.backend, tracing.backend.xp, tracing.swung, tracing.skeleton
    assert swung is not None
    y_px = ripple_px = bridged(backend, tracing.lines.y_px[backend.upload(rows)])
    found, pen = xp.empty((2, *y_px.shape), F), (rows, tracing.rows.rests, swung.swings.where, swung.shear, swung.arc)
    if drum.marks == "gap":
        backend.launch(_middles, swung.picture, pen, y_px, (0.0, 0.0, 0.5, GAP_POINTS), found)
        dark, aside = (
            backend.gaussian(xp.cbrt(found[1]), paper.mark_px / 4),
            round(paper.mark_px / 2 + skeleton.width_px / 2),
        )
        return 1 - dark / xp.maximum(xp.minimum(xp.roll(dark, aside, 1), xp.roll(dark, -aside, 1)), dark / 2)
    for _ in range(3):  # three rounds leave the large waves whole
        ripple_px = ripple_px - backend.gaussian(ripple_px, BASE_BLUR * skeleton.width_px)
    lift_px = LIFT_OVER_SCORE * marks.height if drum.marks == "offset" else SPIKE_MM * paper.px_mm
    half_px = lift_px / 2 + BAND_STROKES * skeleton.stroke_px
    band = -marks.side * lift_px / 2, half_px, BAND_WIDTHS * skeleton.width_px, BAND_POINTS
    backend.launch(_middles, swung.picture, pen, y_px - ripple_px, band, found)
    return backend.correlate(found[0], -marks.side * _filter(paper.mark_px, marks.minute_px / 60, skeleton.width_px))


@kernel
def _weigh_peaks(scores: np.ndarray, noise: np.ndarray, second_px: float, odds: np.ndarray) -> None:
    """The score is as broad as the spot, and its peak far surer than that."""
    reach, sure_px = int(second_px + 1.5), max(PLACED_S * second_px, 0.6)
    for row in each(len(scores)):
        score, likely = scores[row], odds[row]
        for x in range(score.size):
            likely[x] = math.exp(ODDS[0])
        for at in range(1, score.size - 1):
            before, top, after = score[at - 1], score[at], score[at + 1]
            if top > 0 and top > before and top >= after:
                # Both noise and marks have long tails, so a far higher score is no surer a sign.
                spread2 = 5 * max(noise[row, at], LEAST_SPREAD) ** 2
                own = min(((spread2 + top**2) / (spread2 + min(top - SHOWN, 0.0) ** 2)) ** 3, math.exp(ODDS[1]))
                x_px = at + (before - after) / (2 * min(before - 2 * top + after, -1e-9))
                for x in range(max(at - reach, 0), min(at + reach + 1, score.size)):
                    likely[x] += own * math.exp(F(-0.5 * ((x - x_px) / sure_px) ** 2))
        for x in range(score.size):
            likely[x] = math.log(likely[x])


def _filter(mark_px: float, second_px: float, width_px: float) -> np.ndarray:
    lags = np.arange(-round(CONTEXT_MARKS * mark_px), round(CONTEXT_MARKS * mark_px) + 1)
    apart, wavenumber = lags[:, None] - lags, 2 * np.pi / (MICROSEISM_S * second_px)
    covariance = SLOW_LIFTS**2 * np.sinc(2 * apart / (SLOW_MARKS * mark_px)) + NOISE_LIFTS**2 * np.eye(lags.size)
    covariance += (
        MICROSEISM_LIFTS**2 * np.cos(apart * wavenumber) * np.exp(-0.5 * (apart * wavenumber * MICROSEISM_BAND) ** 2)
    )
    return matched(covariance, box_of(width_px, lags, -mark_px / 2, mark_px / 2))


@kernel
def _middles(picture: np.ndarray, pen: tuple, base_px: np.ndarray, band: tuple, out: np.ndarray) -> None:
    """From the rest; and their weights: the cube of the darkness, so that a faint flank in the band counts for little.

    The `band` is given by its shift from the base, its half height, what each unit of slope adds, and its points.
    """
    (rows, rests, swinging, shear, arc), (shift_px, least_px, by_slope, points) = pen, band
    for strip in each_row(strips(base_px.shape[1])):
        for cell in each(rows.size * STRIP):
            at, x = cell_of(strip, cell)
            if x >= base_px.shape[1]:
                continue
            base, total, moment = base_px[at], 1.0, 0.0
            half_px = least_px + by_slope * abs(base[min(x + 1, base.size - 1)] - base[max(x - 1, 0)]) / 2
            centre_px, rest_px, thrown = base[x] + shift_px, rest_at(rests, rows[at], x), swinging[rows[at], x]
            for point in range(points):
                off_px = half_px * (2 / (points - 1) * point - 1)
                up_px = rest_px - centre_px - off_px
                if thrown:
                    dark = sample(picture, x + (shear + arc * up_px) * up_px, centre_px + off_px)
                else:
                    dark = between(picture[x], centre_px + off_px)
                total, moment = total + dark**3, moment + dark**3 * off_px
            out[0, at, x], out[1, at, x] = centre_px + moment / total - rest_px, total
