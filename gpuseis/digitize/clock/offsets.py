"""Find offset marks that touch their line or hide among its peaks.

The middle of all the ink along a line is the waves plus a box for each mark. The waves are narrow in frequency and a
box is not, so a filter that is matched to the box, and whitened by this sheet's own waves, gives the box's height and
little else. Its shape is first a guess, and then the stack of the marks that the guess found.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from gpuseis.backend import DeviceArray
from gpuseis.backend.kernel import F, each, kernel
from gpuseis.digitize.clock.evidence import Evidence
from gpuseis.digitize.clock.middles import WINDOWS, Middles, windows_of
from gpuseis.series import median, quantile

# A filter sees this many marks' lengths of the waves on each side. More tells a storm's waves apart
# better, but lets an earthquake's in. An hour mark is told by longer periods.
MINUTE_CONTEXT, STORM_CONTEXT, HOUR_CONTEXT = 3.0, 5.0, 6.0
EDGE_BLUR = 0.2  # the standard deviation, in widths of the stroke, with which the spot smears a box's edge
LEAST_STACKED = 30  # with fewer marks, the waves left in their stack spoil it more than a guessed shape does
MARK_VARIANCE = 0.3  # of the marks' heights, over the power of the waves
# A stack shows marks up to this many times their nominal length. The spot swells each by up to this much of its width
# squared over that length, and a mark is taken for longer than nominal only if it is this much longer besides.
LONGEST_MARKS, SWELLING, PLAINLY_LONGER = 3.0, 0.33, 1.15
LEAST_MEASURED_WIDTHS = 1.5  # of the spot: a shorter stack shows the spot, and not the mark
LOUD_MARKS, LOUD_LIFTS = 10.0, 0.8  # a line is loud where the filter swings by this much, over this far each way
# Ink off the curve is blurred by this share of a mark. The lift is what it is at the marks that the curve left alone,
# which are the upper ones, and no less than this.
APART_BLUR, APART_QUANTILE, LEAST_APART = 0.35, 0.7, 0.4
HOUR_RIDGE = 0.5  # more white noise, as real hour marks sag and vary in length
MOST_WAVES = 0.6  # rms, against the lift: in larger waves the marks that are found are those on crests
LENGTHS = 41  # that are tried, a twentieth of the nominal one apart
SLOW_DEGREE = 3  # the filter is blind to polynomials up to this, and so to earthquakes and drift
# Marks vary, so must not be matched too finely. White noise is assumed: this share of the waves' power, and this
# standard deviation in strokes.
RIDGE, ROUGH_STROKES = 0.1, 0.1
LEAST_RIDGE, ROUGH_LIFTS = 0.005, 0.1  # the same once the lift is known, which in a storm is far less than the waves


def offset_evidence(middles: Middles, mark_px: float) -> Evidence:
    """The height of a box of about `mark_px` at each column, up or down."""
    lags = _lags(middles, mark_px / 2, MINUTE_CONTEXT * mark_px)
    weights = matched(_covariance(middles, lags), box_of(middles.width_px, lags, -mark_px / 2, mark_px / 2))
    # The filter swings the other way beside a mark, so only the largest swing within its reach is a peak.
    return Evidence(_filtered(middles, weights), None, round(mark_px + middles.width_px))


def apart_evidence(middles: Middles, mark_px: float) -> Evidence:
    """Ink that stands off the curve: all that shows of a mark in a storm whose waves are taller than it."""
    return Evidence(
        middles.backend.gaussian(middles.apart_px, APART_BLUR * mark_px), None, round(mark_px + middles.width_px)
    )


def mark_length_px(
    middles: Middles,
    missing: DeviceArray,
    nominal_px: float,
    side: int,
    lift_px: float,
    places: tuple[np.ndarray, np.ndarray],
) -> float:
    """The nominal length, unless the stack of the marks at these rows and columns is plainly longer.

    Marks are found more easily on a crest, which lengthens their stack. So the break beneath them must agree.
    """
    lags = _lags(middles, LONGEST_MARKS * nominal_px / 2, MINUTE_CONTEXT * nominal_px)
    if not _stack_holds(middles, lags, lift_px, places):
        return nominal_px
    stack, slow = side * _stack(middles, *places, lags), _slow(lags.size)
    lengths_px = nominal_px * np.linspace(1, LONGEST_MARKS, LENGTHS)
    boxes = box_of(middles.width_px, lags, -lengths_px[:, None] / 2, lengths_px[:, None] / 2)
    boxes -= boxes @ slow @ slow.T
    best_px = float(lengths_px[np.argmax(boxes @ stack / np.linalg.norm(boxes, axis=1))])
    broken = middles.backend.download(
        windows_of(middles.backend, missing, places[0], np.round(places[1]), lags).mean(axis=0)
    )
    break_px = np.ptp(lags[broken >= (broken.max() + broken.min()) / 2]) + 1
    longer = best_px > PLAINLY_LONGER * nominal_px + SWELLING * middles.width_px**2 / nominal_px
    agreed = break_px > max(PLAINLY_LONGER * nominal_px, best_px - middles.width_px / 2)
    return best_px if longer and agreed and best_px > LEAST_MEASURED_WIDTHS * middles.width_px else nominal_px


def stacked_evidence(
    middles: Middles, mark_px: float, side: int, lift_px: float, places: tuple[np.ndarray, np.ndarray]
) -> Evidence:
    """The same as `offset_evidence` on one side only, for the shape of the marks at these places."""
    lags = _lags(middles, mark_px / 2, MINUTE_CONTEXT * mark_px)
    if not (holds := _stack_holds(middles, lags, lift_px, places)):
        lags = _lags(middles, mark_px / 2, STORM_CONTEXT * mark_px)
    waves, shape = _covariance(middles, lags, lift_px), box_of(middles.width_px, lags, -mark_px / 2, mark_px / 2)
    if holds:
        stack = _stack(middles, *places, lags)
        shape = stack / (matched(waves, shape) @ stack)
    score = _filtered(middles, matched(waves, shape))
    # In an earthquake every crest would pass for a mark. There only ink that stands off the curve is believed.
    backend, apart = middles.backend, apart_evidence(middles, mark_px).score
    at_marks = side * backend.download(windows_of(backend, apart, places[0], np.round(places[1]), np.zeros(1)))
    gain = F(lift_px / max(quantile(at_marks, APART_QUANTILE), LEAST_APART * lift_px))
    swing = backend.box(abs(score), 2 * round(LOUD_MARKS * mark_px) + 1)
    backend.launch(_blend, apart.ravel(), gain, swing.ravel(), F(LOUD_LIFTS * lift_px), F(side), score.ravel())
    return Evidence(score, None, round(mark_px / 2))


@kernel
def _blend(apart: np.ndarray, gain: F, swing: np.ndarray, loud_px: F, side: F, score: np.ndarray) -> None:
    for at in each(score.size):
        loud = (swing[at] / loud_px) ** 4
        score[at] = side * max(side * (score[at] + loud * gain * apart[at]) / (F(1) + loud), F(0))


def longer_box_px(middles: Middles, mark_px: float, long_px: float) -> DeviceArray:
    """For a mark whose middle is at each column, how high the ink stands where only an hour mark would reach."""
    end_px = long_px - mark_px / 2 + middles.width_px / 2  # the spot carries the ink on
    lags = _lags(middles, end_px, HOUR_CONTEXT * mark_px)
    minute, rest = (
        box_of(middles.width_px, lags, -mark_px / 2, mark_px / 2),
        box_of(middles.width_px, lags, mark_px / 2, end_px),
    )
    # A minute mark's own height varies, so the filter heeds it less; to ignore it wholly would let the waves in.
    covariance = _covariance(middles, lags) + MARK_VARIANCE * np.outer(minute, minute) + HOUR_RIDGE * np.eye(lags.size)
    return _filtered(middles, matched(covariance, rest))


def _lags(middles: Middles, half_px: float, context_px: float) -> np.ndarray:
    reach = int(np.ceil(half_px + context_px + middles.width_px))
    return np.arange(-reach, reach + 1)


def box_of(width_px: float, lags: np.ndarray, begin_px: np.ndarray | float, end_px: np.ndarray | float) -> np.ndarray:
    sigma_px = EDGE_BLUR * width_px
    return special.ndtr((lags - begin_px) / sigma_px) - special.ndtr((lags - end_px) / sigma_px)


@lru_cache(maxsize=16)
def _slow(size: int) -> np.ndarray:
    """Orthonormal polynomials, as columns."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, size), SLOW_DEGREE + 1))[0]


