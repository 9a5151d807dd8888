"""Smooth the lines' readings into curves, and bridge their holes."""

import math

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.backend.kernel import each, inlined, kernel
from gpuseis.digitize.ink import Skeleton
from gpuseis.digitize.lines.tracing import Lines
from gpuseis.digitize.smoothing import SMOOTHED, Stencil, smooth_into

CONTEXT_WIDTHS = 3  # of the line on each side of a hole, from which it is bridged
NEARBY_CONTEXTS = 3  # over which a hole's own waves are measured


def mend(skeleton: Skeleton, lines: Lines, stencil: Stencil, unchanged: DeviceArray, whole: bool = False) -> None:
    """Update the curves in place around the readings that are not `unchanged`; if `whole`, everywhere before that."""
    backend, (rows, columns) = skeleton.backend, lines.y_px.shape
    work = backend.xp.empty((backend.at_once(rows), columns, SMOOTHED + 1))
    backend.launch(_mend, lines, stencil, unchanged, round(CONTEXT_WIDTHS * skeleton.width_px), whole, work)


@inlined
def _fit(lines: Lines, row: int, stencil: Stencil, span: tuple, context: tuple, work: np.ndarray) -> None:
    low, high = context
    smooth_into(lines.seen_px[row][low:high], lines.weight[row][low:high], stencil, work)
    for x in range(span[0], span[1]):
        lines.y_px[row, x] = work[x - low, SMOOTHED]


@inlined
def _own_stencil(y_px: np.ndarray, clean: np.ndarray, begin: int, end: int, stencil: Stencil) -> Stencil:
    """The sheet's `wave_penalty`, retuned where the waves nearby are longer, as an earthquake's are."""
    tilt, bend = np.float32(1e-9), np.float32(0)
    for x in range(begin + 2, end - 2):
        back, ahead = y_px[x - 2] - y_px[x], y_px[x + 2] - y_px[x]
        sure = clean[x - 2] & clean[x] & clean[x + 2] & (not math.isnan(back + ahead))
        tilt += abs(ahead - back) if sure else np.float32(0)
        bend += abs(ahead + back) if sure else np.float32(0)
    inner = max(stencil[2], stencil[0] * (1 + 2 * math.cos(bend / tilt if bend < np.pi * tilt else np.pi)))
    return stencil[0], -inner, inner, stencil[3]


@inlined
def _refit_holes(
    lines: Lines, row: int, stencil: Stencil, clean: np.ndarray, margin: int, stretch: tuple, work: np.ndarray
) -> None:
    left, right = stretch
    x, nearby = left, NEARBY_CONTEXTS * margin
    while x < right:
        if clean[x]:
            x += 1
            continue
        begin, last = max(x - margin // 2, left), x
        while x < min(last + 2 * margin, right):
            last = last if clean[x] else x
            x += 1
        end = min(last + 1 + margin // 2, right)
        own = _own_stencil(lines.y_px[row], clean, max(begin - nearby, left), min(end + nearby, right), stencil)
        _fit(lines, row, own, (begin, end), (max(begin - margin, left), min(end + margin, right)), work)


@kernel
def _mend(lines: Lines, stencil: Stencil, unchanged: np.ndarray, margin: int, whole: bool, work: np.ndarray) -> None:
    for slot in each(len(work)):
        for row in range(slot, len(unchanged), len(work)):
            followed, left = lines.followed[row], 0
            while left < followed.size:
                right = left
                while right < followed.size and followed[right]:
                    right += 1
                if right > left:
                    if whole:
                        _fit(lines, row, stencil, (left, right), (left, right), work[slot])
                    _refit_holes(lines, row, stencil, unchanged[row], margin, (left, right), work[slot])
                left = right + 1
