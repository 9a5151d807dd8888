"""Find what may be hour marks: wide gaps, or minute marks that are larger than the rest."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from gpuseis.backend.kernel import kernel
from gpuseis.digitize.clock.chains import places_of
from gpuseis.digitize.clock.evidence import missing_ink
from gpuseis.digitize.clock.helix import Helix
from gpuseis.digitize.clock.marks import Marks
from gpuseis.digitize.clock.paper import Paper
from gpuseis.digitize.lines import Tracing
from gpuseis.instruments import Drum
from gpuseis.series import median, runs_of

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
    if drum.hour_marks == "none" or marks.supposed:
        return NONE
    if drum.hour_marks == "gap":
        return _wide_gaps(tracing, marks, helix, paper, drum)
    span, minute, size = _sizes(tracing, marks, helix, drum)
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


def _window_sums(values: np.ndarray, row: np.ndarray, begin_px: np.ndarray, end_px: np.ndarray) -> np.ndarray:
    """Sums along the lines between fractional columns."""
    sums = np.zeros(row.size)
    _sum_windows(values, row, begin_px, end_px, sums)
    return sums


@kernel
def _sum_windows(
    values: np.ndarray, row: np.ndarray, begin_px: np.ndarray, end_px: np.ndarray, sums: np.ndarray
) -> None:
    for at in range(row.size):
        for x in range(max(int(begin_px[at]), 0), min(int(end_px[at]) + 2, values.shape[1])):
            sums[at] += values[row[at], x] * max(min(x + 0.5, end_px[at]) - max(x - 0.5, begin_px[at]), 0.0)


def _sizes(tracing: Tracing, marks: Marks, helix: Helix, drum: Drum) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places that have their line, by span and by minute within it, and the size of the mark at each."""
    (span, row, minute, x_px, marked, _), last = helix.places, marks.bulk.shape[1] - 1
    beside = np.clip([np.floor(x_px), np.ceil(x_px)], 0, last).astype(int)
    lined = (tracing.followed[row, beside].any(axis=0) & (x_px >= 0) & (x_px <= last)) | marked
    span, row, minute, x_px = (own[lined] for own in (span, row, minute - helix.first_minute[span], x_px))
    if drum.marks == "offset":
        return span, minute, _window_sums(marks.bulk, row, x_px - 0.5, x_px + 0.5)
    second_px, margin_px = marks.minute_px / 60, tracing.skeleton.width_px / 2
    begin_px = x_px - drum.minute_mark_s / 2 * second_px
    if drum.marks == "gap":
        begin_px = begin_px - (drum.long_mark_s - drum.minute_mark_s) * second_px
    end_px = begin_px + drum.long_mark_s * second_px + margin_px
    return span, minute, _window_sums(marks.bulk, row, begin_px - margin_px, end_px)


def _wide_gaps(tracing: Tracing, marks: Marks, helix: Helix, paper: Paper, drum: Drum) -> Candidates:
    """A stroke's round end eats into every gap alike, so the minute gaps, of known length, calibrate the edges."""
    second_px, width_px = marks.minute_px / 60, tracing.skeleton.width_px
    missing = marks.bulk if drum.marks == "gap" else tracing.backend.download(missing_ink(tracing))
    rim_px, eaten_px = RIM * width_px, EATEN * width_px
    if drum.marks == "gap":
        half_px = drum.minute_mark_s / 2 * second_px + rim_px / 2
        row, x_px = places_of(marks.chains[::4])
        eaten_px = drum.minute_mark_s * second_px - median(_window_sums(missing, row, x_px - half_px, x_px + half_px))
    shortest_s = max(GAP_SHARE[0] * drum.long_mark_s, GAP_MINUTE_MARKS * drum.minute_mark_s)
    blank, columns = np.where(tracing.followed, missing, np.float32(1)), missing.shape[1]
    row, first = np.divmod((edges := runs_of((blank > BLANK).ravel()))[:, 0], columns)
    left, right = first - 0.5, first + np.diff(edges)[:, 0] - 0.5
    length_s = (right - left + eaten_px) / second_px
    wide = np.flatnonzero((length_s > shortest_s) & (length_s < GAP_SHARE[1] * drum.long_mark_s))
    own_row, least, most = np.array([(span.row, span.x_px[0], span.x_px[-1]) for span in helix.spans]).T[..., None]
    index, at = np.nonzero(
        (row[wide] == own_row) & (left[wide] > least) & (right[wide] < np.minimum(most, columns - 1))
    )
    if not index.size:
        return NONE
    row, left, right = (own[wide[at]] for own in (row, left, right))
    x_px = (left + right) / 2
    left = x_px - _window_sums(blank, row, left - rim_px, x_px) - eaten_px / 2
    right = x_px + _window_sums(blank, row, x_px, right + rim_px) + eaten_px / 2
    ends_px = np.array([paper.along(row, left - rim_px, left), paper.along(row, right + rim_px, right)])
    for number in np.unique(index):
        ends_px[:, index == number] = helix.spans[number].minute_at(
            ends_px[:, index == number] - paper.mark_to_minute_px
        )
    begin, end = ends_px
    if drum.line_minutes < CREASE_LINE_MINUTES:  # it is a crease, or the clamp
        crease = ((np.abs(row[:, None] - row) == 1) & (np.abs(x_px[:, None] - x_px) < CREASE_S * second_px)).any(axis=1)
        index, begin, end = index[~crease], begin[~crease], end[~crease]
    clean = tracing.backend.download(tracing.lines.clean)
    stormy = bool(np.count_nonzero(clean) < CLEAN_SHARE * np.count_nonzero(tracing.followed))
    edge, masked = _hour_edge(begin, end, _likely(helix.first_minute[index] + end), drum, stormy)
    return Candidates(index, edge, np.ones(edge.size), 60 * (end - begin), (begin + end) / 2 - edge, masked)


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
