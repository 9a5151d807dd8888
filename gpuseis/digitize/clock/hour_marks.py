"""Find what may be hour marks: wide gaps, or minute marks that are larger than the rest."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from gpuseis.digitize.clock.evidence import missing_ink
from gpuseis.digitize.clock.helix import Helix
from gpuseis.digitize.clock.marks import Marks
from gpuseis.digitize.clock.paper import Paper
from gpuseis.digitize.clock.speed import Span
from gpuseis.digitize.lines import Tracing
from gpuseis.instruments import Drum
from gpuseis.series import runs_of

NEIGHBOURS = 15  # minutes whose marks tell how much a mark's size varies there, which a tangle raises
STANDS_OUT = 3.0  # median deviations
TANGLED = 2.5  # times the sheet's usual variation: such places can show no hour mark, and do not count against one
LARGER = 0.2  # the least by which an hour's gap or spike exceeds a minute's, as a share
LONGER = (0.3, 2.2)  # of the usual lift: how high the ink stands where only an hour's offset reaches
# Gaps. Lengths are in widths of the stroke.
RIM, EATEN = 0.7, 0.8  # of a stroke's round end; and what two such ends take from a gap, unless minute gaps show it
BLANK = 0.6  # of the usual ink is missing
GAP_SHARE, GAP_MINUTE_MARKS = (0.6, 1.6), 1.8  # an hour gap's length against its nominal one, and against a minute's
CREASE_LINE_MINUTES, CREASE_S = 45, 2.0  # on shorter lines, gaps this close on neighbouring lines are not both hours
APART_S = 3.0
CLEAN_SHARE, STORM_SLACK_S = 0.85, 0.35  # with less of its lines clear of others, all of a sheet's gaps may be this off
LEAST_GAPS, NOMINAL_SPREADS = 3, 4.5  # median deviations: two and a half standard errors of their median
JOINED_S = 0.5  # gaps nearer than this run into each other


@dataclass(frozen=True)
class Places:
    """Every minute whose mark could have shown itself larger."""

    span: np.ndarray
    minute: np.ndarray
    surprise: np.ndarray  # minus the logarithm of the share of them that stand out as much


@dataclass(frozen=True)
class Candidates:
    span: np.ndarray  # index into the helix's spans
    minute: np.ndarray  # of the hour itself, counted from that span's first place
    weight: np.ndarray  # about 1 for a clear one
    length_s: np.ndarray  # of a gap; 0 for other marks
    to_middle: np.ndarray  # minutes from the hour to the middle of that gap
    masked: bool = False  # a minute gap hides the edge that gives the hour
    places: Places | None = None  # for larger marks


NONE = Candidates(np.zeros(0, int), *np.zeros((4, 0)))


def find_hour_candidates(tracing: Tracing, marks: Marks, helix: Helix, paper: Paper, drum: Drum) -> Candidates:
    if drum.hour_marks == "gap":
        return _wide_gaps(tracing, marks, helix, paper, drum)
    if drum.hour_marks == "none":
        return NONE
    found = [_sizes(tracing, marks, span, drum) for span in helix.spans]
    span = np.concatenate([np.full(minute.size, index) for index, (minute, _) in enumerate(found)])
    minute, size = (np.concatenate(part) for part in zip(*found, strict=True))
    usual = np.median(size)
    size -= usual
    spread = ndimage.median_filter(np.abs(size), NEIGHBOURS, mode="mirror")
    clear = spread <= TANGLED * np.median(spread)
    if drum.marks == "offset":
        size[size > LONGER[1]] = 0
    large = size > (LONGER[0] if drum.marks == "offset" else LARGER * usual)
    stands_out = size / (np.hypot(spread, np.median(np.abs(size))) / np.sqrt(2) + 1e-9)
    ranked = np.sort(stands_out[clear])
    surprise = -np.log(np.maximum(ranked.size - np.searchsorted(ranked, stands_out), 1) / ranked.size)
    large &= stands_out > STANDS_OUT
    weight, none = np.minimum(surprise[large] / np.log(60), 1), np.zeros(large.sum())
    places = Places(span[clear], minute[clear], surprise[clear])
    return Candidates(span[large], minute[large].astype(float), weight, none, none, places=places)


def _window_sums(values: np.ndarray, begin_px: np.ndarray, end_px: np.ndarray) -> np.ndarray:
    """Sums of one line's values between fractional columns."""
    columns = np.floor(begin_px)[:, None] + np.arange(int(np.max(end_px - begin_px)) + 3)
    covered = np.clip(np.minimum(columns + 0.5, end_px[:, None]) - np.maximum(columns - 0.5, begin_px[:, None]), 0, 1)
    inside = (columns >= 0) & (columns < values.size)
    return (values.take(columns.astype(int), mode="clip") * covered * inside).sum(axis=1)


def _sizes(tracing: Tracing, marks: Marks, span: Span, drum: Drum) -> tuple[np.ndarray, np.ndarray]:
    """The minutes of a span that have their line, and the size of the mark at each."""
    followed, bulk = tracing.followed[span.row], marks.bulk[span.row]
    minute = np.flatnonzero((np.interp(span.x_px, np.arange(bulk.size), followed, 0, 0) > 0) | span.marked)
    if drum.marks == "offset":
        return minute, np.interp(span.x_px[minute], np.arange(bulk.size), bulk)
    second_px, margin_px = marks.minute_px / 60, tracing.skeleton.width_px / 2
    begin_px = span.x_px[minute] - drum.minute_mark_s / 2 * second_px
    if drum.marks == "gap":
        begin_px = begin_px - (drum.long_mark_s - drum.minute_mark_s) * second_px
    return minute, _window_sums(bulk, begin_px - margin_px, begin_px + drum.long_mark_s * second_px + margin_px)


