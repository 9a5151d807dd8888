"""Level the lines with a Hough transform."""

from dataclasses import dataclass

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.kernel import each, each_row, kernel, span_of
from gpuseis.digitize.ink.flatten import Flat, flattened

MAX_SKEW_DEG = 5.5  # 5 for the sheet, and the helix's own slope
COARSE_STROKES = 3  # by which one coarse step of the search tilts a line from end to end
MIN_STEPS = 20  # coarse ones each way
FINE_REACH = 1.5  # coarse steps each way that the fine search covers
FINE_STEPS = 8  # into which it divides each
VOTE_SPANS = 64  # threads of a GPU that share each angle's votes
SCAN_BLUR = 1 / 12 + 1 / 6 + 0.1  # px²: a pixel's width, the shears' interpolation and a good lens
GRAIN_BLUR = 0.5  # px², of the filter against grain
BAND_ROWS = 128  # are flattened, sheared and transposed while they are in the processor's cache


@dataclass(frozen=True)
class Frame:
    """Where the level sheet lies on the scan."""

    skew_deg: float  # positive when lines fall to the right
    width_px: int
    height_px: int
    matrix: np.ndarray  # 2 by 3, from level (x, y, 1) to the scan's (x, y), in square pixels
    blur_px2: float  # the variance by which the picture has been smeared since the ink was laid
    is_negative: bool  # whether the trace is lighter than its paper
    stretch: float = 1.0  # the height over the width of the scan's pixels, which were made square before all else

    @property
    def aspect(self) -> float:
        """Level pixels in a millimetre across the lines, over those in a millimetre along them."""
        return float(np.cos(np.radians(self.skew_deg)) ** 2)

    @property
    def scan_px(self) -> float:
        """The scan's pixels to one of ours: more than 1 where it was averaged down."""
        return float(np.hypot(*self.matrix[:, 1]))

    def to_scan(self, x_px: np.ndarray, y_px: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (a, b, c), (d, e, f) = self.matrix
        across, down = stretch_factors(self.stretch)
        return (a * x_px + b * y_px + c + 0.5) / across - 0.5, (d * x_px + e * y_px + f + 0.5) / down - 0.5

    def from_scan(self, x_px: np.ndarray, y_px: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        squared = (np.array([x_px, y_px]) + 0.5) * np.array(stretch_factors(self.stretch))[:, None] - 0.5
        along_px, across_px = np.linalg.solve(self.matrix[:, :2], squared - self.matrix[:, 2:])
        return along_px, across_px


def stretch_factors(stretch: float) -> tuple[float, float]:
    """By how much a scan is enlarged across and down to make its pixels square, so that nothing is lost."""
    return max(1 / stretch, 1.0), max(stretch, 1.0)


def find_skew_deg(backend: Backend, flat: Flat) -> float:
    """The angle at which the ink piles up most sharply: a coarse search, then a fine one."""
    mask = flat.sample > flat.threshold
    x_px = np.arange(mask.shape[1]) * flat.sample_step
    x_px = x_px - x_px.mean()
    limit = np.tan(np.radians(MAX_SKEW_DEG))
    step = min(COARSE_STROKES * flat.stroke_px / flat.grey.shape[1], limit / MIN_STEPS)
    slope = 0.0
    for reach, spacing in ((limit, step), (FINE_REACH * step, step / FINE_STEPS)):
        slopes = slope + np.arange(-round(reach / spacing), round(reach / spacing) + 1) * spacing
        shifts = np.round(-slopes[:, None] * x_px).astype(np.int32)
        shifts -= shifts.min()
        votes = backend.hough(mask, shifts, mask.shape[0] + int(shifts.max()))
        squares = backend.xp.empty((slopes.size, backend.at_once(VOTE_SPANS)), np.int64)
        backend.launch(_sum_squares, votes, squares)
        sharpness = backend.download(squares).sum(axis=1)
        slope = float(np.mean(slopes[sharpness == sharpness.max()]))
    return float(np.degrees(np.arctan(slope)))


@kernel
def _sum_squares(votes: np.ndarray, sums: np.ndarray) -> None:
    for angle in each_row(len(sums)):
        for span in each(sums.shape[1]):
            (first, end), total = span_of(span, sums.shape[1], votes.shape[1]), 0
            for at in range(first, end):
                total += np.int64(votes[angle, at]) * votes[angle, at]
            sums[angle, span] = total


def level(backend: Backend, flat: Flat, skew_deg: float) -> tuple[DeviceArray, Frame]:
    """The level sheet, transposed so that each of its columns is contiguous, and its frame.

    Two shears do it, each of which only slides whole rows of memory: several times faster than a general rotation.
    They leave the sheet square, but stretched along by 1/cos and across by cos.
    """
    height, width = flat.grey.shape
    tan, sin_cos = np.tan(np.radians(skew_deg)), np.sin(np.radians(2 * skew_deg)) / 2
    along_px = tan * np.arange(height)
    new_width = width + int(np.ptp(along_px)) + 2
    across_px = -sin_cos * np.arange(new_width)
    new_height = height + int(np.ptp(across_px)) + 2
    along, across = (np.round(256 * (shifts - shifts.min())).astype(np.int32) for shifts in (along_px, across_px))
    columns, rows = backend.xp.empty((new_width, new_height), np.uint8), backend.at_once(height, BAND_ROWS)
    for top in range(0, height, rows):
        band = slice(top, min(top + rows, height))
        sheared = backend.shear(flattened(backend, flat.grey[band], flat.paper, top), along[band], new_width)
        backend.transpose(sheared, columns[:, band])
    for left in range(0, new_width, rows := backend.at_once(new_width, BAND_ROWS // 2)):
        band = slice(left, left + rows)
        columns[band] = backend.shear(columns[band, :height], across[band], new_height)
    if flat.grainy:
        columns = backend.smooth(columns)
    shears = np.array([[1, 0, 0], [-sin_cos, 1, -across_px.min()], [0, 0, 1]]) @ [
        [1, tan, -along_px.min()],
        [0, 1, 0],
        [0, 0, 1],
    ]
    matrix = np.linalg.inv(shears)[:2] * flat.shrink + [0, 0, (flat.shrink - 1) / 2]
    blur_px2 = SCAN_BLUR + GRAIN_BLUR * flat.grainy
    return columns, Frame(skew_deg, new_width, new_height, matrix, blur_px2, is_negative=not flat.paper.dark_ink)
