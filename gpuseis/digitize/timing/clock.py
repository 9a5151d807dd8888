"""From station minutes to true time, with the error that each minute is left with."""

import datetime as dt
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gpuseis.digitize.marks import Marks
from gpuseis.digitize.marks.shape import GAP_EATEN
from gpuseis.digitize.timing.count import STALL_MINUTES, Count, Noted, count_minutes
from gpuseis.digitize.timing.drive import SURE_SIGMAS
from gpuseis.digitize.timing.fit import HelixFit
from gpuseis.digitize.timing.hours import UNEXPECTED
from gpuseis.digitize.timing.stated import MINUTE, Statement
from gpuseis.findings import Code, Findings
from gpuseis.series import MAD_TO_SIGMA, median
from gpuseis.sheets.log import Sheet
from gpuseis.timebase import NOTED_SLACK_S, seconds

MIN_ERROR_S = 0.1  # however many marks agree, their shape leaves the instant unsure by this...
SPOT_ERROR = 0.08  # ...or by this share of the spot's width, by which all of a drawn sheet's marks were placed early
HIDDEN_EDGE_S = 0.5  # or by this, where a minute gap hides the edge of the hour gap; also how near it must be to do so
TIED = 0.8  # the chance that a minute's number is right, against the rest of the sheet, for it to be kept


@dataclass(frozen=True)
class Logged:
    """What the log or the file's name says of a sheet's time."""

    start: dt.datetime
    end: dt.datetime | None = None
    clock_correction_s: float | None = None  # true time minus the station clock's
    end_undated: bool = False  # the end is only a time of day
    is_loose: bool = False  # the start is only a guess, so the hour is left open

    @classmethod
    def of(cls, sheet: Sheet) -> "Logged":
        end = None if sheet.dated else sheet.end
        return cls(sheet.start, end, sheet.clock_correction_s, sheet.end_undated, bool(sheet.dated))

    @property
    def hour_s(self) -> float:
        """The hour in which the sheet starts, in seconds since 1970: station minute 0."""
        return 3600 * (seconds(self.start) // 3600)

    @property
    def ends(self) -> list[dt.datetime]:
        """The noted end, on each day that it may mean."""
        days = (-1, 0, 1) if self.end_undated else (0,)
        return [end for day in days if self.end and (end := self.end + dt.timedelta(days=day)) > self.start]

    @property
    def noted(self) -> Noted | None:
        if self.is_loose:
            return None
        start, *ends = (
            (seconds(time) - (self.clock_correction_s or 0) - self.hour_s) / 60 for time in (self.start, *self.ends)
        )
        return Noted(start, tuple(ends))


class Edge(NamedTuple):
    """Which edge of a minute mark is the minute."""

    name: str
    measured: str | None  # what the hour marks show
    error_s: float  # the length of a mark, if the edge is only taken to be the usual one
    length_error_s: float = 0.0  # of that edge, if the length from it to the middle was only measured


@dataclass(frozen=True)
class Clock:
    """True time, in seconds since 1970, is `zero_s` + `minute_s` times the station minute.

    Arrays have an entry for each minute of the helix's series.
    """

    zero_s: float
    minute_s: float
    correction_s: float | None
    error_s: float  # that all minutes have
    hour_gap: tuple[float, float] | None  # the station minute of the middle of an hour's gap, and its length in seconds
    findings: Findings = ()
    minute: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    tied: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))  # its number is sure, against the others'
    count_error_s: np.ndarray = field(default_factory=lambda: np.zeros(0))  # what the breaks leave open of it

    def time_s(self, index: float) -> float:
        """The true time of a minute of the series, which may have a fraction."""
        whole = int(np.clip(round(index), 0, self.minute.size - 1))
        return float(self.zero_s + self.minute_s * (self.minute[whole] + index - whole))


def measure_edge(fit: HelixFit, marks: Marks, not_given: set[str]) -> Edge:
    """Find which edge of a mark is the minute: the one that the longer hour marks share with the minute marks."""
    measured, mark_s = None, 60 * marks.size.mark_px / marks.size.minute_px
    if fit.hours and fit.hours.kind == "larger":
        lean, others = _leans(fit, marks)
        error = _standard_error(others) * np.sqrt(others.size / lean.size)
        if abs(median(lean)) > SURE_SIGMAS * (min(error, _standard_error(lean)) if lean.size > 5 else error):
            measured = "start" if median(lean) > 0 else "end"
        else:
            mark_s = max(mark_s, fit.drum.long_mark_s / 2)
    if fit.hours and fit.hours.kind == "gap":  # the signal gives the time, whichever edge the minutes are cut at
        return Edge(fit.drum.model_copy(update={"hour_marks": "gap"}).minute_edge, None, 0.0)
    length_error_s = ("mark_s" in not_given) * GAP_EATEN * 2 / 3 * marks.kind.width_px * 60 / marks.size.minute_px
    if "mark_edge" not in not_given:
        return Edge(fit.drum.minute_edge, measured, 0.0, length_error_s)
    return Edge(measured or fit.drum.minute_edge, measured, 0.0 if measured else mark_s, length_error_s)