def _wide_gaps(tracing: Tracing, marks: Marks, helix: Helix, paper: Paper, drum: Drum) -> Candidates:
    """A stroke's round end eats into every gap alike, so the minute gaps, of known length, calibrate the edges."""
    second_px, width_px = marks.minute_px / 60, tracing.skeleton.width_px
    missing = marks.bulk if drum.marks == "gap" else tracing.backend.download(missing_ink(tracing))
    rim_px, eaten_px = RIM * width_px, EATEN * width_px
    if drum.marks == "gap":
        half_px = drum.minute_mark_s / 2 * second_px + rim_px / 2
        widths = [_window_sums(missing[one.row], one.x_px - half_px, one.x_px + half_px) for one in marks.chains[::4]]
        eaten_px = drum.minute_mark_s * second_px - float(np.median(np.concatenate(widths)))
    shortest_s = max(GAP_SHARE[0] * drum.long_mark_s, GAP_MINUTE_MARKS * drum.minute_mark_s)
    found = []
    for number, span in enumerate(helix.spans):
        blank = np.where(tracing.followed[span.row], missing[span.row], 1)
        edges = runs_of(blank > BLANK) - 0.5
        length_s = (edges[:, 1] - edges[:, 0] + eaten_px) / second_px
        wide = (length_s > shortest_s) & (length_s < GAP_SHARE[1] * drum.long_mark_s)
        left, right = edges[wide & (edges[:, 0] > span.x_px[0]) & (edges[:, 1] < span.x_px[-1])].T
        if left.size:
            middle = (left + right) / 2
            left = middle - _window_sums(blank, left - rim_px, middle) - eaten_px / 2
            right = middle + _window_sums(blank, middle, right + rim_px) + eaten_px / 2
            begin, end = (
                span.minute_at(paper.along(span.row, x_px + reach, x_px) - paper.mark_to_minute_px)
                for x_px, reach in ((left, -rim_px), (right, rim_px))
            )
            found.append(np.array([np.full(left.size, number), begin, end, np.full(left.size, span.row), middle]))
    if not found:
        return NONE
    index, begin, end, row, x_px = np.concatenate(found, axis=1)
    if drum.line_minutes < CREASE_LINE_MINUTES:  # it is a crease, or the clamp
        crease = ((np.abs(row[:, None] - row) == 1) & (np.abs(x_px[:, None] - x_px) < CREASE_S * second_px)).any(axis=1)
        index, begin, end = index[~crease], begin[~crease], end[~crease]
    clean = tracing.backend.download(tracing.lines.clean)
    stormy = bool(np.count_nonzero(clean) < CLEAN_SHARE * np.count_nonzero(tracing.followed))
    edge, masked = _hour_edge(begin, end, _likely(helix.first_minute[index.astype(int)] + end), drum, stormy)
    return Candidates(index.astype(int), edge, np.ones(edge.size), 60 * (end - begin), (begin + end) / 2 - edge, masked)


def _likely(minute: np.ndarray) -> np.ndarray:
    """The most gaps that lie whole hours apart, if there are enough. In a storm, most of the others are lost lines."""
    agree = np.abs((minute[:, None] - minute + 30) % 60 - 30) < APART_S / 60
    return agree[agree.sum(axis=1).argmax()] if agree.sum(axis=1).max(initial=0) >= LEAST_GAPS else agree.any(axis=1)


def _is_nominal(lengths: np.ndarray, nominal: float, stormy: bool) -> bool:
    """Whether the gaps' scatter explains how far they are from it. Both edges then tell the hour, as a storm needs."""
    if lengths.size < LEAST_GAPS:
        return False
    usual = np.median(lengths)
    scatter = NOMINAL_SPREADS * np.median(np.abs(lengths - usual)) / np.sqrt(lengths.size)
    return bool(abs(usual - nominal) < max(scatter, stormy * STORM_SLACK_S / 60))


def _hour_edge(
    begin: np.ndarray, end: np.ndarray, likely: np.ndarray, drum: Drum, stormy: bool
) -> tuple[np.ndarray, bool]:
    """Where a minute gap runs into the edge that matters, the hour is put one nominal length from the other edge."""
    gap, length = drum.minute_mark_s / 60, drum.long_mark_s / 60
    edge, hides_at, outwards = (end, 0.0, 1) if drum.hour_edge == "end" else (begin, -gap, -1)
    beyond_s = 60 * outwards * ((edge[likely] - hides_at + 0.5) % 1 - 0.5)
    if drum.marks != "gap" or not edge.size or not -JOINED_S - drum.minute_mark_s < np.median(beyond_s) < JOINED_S:
        return (begin + end + outwards * length) / 2 if _is_nominal(
            (end - begin)[likely], length, stormy
        ) else edge, False
    if drum.hour_edge == "end":
        return np.clip(begin + length, end - 2 * gap, end + gap / 4), True
    return np.clip(end - length, begin - gap / 4, begin + 2 * gap), True
