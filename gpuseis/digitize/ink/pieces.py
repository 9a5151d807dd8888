"""Trim segments to pieces of ink that only one stroke can have drawn."""

import numpy as np

from gpuseis.backend import Backend
from gpuseis.backend.kernel import each, inlined, kernel, stamp
from gpuseis.digitize.ink.runs import Runs
from gpuseis.digitize.ink.segments import FORK, FREE, Segments
from gpuseis.series import quantile

CAP_WIDTHS = 0.4  # that are trimmed from a stroke's round end
SHARED_WIDTHS = 0.9  # that are trimmed beside a fork, where two strokes share their ink
MAX_TRIM = 1.5  # widths of the stroke that are ever trimmed from one end
JUNCTION = 5.0  # widths; a segment between two forks that is shorter than this is ink that two lines share
STEEP_PX = 1.5  # a run is cut short where its trailing edge moves by this much in a column
KEEPS_UP = 0.6  # and its leading edge by less than this share of that
TIP_HEIGHT = 0.6  # a free end that is this many widths tall may be hidden by darker ink
TIP_AHEAD = 0.4  # widths ahead, at which that ink is sought
TIP_NEAR = 1.5  # widths within which it must lie
DARKER = 1.2  # the factor by which it must be darker
MIN_INK = 0.15  # of the usual ink in a column, which a line leaves at any speed; a scanner's streak has less
USUAL_QUANTILE = 0.6  # of the runs' ink, that is taken as usual
SAMPLES = 20_000  # runs from which it is measured
SOME_RUNS = 16  # of each segment, from which its ink is judged


def find_pieces(backend: Backend, runs: Runs, segments: Segments, width_px: float) -> tuple[np.ndarray, np.ndarray]:
    """Cut the segments into pieces of a single stroke, without blunt ends and the ink that two strokes share.

    Returns where each piece begins in the segments' `order`, and its length, in order of its first column.
    """
    xp, order = backend.xp, segments.order
    cap, shared, max_trim = (round(share * width_px) for share in (CAP_WIDTHS, SHARED_WIDTHS, MAX_TRIM))
    spans, ink = xp.empty((2, segments.first.size - 1), np.int32), xp.empty(segments.first.size - 1)
    met = xp.zeros(runs.mass.size, bool)
    backend.launch(_trim, runs, segments, width_px, (cap, shared, max_trim), spans, ink, met)
    some = runs.mass.take(order[:: order.size // SAMPLES + 1])
    (begin, end), ink, some, met = backend.fetch(spans, ink, some, met.take(order))
    good = (end - begin >= 2) & (ink > MIN_INK * quantile(some, USUAL_QUANTILE))
    begin, end = _cut(begin[good].astype(np.int64), end[good], np.flatnonzero(met), max_trim)
    by_column = np.argsort(backend.download(order.take(backend.upload(begin))))
    return begin[by_column], (end - begin)[by_column]


@inlined
def _blunt(runs: Runs, chain: np.ndarray, tip: int, inwards: int, columns: int, max_trim: int) -> int:
    """Columns at a tip whose runs are cut short: by a round end, or on a flank, by the shadow of darker ink."""
    for k in range(min(max_trim, chain.size - 1)):
        outer, inner = chain[tip + inwards * k], chain[tip + inwards * (k + 1)]
        up, down = runs.top_px[inner] - runs.top_px[outer], runs.bottom_px[inner] - runs.bottom_px[outer]
        leading, trailing = (up, down) if up + down > 0 else (-down, -up)
        if trailing < STEEP_PX:
            break
        if leading > KEEPS_UP * trailing:
            return k
        columns = max(columns, k + 1)
    return columns


@inlined
def _point_at(runs: Runs, tip: int, onwards: int, width_px: float, met: np.ndarray) -> None:
    """Runs that a free end points at from close by. The strokes may meet unseen, in a gap or a darker one's shadow."""
    x = runs.x_px[tip] + onwards * max(int(TIP_AHEAD * width_px), 1)
    if runs.bottom_px[tip] - runs.top_px[tip] >= TIP_HEIGHT * width_px and 0 <= x < runs.first.size - 1:
        for ink in range(runs.first[x], runs.first[x + 1]):
            apart = max(runs.top_px[ink] - runs.bottom_px[tip], runs.top_px[tip] - runs.bottom_px[ink])
            if apart < TIP_NEAR * width_px and runs.peak[ink] > DARKER * runs.peak[tip]:
                stamp(met, ink, True)


@kernel
def _trim(
    runs: Runs,
    segments: Segments,
    width_px: float,
    trims: tuple[int, int, int],
    spans: np.ndarray,
    ink: np.ndarray,
    met: np.ndarray,
) -> None:
    """Trim the ends of each segment, and measure its mean `ink` from a few of its runs."""
    (first, order, touch), (cap, shared, max_trim) = segments, trims
    for segment in each(ink.size):
        chain = order[first[segment] : first[segment + 1]]
        last, before = chain.size - 1, touch.before[chain[0]]
        after = touch.after[chain[last]]
        begin = shared if before == FORK else _blunt(runs, chain, 0, 1, cap * (before == FREE), max_trim)
        end = chain.size - (shared if after == FORK else _blunt(runs, chain, last, -1, cap * (after == FREE), max_trim))
        if before == FORK and after == FORK and chain.size < JUNCTION * width_px:
            end = begin
        spans[0, segment], spans[1, segment] = first[segment] + begin, first[segment] + end
        total, count = 0.0, 0
        for at in range(0, chain.size, chain.size // SOME_RUNS + 1):
            total, count = total + runs.mass[chain[at]], count + 1
        ink[segment] = total / count
        if before == FREE:
            _point_at(runs, chain[0], -1, width_px, met)
        if after == FREE:
            _point_at(runs, chain[last], 1, width_px, met)


def _cut(begin: np.ndarray, end: np.ndarray, at: np.ndarray, min_length: int) -> tuple[np.ndarray, np.ndarray]:
    """Split sorted intervals at the places given, leaving no part shorter than `min_length`."""
    if begin.size:
        inside = np.maximum(np.searchsorted(begin, at) - 1, 0)
        room = np.minimum(at - begin[inside], end[inside] - at)
        at = at[(room >= min_length) & (np.diff(at, prepend=-min_length) >= min_length)]
        begin, end = np.sort(np.concatenate([begin, at])), np.sort(np.concatenate([end, at]))
    return begin, end
