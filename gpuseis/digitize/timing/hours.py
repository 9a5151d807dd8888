"""What each minute of the helix shows of being the hour, for each way in which a sheet may mark its hours."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.marks import Marks
from gpuseis.digitize.marks.chains import NEARBY_MARKS, OUTLIER
from gpuseis.digitize.marks.evidence import window_sums, windows_of
from gpuseis.digitize.timing.helix import Helix
from gpuseis.instruments import Drum
from gpuseis.series import median, running_median, runs_of

MISSING = 0.25  # the chance that an hour shows no mark, on a line that shows its minutes
LARGER = 0.25  # of a minute mark's bulk, by which an hour mark exceeds it at least
BLANK = 0.6  # of the usual ink is missing in a gap. A time signal's has this share of its nominal length, at least
AGREE_S = 3.0  # within which a time signal's gaps keep their place in the minute, as the station clock drifts
UNEXPECTED = 0.01  # the chance that hour marks are not of the kind, or do not have the edge, that was given


@dataclass(frozen=True)
class HourEvidence:
    """What speaks for an hour mark, with an entry for each minute of the helix's series."""

    kind: str  # as `hour_marks` has it
    log_prior: float
    log_odds: np.ndarray  # that the minute is the hour; or for a time signal, the minute nearest to it
    shown: np.ndarray  # whether it plainly looks so
    gap: np.ndarray  # (minutes, 2): where a wide gap begins and ends, in minutes from the mark's middle; else NaN


def hour_evidence(
    tracing: Tracing, marks: Marks, helix: Helix, drum: Drum, not_given: set[str]
) -> Iterator[HourEvidence]:
    """Yield the evidence for the kind of hour mark that is given, or else for each kind."""
    kinds = ("larger", "gap", "omitted") if "hour_marks" in not_given else (drum.hour_marks,)
    if marks.supposed or "none" in kinds:
        return
    size, long_px = helix.series.lead.size, drum.long_mark_s * marks.size.minute_px / 60
    row, x_px = helix.places.row, helix.x_px + helix.paper.mark_displaced_px(helix.places.row, helix.x_px)
    nowhere = np.full((size, 2), np.nan)
    gaps = _wide_gaps(tracing, marks, helix, drum) if marks.kind.inkless or "gap" in kinds else nowhere
    sides = np.round(x_px + np.array([[-2], [2]]) * long_px).astype(int)
    lined = tracing.followed[row, sides.clip(0, tracing.frame.width_px - 1)].all(axis=0) & (sides[0] >= 0)
    lined &= (sides[1] < tracing.frame.width_px) & ~helix.is_broken[helix.places.step]
    lined = np.flatnonzero(lined | helix.marked)
    index, places = helix.places.step[lined], (row[lined], x_px[lined])
    bulk = marks.kind.bulk(marks.size, places, long_px)
    excesses, min_excess = bulk - median(bulk), LARGER * marks.kind.usual_bulk(median(bulk))
    crossed = marks.kind.weights(marks.size, places) < 1
    if "larger" in kinds:
        for edge, excess in zip(("start", "end"), excesses, strict=True):
            prior = 1 / 2 if "mark_edge" in not_given else 1 if edge == drum.mark_edge else UNEXPECTED
            odds = _outstanding(excess, min_excess, index, crossed, size)
            yield HourEvidence("larger", np.log(prior), *odds, gaps)
    if "omitted" in kinds and marks.score is not None:
        scores = marks.size.side * windows_of(marks.score, *places, np.arange(-1.0, 2))
        scores = scores.max(axis=1) / marks.size.height
        lacking = np.where(helix.marked[lined], np.minimum(median(scores) - scores, 0), median(scores) - scores)
        lacking[excesses.max(axis=0) > min_excess] = 0  # a long mark scores as low as none
        prior = MISSING if "hour_marks" in not_given else 1
        odds = _outstanding(lacking, BLANK, index, crossed, size, median(np.abs(scores - median(scores))))
        yield HourEvidence("omitted", np.log(prior), *odds, nowhere)
    if "gap" in kinds and (signal := _time_signal(gaps, index, marks, "hour_marks" in not_given)):
        yield signal


