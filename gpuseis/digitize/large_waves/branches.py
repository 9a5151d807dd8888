"""Walk a skeleton into branches between its forks, and place their points on the middle of the ink."""

from typing import NamedTuple

import numpy as np

from gpuseis.backend.cache import cached_jit
from gpuseis.backend.kernel import inlined

FORK_TRIM_WIDTHS = 0.7  # are trimmed at a fork, towards which a skeleton bends
END_TRIM_WIDTHS = 0.2  # are trimmed at a free end, where it frays
MIN_LENGTH = 0.5  # of a branch that is kept, in widths of the stroke
SMOOTHING_WIDTHS = 0.4  # along a branch, to take out the steps of its pixels
CENTRING_WIDTHS = 0.5  # to each side, within which its points are moved to the middle of the ink
X, V = range(2)  # the axes of a point
ROWS, COLUMNS = np.array([[0, -1, -1, -1, 0, 1, 1, 1], [1, 1, 0, -1, -1, -1, 0, 1]])  # a pixel's neighbours


class Branches(NamedTuple):
    """Branch i has the points first[i] to first[i + 1]."""

    first: np.ndarray
    points: np.ndarray  # (points, 2): the column, and the squashed height
    dark: np.ndarray  # of each point: its ridge
    tips: np.ndarray  # (branches, 2, 2): each end as it was before trimming; NaN where it is a fork


def find_branches(skeleton: np.ndarray, ridge: np.ndarray, width_px: float) -> Branches:
    padded = np.pad(skeleton, 1).view(np.uint8)
    first, order, free = _walk(padded.ravel(), np.flatnonzero(padded.view(bool)), ROWS * padded.shape[1] + COLUMNS)
    points = np.column_stack(np.divmod(order, padded.shape[1])) - 1.0
    return Branches(*_placed(first, points, free, ridge, width_px))


@cached_jit(nogil=True)
def _walk(pixels: np.ndarray, ink: np.ndarray, around: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Walk the skeleton's branches, and note whether each end is free.

    Pixels become 2 at an end, 3 along a branch, more at a fork, and 1 once walked.
    """
    for at in ink:
        count = 1
        for step in around:
            count += pixels[at + step] > 0
        pixels[at] = count
    first = np.zeros(ink.size + 1, np.int64)
    order = np.empty(ink.size, np.int64)
    free = np.zeros((ink.size, 2), np.bool_)
    branch = size = 0
    for start in ink:
        if not 2 <= pixels[start] <= 3:
            continue
        ways = 0
        for step in around:
            ways += 2 <= pixels[start + step] <= 3
        if ways > 1:
            continue
        at, free[branch, 0] = start, pixels[start] == 2
        while at >= 0:
            order[size], free[branch, 1], pixels[at] = at, pixels[at] == 2 and (at != start), 1
            size, here, at = size + 1, at, -1
            for step in around:
                if 2 <= pixels[here + step] <= 3:
                    at = here + step
        branch += 1
        first[branch] = size
    return first[: branch + 1], order[:size], free[:branch]


@inlined
def sample(image: np.ndarray, x: float, v: float) -> float:
    x, v = min(max(x, 0.0), image.shape[0] - 1.001), min(max(v, 0.0), image.shape[1] - 1.001)
    i, j = int(x), int(v)
    left = image[i, j] + (v - j) * (np.float64(image[i, j + 1]) - image[i, j])
    right = image[i + 1, j] + (v - j) * (np.float64(image[i + 1, j + 1]) - image[i + 1, j])
    return left + (x - i) * (right - left)


@cached_jit(nogil=True, fastmath=True)
def _centred(walked: np.ndarray, ridge: np.ndarray, width_px: float, dark: np.ndarray) -> np.ndarray:
    """Move each point at right angles to the branch, to the centroid of the ridge."""
    size, out, reach = len(walked), walked.copy(), max(int(CENTRING_WIDTHS * width_px + 0.5), 2)
    for i in range(size):
        before, after = max(i - reach, 0), min(i + reach, size - 1)
        dx, dv = walked[after, X] - walked[before, X], walked[after, V] - walked[before, V]
        length = np.sqrt(dx * dx + dv * dv) + 1e-9
        total, moment = 1e-9, 0.0
        for k in range(-reach, reach + 1):
            weight = sample(ridge, walked[i, X] - k * dv / length, walked[i, V] + k * dx / length)
            total, moment = total + weight, moment + k * weight
        out[i, X] -= moment / total * dv / length
        out[i, V] += moment / total * dx / length
        dark[i] = total
    return out


@cached_jit(nogil=True)
def _placed(
    first: np.ndarray, walked: np.ndarray, free: np.ndarray, ridge: np.ndarray, width_px: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    starts, points, dark = np.zeros(first.size, np.int64), np.empty_like(walked), np.empty(len(walked))
    tips, count, half = np.full((first.size, 2, 2), np.nan), 0, int(SMOOTHING_WIDTHS * width_px + 0.5)
    for branch in range(first.size - 1):
        branch_points = walked[first[branch] : first[branch + 1]]
        if len(branch_points) < max(MIN_LENGTH * width_px, 3):
            continue
        darkness = np.empty(len(branch_points))
        centred, at = _centred(branch_points, ridge, width_px, darkness), starts[count]
        trims = np.where(free[branch], END_TRIM_WIDTHS, FORK_TRIM_WIDTHS) * width_px
        trims *= min((len(branch_points) - 3) / trims.sum(), 1.0)
        begin, end = int(trims[0] + 0.5), len(branch_points) - int(trims[1])
        for i in range(begin, end):
            reach = min(half, i, len(branch_points) - 1 - i)
            points[at, X] = centred[i - reach : i + reach + 1, X].mean()
            points[at, V], dark[at] = centred[i, V], darkness[i]
            at += 1
        for side in range(2):
            if free[branch, side]:
                tips[count, side] = centred[-side]
        count += 1
        starts[count] = at
    return starts[: count + 1], points[: starts[count]], dark[: starts[count]], tips[:count]
