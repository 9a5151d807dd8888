"""Join the lines into one helix and map it to time, with its breaks and its error."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuseis.digitize.curves import Marked
from gpuseis.digitize.guide import Applied, Guide
from gpuseis.digitize.laps import lap
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.marks import Marks
from gpuseis.digitize.marks.chains import HINTED_WEIGHT
from gpuseis.digitize.marks.erase import Windows
from gpuseis.digitize.marks.evidence import windows_of
from gpuseis.digitize.marks.scale import STRONG_SHARE
from gpuseis.digitize.timing.carry import carry_time
from gpuseis.digitize.timing.clock import Clock, Edge, Logged, measure_edge, set_clock
from gpuseis.digitize.timing.fit import HelixFit, MarkedLines, fit_helix
from gpuseis.digitize.timing.helix import Helix
from gpuseis.digitize.timing.stated import Statement, statements_of
from gpuseis.series import median

__all__ = ["Logged", "Timing", "erase_marks", "time_marks"]


@dataclass(frozen=True)
class Timing:
    marks: Marks
    fit: HelixFit  # of the marks on calm lines
    helix: Helix  # with the time carried through large waves too
    carried: np.ndarray  # for each of its places
    marked: np.ndarray  # for each place: whether its mark was found
    edge: Edge
    clock: Clock
    statements: list[Statement]
    applied: Applied

    @property
    def to_minute(self) -> float:
        """The offset from a mark's middle to the minute itself, in minutes."""
        return self.marks.size.mark_px / self.marks.size.minute_px / (2 if self.edge.name == "end" else -2)

    @property
    def error_s(self) -> np.ndarray:
        """The standard error of each minute's place along its line, for each minute of the series."""
        return 60 * np.sqrt(np.maximum(self.helix.smoothed.variance, 0))

    @property
    def placing_s(self) -> float:
        """Twice the usual standard error of a marked minute's place."""
        return 2 * median(self.error_s[self.helix.places.step[self.helix.marked]])

    @property
    def constants(self) -> dict[str, Any]:
        """The drum's constants by which the sheet was read, as far as the ink shows them."""
        return drum_constants(self.marks, self.fit, self.edge)


def drum_constants(marks: Marks, fit: HelixFit | None = None, edge: Edge | None = None) -> dict[str, Any]:
    """What the marks show, and the helix if there is a `fit`."""
    found: dict[str, Any] = {"marks": marks.drum.marks}
    if not marks.supposed:
        found["mark_s"] = round(60 * marks.size.mark_px / marks.size.minute_px, 1)
        found |= {} if marks.kind.inkless else {"mark_side": "up" if marks.size.side > 0 else "down"}
    if fit:
        found |= fit.drum.model_dump(include={"line_minutes", "line_order"})
        found["hour_marks"] = fit.hours.kind if fit.hours else "none"
    return found | ({"mark_edge": edge.measured} if edge and edge.measured else {})


def time_marks(
    tracing: Tracing, marks: Marks, edges_px: tuple[float, float], not_given: set[str], logged: Logged, guide: Guide
) -> Timing:
    """Fit the helix to the marks, and give every minute its time and its error.

    `not_given` are the constants of the drum that the sheet itself is to tell. For `edges_px`, see `MarkedLines`.
    """
    fit = fit_helix(MarkedLines.of(tracing, marks)._replace(edges_px=edges_px), marks.drum, not_given, logged.noted)
    statements, applied = statements_of(guide, tracing, fit.helix)
    edge = measure_edge(fit, marks, not_given)
    clock, helix = set_clock(fit, marks, edge, logged, statements), fit.helix
    if fit.hours and fit.hours.kind == "larger":
        helix = _with_hour_marks(fit, marks, edge)
    helix, carried, found = carry_time(tracing, marks, helix)
    lap("timing")
    marked = (fit.helix.marked | found) & (not marks.supposed)
    return Timing(marks, fit, helix, carried, marked, edge, clock, statements, applied)


def _with_hour_marks(fit: HelixFit, marks: Marks, edge: Edge) -> Helix:
    """The helix with its hour marks placed by one edge of their gap, as a long mark's middle is not the minute."""
    assert fit.hours
    hours = np.flatnonzero((fit.minute % 60 == 0) & (fit.helix.series.weight < HINTED_WEIGHT))
    half, (begin, end) = marks.size.mark_px / marks.size.minute_px / 2, fit.hours.gap[hours].T
    off = begin + half if edge.name == "start" else end - half
    sound = fit.hours.shown[hours] & (np.abs(off) < 2 * half) & (edge.measured == edge.name)
    sound &= np.abs(end - begin - median((end - begin)[sound])) < half / 2
    return fit.helix.with_marks(hours, fit.helix.smoothed.lead[hours] + np.nan_to_num(off), sound / 4)


def erase_marks(tracing: Tracing, timing: Timing) -> tuple[Tracing, Marked]:
    """The lines bridged across every mark that has its line on both sides, whether or not it was found."""
    marks, fit, helix, places = timing.marks, timing.fit, timing.helix, timing.helix.places
    if marks.score is None:
        return tracing, Marked.nowhere(tracing)
    size, last, hour = marks.size, tracing.frame.width_px - 1, fit.minute[places.step] % 60 == 0
    lesser = [helix.x_px + np.append(np.diff(helix.x_px), 0) * part / marks.parts for part in range(1, marks.parts)]
    within = np.append(np.diff(places.span) == 0, False)
    row = np.concatenate([places.row, *[places.row[within]] * len(lesser)])
    x_px = np.concatenate([helix.x_px, *(places_px[within] for places_px in lesser)])
    x_px = x_px + helix.paper.mark_displaced_px(row, x_px)
    scores = windows_of(marks.score, row, np.round(x_px), np.zeros(1))
    seen, extra_px, every = size.side * scores[:, 0] > STRONG_SHARE * size.height, np.zeros(row.size), slice(hour.size)
    if tracing.large_waves:
        calm = ~tracing.large_waves.where[places.row, np.clip(x_px[every].astype(int), 0, last)]
        seen[every] = np.where(timing.carried, (seen[every] | timing.marked) & calm, seen[every])
    seen[hour.size :] = False
    if fit.hours and fit.hours.kind == "larger":
        long_s = timing.clock.hour_gap[1] if timing.clock.hour_gap else fit.drum.long_mark_s
        extra_px[every] = hour * (max(long_s * size.minute_px / 60, 2 * size.mark_px) - size.mark_px)
        seen[every] = np.where(hour, fit.hours.shown[places.step], seen[every])
    stretched = np.concatenate([helix.lengths_px, *[helix.lengths_px[within]] * len(lesser)]) / size.minute_px
    begin_px = x_px - stretched * (size.mark_px / 2 + extra_px * ((timing.edge.measured or timing.edge.name) == "end"))
    windows = Windows(row, begin_px, begin_px + stretched * (size.mark_px + extra_px), seen, last + 1)
    margin_px = 3 * tracing.skeleton.width_px / 2
    sides = np.clip(np.round([windows.begin_px - margin_px, windows.end_px + margin_px]), 0, last).astype(int)
    present = tracing.followed[row, sides].all(axis=0)
    present[every] &= ~(hour & bool(fit.hours and fit.hours.kind == "omitted"))
    lap("timing")
    erased = marks.kind.erase(tracing, size, windows.chosen(present))
    lap("lines")
    return erased
