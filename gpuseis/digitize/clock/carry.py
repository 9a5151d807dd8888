"""Carry the time through minutes whose marks are lost in large waves.

The marks before and after fix the helix's count. Between them the drum's lead wanders as it does elsewhere on the
sheet, and whatever shows of each mark pulls on it. So every place comes with its error.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gpuseis.digitize.clock.hours import Hours
from gpuseis.digitize.clock.marks import Marks
from gpuseis.digitize.clock.paper import Paper
from gpuseis.digitize.clock.speed import CARRIED, Drive, Span
from gpuseis.digitize.clock.swinging import mark_odds
from gpuseis.digitize.lines import Tracing
from gpuseis.instruments import Drum
from gpuseis.series import runs_of

WEAK = 2.0  # times the usual error of a place, from which it is carried
LEAST_PLACES = 20
LAGS = (2, 4, 8, 16, 32)  # minutes over which the walk is measured; it is as wide as the widest needs
LONG_LAGS = (32, 64)
LEAST_WALK_S, NEIGHBOUR_TURNS = 0.03, 4
STEP_S, REACH_S = 0.1, 8.0  # of the leads that are tried
FOUND_ODDS = 1.0
LOUD_PITCHES, LOUDER = 0.1, 2.5  # a line is loud where its mean swing passes this, and this many times the usual
NEAR_ROWS, OUTER_TURNS, LEAST_LACKING = 4, 2, 3  # from a swinging line; beyond the helix; and marks in a row
ANCHORS, ANCHOR_SLACK = 4, 1.5  # known places on either side; their errors are of a fit, and so are not independent
CHAINED_ODDS, CHAINED_S = 1.5, 0.25
LEAST_SAY = 0.02  # of a minute that shows nothing, against that of the others


class Known(NamedTuple):
    """Places whose marks were found, in order of time."""

    minute: np.ndarray
    turn: np.ndarray
    x_px: np.ndarray
    error_px: np.ndarray


class Stretch(NamedTuple):
    turn: int
    row: int
    minute: np.ndarray
    x_px: np.ndarray  # where an even drum would put each


@dataclass(frozen=True)
class Even:
    """An even drum, and the lead that the paper's own distortion gives at each column of each turn."""

    minute_px: float
    turn_px: float
    zero_px: float
    grid_px: np.ndarray
    gains_px: np.ndarray  # (turns, columns of the grid but one): by which the lead grows; NaN where unknown
    alike: float  # how far those of one turn foretell the next's

    def even_px(self, minute: np.ndarray, turn: np.ndarray | int) -> np.ndarray:
        return self.zero_px + self.minute_px * minute - self.turn_px * turn

    def expected_px(self, minute: np.ndarray, turn: int) -> np.ndarray:
        known, apart = np.isfinite(self.gains_px), np.abs(np.arange(len(self.gains_px)) - turn)[:, None]
        weight = known * (apart > 0) / (1 + (apart / NEIGHBOUR_TURNS) ** 4)
        gains_px = (np.nan_to_num(self.gains_px) * weight).sum(axis=0) / (weight.sum(axis=0) + 1e-3)
        lead_px, even_px = self.alike * np.cumsum(np.append(0, gains_px)), self.even_px(minute, turn)
        return even_px + np.interp(even_px, self.grid_px, lead_px - lead_px.mean())


def carry_time(tracing: Tracing, marks: Marks, hours: Hours, paper: Paper, drum: Drum, drive: Drive) -> Hours:
    """The same hours, with spans added for the stretches in and under large waves that have no sure places."""
    if tracing.swung is None:
        return hours
    known = _known(hours, paper, LOUD_PITCHES * tracing.rows.pitch_px)
    if known.minute.size < LEAST_PLACES or np.ptp(known.turn) < 2:
        return hours
    even = _fit_drum(known, marks.minute_px)
    if not (stretches := list(_weak_stretches(tracing, hours, drum, known, even))):
        return hours
    expected_px = [even.expected_px(known.minute[known.turn == turn], turn) for turn in np.unique(known.turn)]
    lead_px, leads_px = (
        known.x_px - np.concatenate(expected_px),
        np.arange(-REACH_S, REACH_S + STEP_S / 2, STEP_S) * marks.minute_px / 60,
    )
    odds = mark_odds(tracing, marks, paper, drum, {one.row for one in stretches})
    shown: dict[int, np.ndarray] = {}
    for one in stretches:
        tried_px = (one.x_px + np.interp(one.minute, known.minute, lead_px))[:, None] + leads_px
        for minute, own in zip(one.minute.tolist(), _read(odds[one.row], one.row, tried_px, paper), strict=True):
            shown[minute] = shown.get(minute, 0) + own
    doubted = _known(hours, paper, LOUD_PITCHES * tracing.rows.pitch_px, np.inf)
    for minute, turn, x_px in zip(*doubted[:3], strict=True):  # calm marks that chained, though they stand alone
        if minute in shown and minute not in known.minute:
            off_px = x_px - even.expected_px(minute, turn) - np.interp(minute, known.minute, lead_px)
            shown[minute] = shown[minute] + CHAINED_ODDS * np.exp(
                -0.5 * ((leads_px - off_px) * 60 / marks.minute_px / CHAINED_S) ** 2
            )
    settled, helix, spans = _settled(shown, known, lead_px, leads_px, drive), hours.helix, []
    for one in stretches:
        off_px, error_px = np.array([settled[minute] for minute in one.minute.tolist()]).T
        found = _read(odds[one.row], one.row, one.x_px + off_px, paper) > FOUND_ODDS
        spans.append(Span(CARRIED, one.row, one.x_px + off_px, found, error_px))
    helix = replace(
        helix,
        spans=helix.spans + spans,
        turn=np.append(helix.turn, [one.turn for one in stretches]),
        first_minute=np.append(helix.first_minute, [one.minute[0] for one in stretches]),
        section=np.append(helix.section, [CARRIED] * len(spans)),
    )
    return replace(hours, helix=helix, unsure=np.append(hours.unsure, np.zeros(len(spans), bool)))