def _leans(fit: HelixFit, marks: Marks) -> tuple[np.ndarray, np.ndarray]:
    """How much more of each hour mark lies after its place than before it; and the same of some minute marks."""
    helix = fit.helix.with_marks(fit.hour_marks, np.zeros(1), 0)
    inside = (helix.x_px > marks.extent.left_px) & (helix.x_px < marks.extent.right_px)
    hour = np.isin(helix.places.step, fit.hour_marks) & inside
    hour = hour if hour.any() else np.isin(helix.places.step, fit.hour_marks)
    chosen = hour | (helix.marked & (fit.minute[helix.places.step] % 60 // 10 == 3))
    row, x_px = helix.places.row[chosen], helix.x_px[chosen]
    places = row, x_px + helix.paper.mark_displaced_px(row, x_px)
    after, before = marks.kind.bulk(marks.size, places, fit.drum.long_mark_s * marks.size.minute_px / 60)
    return (after - before)[hour[chosen]], np.append((after - before)[~hour[chosen]], 0)


def set_clock(fit: HelixFit, marks: Marks, edge: Edge, logged: Logged, statements: list[Statement]) -> Clock:
    """Tie the sheet's minutes to true time, by hour marks or a stated time, or failing both by the noted start."""
    correction_s, second_px = logged.clock_correction_s, marks.size.minute_px / 60
    if statements and statements[0].hint.time != statements[0].hint.minute:
        correction_s = (statements[0].hint.time - statements[0].hint.minute).total_seconds()
    gap = _hour_gap(fit, marks, edge)
    error_s = max(MIN_ERROR_S, SPOT_ERROR * marks.kind.width_px / second_px, edge.length_error_s) + edge.error_s
    clock = Clock(logged.hour_s + (correction_s or 0), 60.0, correction_s, error_s, gap)
    if fit.hours and fit.hours.kind == "gap":
        clock = _by_time_signal(clock, fit, marks, edge, logged.hour_s)
    if statements:
        return _as_stated(clock, fit, logged, statements, correction_s or 0)
    pinned = count_minutes(fit.helix, fit.ends, logged.noted, fit.hours, _anchor(fit))
    if fit.hours:
        return _counted(clock, fit, pinned, fit.count)
    if logged.is_loose:
        return _counted(replace(clock, error_s=error_s + 30 * _is_uncorrected(fit, clock)), fit, pinned, pinned)
    ends = fit.ends
    error_s = NOTED_SLACK_S + 60 * (ends.hidden / 2 if ends.in_storm else ends.first - ends.earliest + ends.hidden)
    return _counted(replace(clock, error_s=error_s, findings=(Code.NO_HOUR_MARKS(),)), fit, pinned, pinned)


def _is_uncorrected(fit: HelixFit, clock: Clock) -> bool:
    """Whether only a time signal, which was not found, would have told the station clock's error."""
    return fit.drum.hour_marks == "gap" and clock.correction_s is None


def _anchor(fit: HelixFit) -> dict[int, int]:
    """The surest minute and its addition, against which the others are tied; of those as sure, the best marked one."""
    count, helix = fit.count, fit.helix
    nodes = count.node_before(helix.firsts)
    chance = count.chances.max(axis=1)[nodes]
    best = nodes[np.argmax((chance > TIED * chance.max()) * (helix.lasts - helix.firsts + 1))]
    return {int(count.nodes[best]): int(count.likeliest[best])}


def _counted(clock: Clock, fit: HelixFit, pinned: Count, absolute: Count) -> Clock:
    """The clock with each minute's count and its error. A minute between two nodes is no surer than either."""
    index, additions = np.arange(fit.helix.series.lead.size), pinned.likeliest
    tied = pinned.chance_within(additions, 0 if fit.hours else 2 * STALL_MINUTES - 1) > TIED
    errors_s = 60 * absolute.error_minutes(additions[pinned.node_before(absolute.nodes)], UNEXPECTED)
    before = pinned.node_before(index)
    after = np.minimum(np.searchsorted(pinned.nodes, index + 1), pinned.nodes.size - 1)
    tied = tied[before] & tied[after] & (additions[before] == additions[after])
    errors_s = np.maximum(*(errors_s[absolute.node_before(pinned.nodes[node])] for node in (before, after)))
    return replace(clock, minute=index + additions[before], tied=tied, count_error_s=errors_s)


def _as_stated(clock: Clock, fit: HelixFit, logged: Logged, statements: list[Statement], correction_s: float) -> Clock:
    """Set the clock by a stated time. Hour marks still give the seconds, and a finding if they disagree."""
    count = fit.count
    first = max(statements, key=lambda statement: count.chances[count.node_before(statement.step)].max() > TIED)
    chances, stated_s = count.chances[count.node_before(first.step)], seconds(first.hint.minute) + correction_s
    late = np.round((clock.zero_s + clock.minute_s * (first.step + count.additions) - stated_s) / 60).astype(int)
    agreeing = chances * (late % 60 == 0)
    best = int((agreeing if fit.hours and agreeing.max() > UNEXPECTED**2 else chances).argmax())
    pins = {
        statement.step: count.additions[best]
        + round((statement.hint.minute - first.hint.minute) / MINUTE)
        - statement.step
        + first.step
        for statement in statements
    }
    pinned = count_minutes(fit.helix, fit.ends, logged.noted, fit.hours, pins)
    clock = _counted(replace(clock, zero_s=clock.zero_s - 60 * late[best]), fit, pinned, pinned)
    moved_s = clock.time_s(fit.ends.first) - seconds(logged.start)
    side = "earlier" if moved_s > 0 else "later"
    is_far = abs(moved_s) > NOTED_SLACK_S and not logged.is_loose
    against_log = f"; the log's start is {abs(moved_s) // 60:.0f} min {side}" if is_far else ""
    if not fit.hours:
        error_s = max(clock.error_s, 30.0 if _is_uncorrected(fit, clock) else HIDDEN_EDGE_S)
        return replace(clock, error_s=error_s, findings=(Code.TIME_STATED_ALONE(against_log=against_log),))
    findings = (*clock.findings, Code.TIME_STATED(against_log=against_log))
    if off := (late[best] + 30) % 60 - 30:
        side = "later" if off > 0 else "earlier"
        findings += (Code.STATED_AGAINST_HOURS(minutes=abs(off), side=side, error_s=60.0 * off),)
    return replace(clock, findings=findings)


def _gap_ends(fit: HelixFit, marks: Marks, edge: Edge) -> tuple[np.ndarray, np.ndarray]:
    """The hour marks that are wide gaps, and where each begins and ends in minutes from its station minute."""
    assert fit.hours
    index = fit.hour_marks[np.isfinite(fit.hours.gap[fit.hour_marks, 0])]
    half = marks.size.mark_px / marks.size.minute_px / 2
    return index, fit.hours.gap[index].T + (half if edge.name == "start" else -half)


def _hour_gap(fit: HelixFit, marks: Marks, edge: Edge) -> tuple[float, float] | None:
    if not fit.hours or not (ends := _gap_ends(fit, marks, edge)[1]).size:
        return None
    return median(ends.mean(axis=0)), 60 * median(ends[1] - ends[0])


def _by_time_signal(clock: Clock, fit: HelixFit, marks: Marks, edge: Edge, hour_s: float) -> Clock:
    """Correct the station clock by the hourly time signal, whose place among the minute marks is that clock's error."""
    (index, (begin, end)), drum = _gap_ends(fit, marks, edge), fit.drum
    mark, length, to_end = marks.size.mark_px / marks.size.minute_px, drum.long_mark_s / 60, drum.hour_edge == "end"
    mark_begin = 0 if edge.name == "start" else -mark
    hour, outwards, hidden_at = (end, 1, mark_begin + mark) if to_end else (begin, -1, mark_begin)
    hidden = (
        marks.kind.inkless and -HIDDEN_EDGE_S - 60 * mark < 60 * outwards * (median(hour) - hidden_at) < HIDDEN_EDGE_S
    )
    if hidden:  # the hour is then put one nominal length from the other edge
        limits = np.sort([hour - outwards * 2 * mark, hour + outwards * mark / 4], axis=0)
        hour = np.clip((begin if to_end else end) + outwards * length, *limits)
    elif abs(median(end - begin) - length) < 2 * _standard_error(end - begin) * MAD_TO_SIGMA:
        hour = (begin + end + outwards * length) / 2  # both edges tell it, as a storm needs
    minute, lead_s = fit.minute[index].astype(float), -60 * hour
    later, earlier = np.nonzero(minute[:, None] - minute > 30)
    rate = median((lead_s[later] - lead_s[earlier]) / (minute[later] - minute[earlier])) if minute.size > 5 else 0.0
    if not abs(rate) * np.std(minute) > 2 * SURE_SIGMAS * _standard_error(lead_s - rate * minute) + MIN_ERROR_S / 4:
        rate = 0.0
    steady_s, logged_s = lead_s - rate * minute, clock.correction_s
    measured_s = median(steady_s) + rate * median(fit.minute[fit.helix.firsts])
    correction_s = (logged_s or 0) + (measured_s - (logged_s or 0) + 30) % 60 - 30
    found: Findings = ()
    if logged_s is not None and abs(correction_s - logged_s) > 2 * HIDDEN_EDGE_S:
        found += (Code.OTHER_CORRECTION(measured_s=correction_s, logged_s=logged_s),)
    if to_end and edge.name == "start" and 60 * abs(median(begin)) < 3 * HIDDEN_EDGE_S:
        found += (Code.HOUR_GAPS_ON_MINUTE(error_s=60 * median(end - begin)),)
    error_s = max(clock.error_s, 2 * _standard_error(steady_s), HIDDEN_EDGE_S * hidden)
    zero_s = hour_s + median(steady_s)
    return replace(clock, zero_s=zero_s, minute_s=60 + rate, correction_s=correction_s, error_s=error_s, findings=found)


def _standard_error(values: np.ndarray) -> float:
    return MAD_TO_SIGMA * median(np.abs(values - median(values))) / float(np.sqrt(values.size))
