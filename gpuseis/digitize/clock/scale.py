"""The length of a minute: which ones the marks suggest, and how well each suits all else that is known."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.fft
from scipy import ndimage

from gpuseis.backend import Backend
from gpuseis.digitize.clock.chains import Chained
from gpuseis.digitize.clock.evidence import Peaks
from gpuseis.digitize.guide import UNGUIDED, Guide
from gpuseis.digitize.laps import lap
from gpuseis.digitize.lines import Tracing
from gpuseis.instruments import Drum
from gpuseis.series import quantile

INKED_SHARE = 0.3  # a column or a row is part of the record if it has this share of the most line that any has
PEAKS_A_MINUTE = 1.5  # the highest peaks that are correlated: enough to hold every mark
FULL_QUANTILE = 0.75  # no peak, and no row, counts for more than this one of them does
BINS_A_MINUTE = 120
LAG_STEP = 0.003  # a drum's speed wanders by a share of itself, so pairs of peaks are summed in bins of equal ratio
SHARP_STEPS, BROAD_STEPS, APART_STEPS = 3, 61, 41  # a period's own width, its background, and the least between two
STRONG_SHARE = 0.3  # of the highest peak in the correlation
MOST_CANDIDATES = 10

# How much each other kind of evidence favours a length that suits it. None alone outweighs the marks, which favour
# the true minute over its double or its half by 2; together they settle a scan whose marks leave it open.
FILLS_LINE, FITS_TAG, FITS_NOTED, STEADY_TURN, IMPLAUSIBLE = 1.4, 1.3, 1.2, 1.2, 0.3
LINE_SHARE = (0.85, 1.05)  # of a turn that a whole sheet shows, as the clamp and the scan's edges hide some
TAG_ERROR = 0.04
MM_AN_INCH = 25.4
NOTED_ERROR_MIN = 8.0
PITCH_MM, TALLEST_MM = (0.8, 30.0), 1000.0  # beyond any drum's


@dataclass(frozen=True)
class Extent:
    """Where the record lies on the level sheet."""

    left_px: int
    right_px: int
    rows: np.ndarray  # those with a fair amount of line
    by_row: np.ndarray  # the length of each line

    @property
    def followed_px(self) -> int:
        return int(self.by_row.sum())

    @property
    def span_px(self) -> int:
        return self.right_px - self.left_px


def measure_extent(tracing: Tracing) -> Extent:
    followed = tracing.lines.followed.view(np.uint8)
    by_column, by_row = tracing.backend.fetch(
        followed.sum(axis=0, dtype=np.int16), followed.sum(axis=1, dtype=np.int32)
    )
    columns, rows = (np.flatnonzero(count >= INKED_SHARE * count.max()) for count in (by_column, by_row))
    return Extent(int(columns[0]), int(columns[-1]), rows, by_row)


def helix_shear(tracing: Tracing, minute_px: float, drum: Drum) -> float:
    """Columns that a point moves along for each pixel of deflection.

    Levelling the helix turns the sheet by one pitch a turn, which tilts the direction of deflection as much.
    """
    return (-1 if drum.line_order == "down" else 1) * tracing.rows.pitch_px / (drum.line_minutes * minute_px)


def candidates_px(
    backend: Backend, peaks: Peaks, followed_px: int, shortest_px: float, longest_px: float
) -> list[float]:
    """The strong peaks in the autocorrelation of the likely marks, shortest first."""
    likely = np.argsort(-np.abs(peaks.score))[: int(PEAKS_A_MINUTE * followed_px / shortest_px) + 2]
    if likely.size < 3 or longest_px <= shortest_px:
        return []
    row, x_px, score = peaks.row[likely], peaks.x_px[likely], np.abs(peaks.score[likely])
    bin_px = max(shortest_px / BINS_A_MINUTE, 1.0)
    margin = np.exp(LAG_STEP * BROAD_STEPS)
    size = scipy.fft.next_fast_len(int((x_px.max() + margin * longest_px) / bin_px) + 4, real=True)
    comb = np.zeros((int(row.max()) + 1, size), np.float32)
    comb[row, np.round(x_px / bin_px).astype(int)] = np.minimum(score / quantile(score, FULL_QUANTILE), 1) ** 2
    crowd = comb.sum(axis=1, keepdims=True)  # one row full of peaks would otherwise outweigh all the others
    comb /= np.maximum(crowd / quantile(crowd[crowd > 0], FULL_QUANTILE), 1)
    lap("chains")
    spectra = backend.fft.rfft(backend.upload(comb))
    pairs = backend.download(backend.fft.irfft((spectra.real**2 + spectra.imag**2).sum(axis=0), size))
    lap("marks")
    edges_px = np.exp(np.arange(np.log(shortest_px / margin), np.log(longest_px * margin), LAG_STEP))
    lags_px = np.sqrt(edges_px[1:] * edges_px[:-1])
    summed = np.diff(np.interp(edges_px / bin_px, np.arange(size) + 0.5, np.cumsum(pairs)))
    sharp = ndimage.gaussian_filter1d(summed, SHARP_STEPS)
    sharp -= ndimage.median_filter(sharp, BROAD_STEPS)
    tops = (sharp == ndimage.maximum_filter1d(sharp, APART_STEPS)) & (lags_px >= shortest_px) & (lags_px <= longest_px)
    strong = tops & (sharp > STRONG_SHARE * sharp[tops].max(initial=0))
    return lags_px[strong][:MOST_CANDIDATES].tolist()


@dataclass(frozen=True)
class Clues:
    """What is known of the scale besides the marks."""

    tag_px_mm: float | None  # of the level sheet, by the scan's dpi tag
    noted_minutes: tuple[float, ...]  # from the noted start to the noted end, on each day that it may mean
    guide: Guide = UNGUIDED


def merit(found: Chained, tracing: Tracing, extent: Extent, drum: Drum, clues: Clues) -> float:
    """The marks' odds, which a multiple or a fraction of the minute at least halves, times the other evidence."""
    minute_px, pitch_px = found.minute_px, tracing.rows.pitch_px
    px_mm, line_share = minute_px / drum.speed_mm_min, extent.span_px / minute_px / drum.line_minutes
    plausible = PITCH_MM[0] < pitch_px / px_mm < PITCH_MM[1] and np.ptp(extent.rows) * pitch_px / px_mm < TALLEST_MM
    factors = [
        (FILLS_LINE, LINE_SHARE[0] < line_share < LINE_SHARE[1]),
        (FITS_TAG, clues.tag_px_mm is not None and abs(px_mm / clues.tag_px_mm - 1) < TAG_ERROR),
        (FITS_NOTED, any(abs(_duration_minutes(found, drum) - one) < NOTED_ERROR_MIN for one in clues.noted_minutes)),
        (STEADY_TURN, _steadiness(found)),
        (IMPLAUSIBLE, extent.rows.size > 1 and not plausible),
    ]
    return found.odds * float(np.prod([factor**holds for factor, holds in factors]))


def _duration_minutes(found: Chained, drum: Drum) -> float:
    """From the first mark to the last, if a turn is as long as it should be."""
    if not found.chains:
        return 0.0
    sign = 1 if drum.line_order == "down" else -1
    at = [sign * chain.row * drum.line_minutes + chain.x_px[[0, -1]] / found.minute_px for chain in found.chains]
    return float(np.ptp(at))


def _steadiness(found: Chained) -> float:
    """From 0 to 1, how alike the shifts of the marks are from each line to the next, as every turn is as long."""
    shifts = [
        (lower.x_px[0] - upper.x_px[np.argmin(np.abs(upper.x_px - lower.x_px[0]))]) / found.minute_px
        for upper, lower in pairwise(found.chains)
        if lower.row == upper.row + 1
    ]
    return float(np.abs(np.exp(2j * np.pi * np.array(shifts)).mean())) if len(shifts) > 1 else 0.0