def _read(odds: np.ndarray, row: int, x_px: np.ndarray, paper: Paper) -> np.ndarray:
    return np.interp(x_px + paper.mark_displaced_px(row, x_px), np.arange(odds.size), odds, 0, 0)


def _known(hours: Hours, paper: Paper, loud_px: float, weak: float = WEAK) -> Known:
    """Marks on large waves may be false, however well they chain. But in a storm they are all that there is."""
    helix, parts = hours.helix, []
    for index in np.flatnonzero(~hours.unsure):
        span, at = helix.spans[index], np.flatnonzero(helix.spans[index].marked)
        swing_px = ndimage.uniform_filter1d(np.abs(paper.up_px(span.row, slice(None))), round(2 * paper.minute_px))
        swing_px = swing_px.take(span.x_px[at].astype(int), mode="clip")
        parts.append(
            [helix.first_minute[index] + at, 0 * at + helix.turn[index], span.x_px[at], span.error_px[at], swing_px]
        )
    minute, turn, x_px, error_px, swing_px = np.concatenate(parts, axis=1) if parts else np.zeros((5, 1))
    kept = np.flatnonzero(
        (swing_px < max(loud_px, LOUDER * np.median(swing_px))) & (error_px < weak * np.median(error_px))
    )
    kept = kept[np.unique(minute[kept], return_index=True)[1]]
    return Known(minute[kept].astype(int), turn[kept].astype(int), x_px[kept], error_px[kept])


def _fit_drum(known: Known, nominal_px: float) -> Even:
    design = np.column_stack([known.minute, -known.turn, np.ones(known.turn.size)])
    line = np.linalg.lstsq(design, known.x_px)[0]
    lead_px, grid_px = (
        known.x_px - design @ line,
        np.arange(known.x_px.min(), known.x_px.max() + nominal_px, nominal_px),
    )
    leads_px = np.full((known.turn.max() + 1, grid_px.size), np.nan)
    for turn in np.unique(known.turn):
        own = known.turn == turn
        near = np.abs(grid_px[:, None] - known.x_px[own]).min(axis=1) < 1.5 * nominal_px
        leads_px[turn, near] = np.interp(grid_px, known.x_px[own], lead_px[own])[near]
    gains_px = np.diff(leads_px)
    alike = np.nansum(gains_px[1:] * gains_px[:-1]) / (np.nansum(gains_px[1:] ** 2 + 0 * gains_px[:-1]) + 1e-9)
    return Even(line[0], line[1], line[2], grid_px, gains_px, float(np.clip(alike, 0, 1)))


def _walk_px(minute: np.ndarray, lead_px: np.ndarray, lags: tuple[int, ...]) -> float:
    series = np.full(minute[-1] - minute[0] + 1, np.nan)
    series[minute - minute[0]] = lead_px
    moves = [(series[lag:] - series[:-lag], lag) for lag in lags]
    sizes = [np.sqrt(np.nanmean(own**2) / lag) for own, lag in moves if np.isfinite(own).sum() >= LEAST_PLACES / 2]
    return float(max(sizes, default=REACH_S))