def _outstanding(
    excess: np.ndarray, min_excess: float, index: np.ndarray, crossed: np.ndarray, size: int, spread: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The log odds, and what plainly shows, given by how much each of some minutes exceeds the usual.

    A mark's odds go by its rank, so they hold however the sizes are spread: the more blots, the less each one says.
    Marks that another line has `crossed` are blots far more often, so they are also ranked among themselves.
    """
    nearby = running_median(np.abs(excess), NEARBY_MARKS) + spread
    clear = nearby <= OUTLIER * median(nearby)
    sigmas = excess / (np.hypot(nearby, median(nearby)) / np.sqrt(2) + 1e-9)
    shown = clear & (sigmas > OUTLIER) & (excess > min_excess)
    share = _share_as_large(sigmas, sigmas[clear])
    share[crossed] = np.maximum(share[crossed], _share_as_large(sigmas[crossed], sigmas[clear & crossed]))
    at = np.flatnonzero(shown)  # blots come in crowds, as where an earthquake's tips fall among the lines
    blots = (np.abs(at[:, None] - at) <= 60) & ((index[at, None] - index[at]) % 60 > 0)
    share[at] = np.maximum(share[at], (blots.sum(axis=1) - 1) / 120)
    odds = MISSING + (1 - MISSING) / 2 * (shown / share + 6 * np.exp(-6 * share))
    log_odds, plain = np.zeros(size), np.zeros(size, bool)
    log_odds[index], plain[index] = np.log(odds) * clear, shown
    return log_odds, plain


def _share_as_large(sigmas: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The share of those minutes that stand out as far by chance, which is to say without being the hour."""
    above = among.size - np.searchsorted(np.sort(among), sigmas)
    return np.maximum(above - (1 - MISSING) * among.size / 60, 1) / (among.size + 1)


def _wide_gaps(tracing: Tracing, marks: Marks, helix: Helix, drum: Drum) -> np.ndarray:
    """The ends of each wide gap, as `HourEvidence.gap` holds them.

    A stroke's round end eats into every gap alike, so the minute gaps calibrate the edges.
    """
    blank, paper, places = marks.kind.blank, helix.paper, helix.places
    found = np.full((helix.series.lead.size, 2), np.nan)
    second_px, width_px, columns = marks.size.minute_px / 60, tracing.skeleton.width_px, tracing.frame.width_px
    rim_px, eaten_px = BLANK * width_px, BLANK * width_px
    if marks.kind.inkless:
        row, x_px, half_px = places.row[helix.marked], helix.x_px[helix.marked], (marks.size.mark_px + rim_px) / 2
        x_px = x_px + paper.mark_displaced_px(row, x_px)
        eaten_px = marks.size.mark_px - median(window_sums(blank, row, x_px - half_px, x_px + half_px))
    edges = runs_of(blank.ravel() > BLANK)
    (row, first), length_px = np.divmod(edges[:, 0], columns), np.diff(edges)[:, 0]
    shortest_px = max(BLANK * drum.long_mark_s * second_px, marks.size.mark_px / BLANK)
    wide = (length_px + eaten_px > shortest_px) & (BLANK**2 * (length_px + eaten_px) < drum.long_mark_s * second_px)
    wide &= (first > 0) & (first + length_px < columns)
    row, left, right = row[wide], first[wide] - 0.5, (first + length_px)[wide] - 0.5
    middle = (left + right) / 2
    inside = window_sums(blank, np.tile(row, 2), np.append(left - rim_px, middle), np.append(middle, right + rim_px))
    left, right = middle + (inside.reshape(2, -1) + eaten_px / 2) * [[-1], [1]]
    ends_px = np.array(
        [paper.undeflected_px(row, left - rim_px, left), paper.undeflected_px(row, right + rim_px, right)]
    ).T
    if drum.line_minutes < 60 * (1 - MISSING):  # gaps in a column are then a crease, or the clamp
        column = (np.abs(row[:, None] - row) == 1) & (np.abs(middle[:, None] - middle) < AGREE_S / 2 * second_px)
        row, ends_px = row[~column.any(axis=1)], ends_px[~column.any(axis=1)]
    for gap_row, gap_px in zip(row.tolist(), ends_px, strict=True):
        away_px = np.where(places.row == gap_row, np.abs(helix.x_px - gap_px.mean()), np.inf)
        if away_px[near := away_px.argmin()] < paper.minute_px:
            found[places.step[near]] = (gap_px - helix.x_px[near]) / helix.lengths_px[near]
    return found


def _time_signal(gaps: np.ndarray, lined: np.ndarray, marks: Marks, not_given: bool) -> HourEvidence | None:
    """The gaps at that place in the minute which recurs hourly. Unless a signal is given, it is off the mark."""
    index = np.flatnonzero(np.isfinite(gaps[:, 0]))
    if index.size < 2:
        return None
    middle = gaps[index].mean(axis=1)
    apart = middle - middle[:, None]
    agree = 60 * np.abs(apart - np.round(apart)) < AGREE_S
    hourly = agree & ((index - index[:, None] + np.round(apart)) % 60 == 0)
    group = agree[best := (index.size * hourly.sum(axis=1) + agree.sum(axis=1)).argmax()]
    moved = np.round(apart[best, group] + np.round(middle[best])).astype(int)  # so that all lie by the nearest mark
    at, ends = np.clip(index[group] + moved, 0, len(gaps) - 1), gaps[index[group]] - moved[:, None]
    half = marks.size.mark_px / marks.size.minute_px / 2
    if not_given and median(ends[:, 0]) < half + 1 / 60 and median(ends[:, 1]) > -half - 1 / 60:
        return None
    log_odds, shown, gap = np.zeros(len(gaps)), np.zeros(len(gaps), bool), np.full_like(gaps, np.nan)
    chance = (index.size - (1 - MISSING) * min(at.size, lined.size / 60)) * 2 * AGREE_S / 60 / lined.size
    log_odds[lined] = np.log(MISSING)
    log_odds[at], shown[at], gap[at] = np.log(1 + (1 - MISSING) / chance), True, ends
    return HourEvidence("gap", np.log(2 * AGREE_S / 60), log_odds, shown, gap)
