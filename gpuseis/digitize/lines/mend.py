"""Smooth the lines' readings into curves, and bridge their holes."""

import math

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.backend.kernel import SPAN, each, each_row, inlined, kernel, span_of
from gpuseis.digitize.ink import Skeleton
from gpuseis.digitize.lines.tracing import Lines
from gpuseis.digitize.smoothing import SMOOTHED, Stencil, smooth_into

CONTEXT_WIDTHS = 3  # of the line on each side of a hole, from which it is bridged
NEARBY_CONTEXTS = 3  # over which a hole's own waves are measured
SPAN_CONTEXTS = 6  # on each side of a span that is smoothed alone; with 2, the devices took other paths at crossings


def mend(skeleton: Skeleton, lines: Lines, stencil: Stencil, unchanged: DeviceArray, whole: bool = False) -> None:
    """Update the curves in place around the readings that are not `unchanged`; if `whole`, everywhere before that."""
    backend, (rows, columns) = skeleton.backend, lines.y_px.shape
    margin, spans = round(CONTEXT_WIDTHS * skeleton.width_px), backend.at_once(columns // SPAN)
    if whole:
        longest = -(-columns // spans) + 2 * SPAN_CONTEXTS * margin
        work = backend.xp.empty((backend.at_once(rows * spans), longest, SMOOTHED + 1))
        backend.launch(_smooth_lines, lines, stencil, SPAN_CONTEXTS * margin, spans, work)
    work = backend.xp.empty((backend.at_once(rows), min(spans, 2) * columns, SMOOTHED + 1))
    backend.launch(_refit_holes, lines, lines.y_px.copy(), stencil, unchanged, margin, spans, work)


@inlined
def _fit(lines: Lines, row: int, stencil: Stencil, kept: tuple, context: tuple, work: np.ndarray, at: int) -> None:
    low, high = context
    smooth_into(lines.seen_px[row][low:high], lines.weight[row][low:high], stencil, work, at)
    for x in range(kept[0], kept[1]):
        lines.y_px[row, x] = work[at + x - low, SMOOTHED]


@inlined
def _followed_about(followed: np.ndarray, begin: int, end: int, reach: int) -> tuple[int, int]:
    """Widen these columns by up to `reach` on each side, as far as the line is followed."""
    left, right = begin, end
    while left > max(begin - reach, 0) and followed[left - 1]:
        left -= 1
    while right < min(end + reach, followed.size) and followed[right]:
        right += 1
    return left, right


@kernel
def _smooth_lines(lines: Lines, stencil: Stencil, reach: int, spans: int, work: np.ndarray) -> None:
    for slot in each(len(work)):
        for job in range(slot, len(lines.followed) * spans, len(work)):
            row, followed = job // spans, lines.followed[job // spans]
            begin, stop = span_of(job % spans, spans, followed.size)
            while begin < stop:
                end = begin
                while end < stop and followed[end]:
                    end += 1
                if end > begin:
                    _fit(lines, row, stencil, (begin, end), _followed_about(followed, begin, end, reach), work[slot], 0)
                begin = end + 1


@inlined
def _local_stencil(y_px: np.ndarray, clean: np.ndarray, begin: int, end: int, stencil: Stencil) -> Stencil:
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
def _follows_hole(followed: np.ndarray, clean: np.ndarray, x: int, reach: int) -> bool:
    for back in range(x - 1, max(x - reach, -1), -1):
        if not (followed[back] and clean[back]):
            return followed[back]
    return False


@inlined
def _end_of_holes(followed: np.ndarray, clean: np.ndarray, first: int, reach: int) -> int:
    """Holes that are nearer to each other than `reach` are bridged together."""
    last, x = first, first
    while x < min(last + reach, followed.size) and followed[x]:
        last, x = last if clean[x] else x, x + 1
    return last + 1


@kernel
def _refit_holes(
    lines: Lines, before_px: np.ndarray, stencil: Stencil, clean: np.ndarray, margin: int, spans: int, work: np.ndarray
) -> None:
    """Bridge the holes in each line.

    Each span takes the holes that begin in it. As their contexts may overlap, their `work` is spread out.
    """
    nearby = NEARBY_CONTEXTS * margin
    for row in each_row(len(clean)):
        for span in each(spans):
            followed, sure, (x, stop) = lines.followed[row], clean[row], span_of(span, spans, clean.shape[1])
            while x < stop:
                if sure[x] or not followed[x] or _follows_hole(followed, sure, x, 2 * margin):
                    x += 1
                    continue
                past = _end_of_holes(followed, sure, x, 2 * margin)
                left, right = _followed_about(followed, x, past, margin // 2 + nearby)
                begin, end = max(x - margin // 2, left), min(past + margin // 2, right)
                low, high = max(begin - margin, left), min(end + margin, right)
                local, at = _local_stencil(before_px[row], sure, left, right, stencil), x + low if spans > 1 else 0
                _fit(lines, row, local, (begin, end), (low, high), work[row % len(work)], at)
                x = past