def _weak_stretches(tracing: Tracing, hours: Hours, drum: Drum, known: Known, even: Even) -> Iterator[Stretch]:
    """Runs of minutes that have ink, lie in or near large waves, and lack known places."""
    followed, helix, step = tracing.followed, hours.helix, 1 if drum.line_order == "down" else -1
    assert tracing.swung is not None
    swinging = np.any(tracing.swung.where, axis=1)
    unsure_rows = {span.row for span, unsure in zip(helix.spans, hours.unsure, strict=True) if unsure}
    for turn in range(-OUTER_TURNS, helix.turn[-1] + OUTER_TURNS + 1):
        row = helix.spans[0].row + step * turn
        if not 0 <= row < swinging.size or not swinging[max(row - NEAR_ROWS, 0) : row + NEAR_ROWS + 1].any():
            continue
        outer = range(min(turn, helix.turn[-1] + 1), max(turn + 1, 0)) if not 0 <= turn <= helix.turn[-1] else ()
        if not all(swinging[helix.spans[0].row + step * one] for one in outer) or (
            row in unsure_rows and not swinging[row]
        ):
            continue
        first = int(np.floor((even.turn_px * turn - even.zero_px) / even.minute_px))
        minute = first + np.arange(int(followed.shape[1] / even.minute_px) + 3)
        x_px, columns = even.expected_px(minute, turn), np.arange(followed.shape[1])
        inked = np.diff(np.interp(x_px, columns, np.cumsum(followed[row]))) > 0
        lacking = ndimage.binary_opening(~np.isin(minute, known.minute), np.ones(LEAST_LACKING))
        for begin, end in runs_of(inked & (lacking[1:] | lacking[:-1])):
            yield Stretch(turn, row, minute[begin : end + 1], x_px[begin : end + 1])


def _settled(
    shown: dict[int, np.ndarray], known: Known, lead_px: np.ndarray, leads_px: np.ndarray, drive: Drive
) -> dict[int, tuple[float, float]]:
    """For each minute, its lead and the error of that.

    A random walk, as wide as this sheet's own, tells the marks from what only looks like them. But a drum runs more
    smoothly than that, so what each minute added to the walk is then weighed again under the drum's own law.
    """
    minutes, second_px = np.array(sorted(shown)), drive.minute_px / 60
    near = np.searchsorted(known.minute, minutes)[:, None] + np.arange(-ANCHORS, ANCHORS)
    chain = np.union1d(minutes, known.minute[np.clip(near, 0, known.minute.size - 1)])
    likely = np.array([np.exp(shown[one]) if one in shown else np.ones(leads_px.size) for one in chain.tolist()])
    anchors = np.isin(chain, known.minute)
    spread_px = np.maximum(ANCHOR_SLACK * known.error_px[np.isin(known.minute, chain)], STEP_S * second_px / 2)
    likely[anchors] = np.exp(-0.5 * (leads_px / spread_px[:, None]) ** 2)
    walks_px = [max(_walk_px(known.minute, lead_px, lags), LEAST_WALK_S * second_px) for lags in (LAGS, LONG_LAGS)]
    others = _walked(likely, np.minimum(walks_px[0] * np.sqrt(np.diff(chain)) / (STEP_S * second_px), leads_px.size))
    (before_px, before_px2), (after_px, after_px2) = (
        _moments(belief, leads_px) for belief in (others, others * likely)
    )
    weight = np.maximum(1 / after_px2 - 1 / before_px2, LEAST_SAY / before_px2)
    said_px = after_px + (after_px - before_px) / (before_px2 * weight) + np.interp(chain, known.minute, lead_px)
    apart = np.abs(chain[:, None] - chain)
    covariance = drive.covariance_px2(apart) + min(walks_px) ** 2 * (2 * np.ptp(chain) + 2 - apart) / 2
    gain = np.linalg.solve(covariance + np.diag(1 / weight), covariance)
    error_px = np.sqrt(np.maximum(np.diag(covariance) - (covariance * gain).sum(axis=0), 0))
    return dict(zip(chain.tolist(), zip(said_px @ gain, error_px, strict=True), strict=True))


def _walked(likely: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """What all the other minutes say of each one's lead: forwards along the walk, and back."""
    others = np.ones_like(likely)
    for order, steps in ((np.arange(len(likely)), spreads), (np.arange(len(likely))[::-1], spreads[::-1])):
        message = np.ones(likely.shape[1])
        for before, after, spread in zip(order, order[1:], steps, strict=False):
            message = ndimage.gaussian_filter1d(message * likely[before], spread, mode="constant", truncate=6) + 1e-30
            message /= message.sum()
            others[after] *= message
    return others


def _moments(belief: np.ndarray, leads_px: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    belief = belief / belief.sum(axis=1, keepdims=True)
    mean_px = belief @ leads_px
    return mean_px, np.maximum(belief @ leads_px**2 - mean_px**2, 0) + (leads_px[1] - leads_px[0]) ** 2 / 12