def _windows(middles: Middles, row: np.ndarray, x_px: np.ndarray, lags: np.ndarray) -> tuple[DeviceArray, np.ndarray]:
    """Stretches of the lines, less their slow part; and on the host, the power of each."""
    backend = middles.backend
    windows, slow = windows_of(backend, middles.up_px, row, x_px, lags), backend.upload(_slow(lags.size))
    windows -= windows @ slow @ slow.T
    return windows, backend.download(backend.xp.einsum("ij,ij->i", windows, windows)) / lags.size


def _stack_holds(middles: Middles, lags: np.ndarray, lift_px: float, places: tuple[np.ndarray, np.ndarray]) -> bool:
    """Whether the waves cancel in a stack of these marks."""
    waves_px = np.sqrt(median(_windows(middles, *middles.samples, lags)[1]))
    return bool(places[0].size >= LEAST_STACKED and waves_px < MOST_WAVES * lift_px)


def _covariance(middles: Middles, lags: np.ndarray, lift_px: float | None = None) -> np.ndarray:
    """Of the waves. No window counts for more than a usual one, so that tangles and earthquakes do not take over."""
    windows, power = _windows(middles, *middles.samples, lags)
    usual = median(power) + 1e-6
    windows /= middles.backend.upload(np.sqrt(np.maximum(power + 1e-6, usual))[:, None])
    covariance = middles.backend.download(windows.T @ windows) / WINDOWS
    rough = RIDGE + (ROUGH_STROKES * middles.tracing.skeleton.stroke_px) ** 2 / usual
    if lift_px:
        rough = LEAST_RIDGE + (ROUGH_LIFTS * lift_px) ** 2 / usual
    return (covariance + covariance[::-1, ::-1]) / 2 + rough * np.eye(lags.size)


def matched(covariance: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The quietest filter that gives 1 for `shape`, and 0 for slow waves."""
    wanted = np.column_stack([shape, _slow(shape.size)])
    whitened = np.linalg.solve(covariance, wanted)
    return whitened @ np.linalg.pinv(wanted.T @ whitened)[:, 0]


def _stack(middles: Middles, row: np.ndarray, x_px: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """The usual mark, the same backwards as forwards."""
    windows, power = _windows(middles, row, x_px, lags)
    weight = 1 / np.maximum(power, median(power))
    stack = middles.backend.download(middles.backend.upload(weight / weight.sum()) @ windows)
    return (stack + stack[::-1]) / 2


def _filtered(middles: Middles, weights: np.ndarray) -> DeviceArray:
    filtered = middles.backend.correlate(middles.level_px, weights)
    filtered *= middles.tracing.lines.followed
    return filtered
