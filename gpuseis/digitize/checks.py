"""Hold the log against the ink. Each check gives findings or refuses the sheet, and changes nothing."""

import datetime as dt
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuseis.digitize.ink import Frame
from gpuseis.digitize.marks.scale import FILLED, MM_AN_INCH, TAG_ERROR
from gpuseis.digitize.marks.shape import MIN_MARKS
from gpuseis.digitize.timing import Logged, Timing
from gpuseis.digitize.timing.clock import MIN_ERROR_S
from gpuseis.digitize.timing.count import NOTED_MINUTES
from gpuseis.digitize.timing.drum import has_half_hours, hours_skipped
from gpuseis.errors import SheetError
from gpuseis.findings import Code, Finding, Findings, noted_misfits
from gpuseis.instruments import Drum, StatedDrum
from gpuseis.timebase import NOTED_SLACK_S, seconds, utc

UNEVEN = 0.02  # of a turn: how far out two clicks and a poor drum may put a time that no marks support
BLURRED_S = 0.3  # shifts a microseism by a third of its size
TURN_SLACK_MINUTES = 0.3  # a turn that is further from the given one may be whole minutes from it too
PROVING_HOURS = 4  # this many marks do not all skip the same hours by chance
USUAL_TURN_MM = 900.0  # Galitzin, Wiechert, Wood-Anderson and WWSSN drums are all this far round, within a tag's error
SCREEN_DPI = 100  # a tag of no more than this is a program's default


class Misfits(NamedTuple):
    """By how much the ink is later than the log says."""

    start_s: float
    end_s: float | None  # None if no end is noted, or it lies in lines that could not be timed
    noted_end: dt.datetime | None  # on the day that the ink gives it, if the log gave it none


def measure_misfits(timing: Timing, logged: Logged) -> Misfits:
    """How much later the ink begins and ends than the log says. A stated time stands in for the noted start."""
    if logged.is_loose:
        return Misfits(0.0, None, None)
    earliest_s, first_s, last_s, latest_s = (
        timing.clock.time_s(index) - 60 * timing.to_minute for index in timing.fit.ends[:4]
    )
    start_s = min(first_s - seconds(logged.start), earliest_s - seconds(logged.start), key=abs)
    start_s -= np.clip(start_s, 0, 60 * timing.fit.ends.hidden)
    ends = logged.ends if len(timing.statements) < 2 else []
    if timing.statements:
        ends, start_s = ends + [end + dt.timedelta(seconds=start_s) for end in ends], 0.0
    if not ends:
        return Misfits(start_s, None, None)
    end = min(ends, key=lambda end: abs(last_s - seconds(end)))
    early_s, late_s = last_s - seconds(end), latest_s - seconds(end)
    return Misfits(
        start_s, None if early_s < -NOTED_SLACK_S < late_s else early_s if early_s >= -NOTED_SLACK_S else late_s, end
    )


def check_timing(timing: Timing, stated: StatedDrum, logged: Logged, turned_over: bool) -> Findings:
    """Hold a sheet's timing against its log, and return the findings.

    `turned_over` says that the log turns the scan upside down.
    """
    misfits, (drum, fit) = measure_misfits(timing, logged), (timing.marks.drum, timing.fit)
    if fit.ends[-2:] == (0, 2):
        raise SheetError(Code.WRONG_ORDER(line_order=drum.line_order))
    findings = timing.clock.findings + noted_misfits({"start": misfits.start_s, "end": misfits.end_s}, NOTED_SLACK_S)
    if timing.marks.supposed:
        return (*findings, Code.NO_MINUTE_MARKS(error_s=UNEVEN * 60 * drum.line_minutes))
    length_s = 60 * fit.helix.order.turn * (fit.helix.cuts.size + 1)
    return (
        *findings,
        *_check_marks(timing, stated),
        *_check_turn(timing, misfits, length_s),
        *_check_direction(timing, stated, logged, misfits, length_s, turned_over and not timing.statements),
    )


def _check_marks(timing: Timing, stated: StatedDrum) -> Iterator[Finding]:
    marks, drum = timing.marks, timing.marks.drum
    if stated.mark_side and not marks.kind.inkless and (marks.size.side > 0) != (stated.mark_side == "up"):
        raise SheetError(Code.WRONG_SIDE(mark_side=stated.mark_side))
    if timing.placing_s > BLURRED_S:
        yield Code.MARKS_BLURRED(error_s=timing.placing_s)
    mark_s = drum.minute_mark_s
    if marks.shape and marks.shape.marks >= MIN_MARKS and (length_s := marks.kind.other_length_s(marks.shape, mark_s)):
        yield Code.MARKS_OTHER_LENGTH(length_s=length_s, kind=drum.marks, mark_s=mark_s, error_s=max(mark_s, length_s))
    if stated.mark_s and (length_s := 60 * marks.size.mark_px / marks.size.minute_px) > mark_s + MIN_ERROR_S:
        yield Code.MARKS_LONGER(length_s=length_s, mark_s=mark_s)
    if timing.edge.error_s and (timing.fit.hours or timing.statements):
        yield Code.EDGE_UNKNOWN(edge=timing.edge.name, error_s=timing.edge.error_s)


def _check_turn(timing: Timing, misfits: Misfits, length_s: float) -> Iterator[Finding]:
    fit, marks, line_minutes = timing.fit, timing.marks, timing.marks.drum.line_minutes
    held, turn, cuts = marks.extent.span_px / marks.size.minute_px, fit.helix.order.turn, fit.helix.cuts.size
    about, narrow = {"held": held, "line_minutes": line_minutes}, held < FILLED * line_minutes
    unchecked = narrow and misfits.end_s is None and cuts > 0
    if fit.helix.order.is_mispaired:
        yield Code.OUT_OF_REGISTER(error_s=60 * (turn + 1))
    if not fit.hours and abs(turn - line_minutes) > TURN_SLACK_MINUTES:
        yield Code.TURN_UNCONFIRMED(turn_minutes=turn, error_s=60.0 * cuts)
    if (skipped := hours_skipped(fit)) > 1 and narrow:
        finding = Code.HOURS_SKIPPED(hours=skipped, error_s=length_s, **about)
        if fit.hour_marks.size >= PROVING_HOURS:
            raise SheetError(finding)
        yield finding
    elif has_half_hours(fit):
        yield Code.HOURS_HALFWAY(error_s=length_s, **about)
    elif unchecked and held < (1 + TAG_ERROR) * (line_minutes - 60):
        yield Code.TURN_MAY_BE_SHORTER(error_s=length_s, **about)
    elif unchecked and not fit.hours:
        yield Code.CROP_UNCONFIRMED(**about)


def _check_direction(
    timing: Timing, stated: StatedDrum, logged: Logged, misfits: Misfits, length_s: float, turned_over: bool
) -> Iterator[Finding]:
    """Find a sheet that may be read backwards: its last ink, and not its first, then fits the noted start.

    One wrong start in fifteen does so too, so the advice must leave both open.
    """
    fit, edge = timing.fit, timing.edge
    shows_way = bool(stated.mark_side and not timing.marks.kind.inkless) or edge.measured == (stated.mark_edge or "")
    last = (timing.clock.time_s(fit.ends.last) - logged.hour_s) / 60
    is_tested = fit.hours and not shows_way and not logged.is_loose
    backwards = abs((-last - logged.start.minute - 1 / 2 + 30) % 60 - 30) if is_tested else np.inf
    if abs(misfits.start_s) > NOTED_SLACK_S and backwards < NOTED_MINUTES + 1 / 2:
        raise SheetError(Code.BACKWARDS(start=f"{utc(seconds(logged.start) + misfits.start_s):%H:%M}"))
    expected = stated.mark_edge or (edge.measured if timing.marks.kind.inkless else "start")
    if edge.measured and edge.measured != expected:
        yield Code.HOURS_AGAINST_EDGE(side="before" if edge.measured == "end" else "after", error_s=length_s)
    elif fit.ends[-2:] == (0, 1) and (fit.hours or timing.statements):  # of a crop, such an end says little
        yield Code.END_AGAINST_ORDER(line_order=fit.drum.line_order, error_s=length_s)
    elif turned_over and backwards < NOTED_SLACK_S / 60:
        yield Code.TURNED_NEEDLESSLY(error_s=length_s)
    elif backwards < 1 < abs(misfits.start_s / 60 - 1 / 2) - backwards:
        yield Code.BETTER_BACKWARDS()
    elif turned_over and not shows_way:
        yield Code.TURNED_UNCHECKED()


def check_speed(frame: Frame, px_mm: float, tag_dpi: float | None, drum: Drum) -> Findings:
    """Doubt a paper speed that fits neither a usual drum nor the dpi tag. Every amplitude is in proportion to it."""
    speed = drum.speed_mm_min
    turn_mm = drum.speed_mm_min * drum.line_minutes
    dpi = MM_AN_INCH * px_mm * frame.scan_px
    ratio = dpi / tag_dpi if tag_dpi and tag_dpi > SCREEN_DPI else np.nan
    if abs(turn_mm / USUAL_TURN_MM - 1) < TAG_ERROR or abs(ratio - 1) < TAG_ERROR:
        return ()
    if _is_geared(ratio):
        return (Code.SPEED_AGAINST_TAG(speed=speed, dpi=dpi, tag_dpi=tag_dpi),)
    if _is_geared(turn_mm / USUAL_TURN_MM):
        return (
            Code.SPEED_AGAINST_DRUM(
                speed=speed, line_minutes=drum.line_minutes, turn_mm=turn_mm, usual_mm=USUAL_TURN_MM
            ),
        )
    return ()


def _is_geared(ratio: float) -> bool:
    """Whether a ratio of speeds is two or four, either way, as the gears of drums are."""
    return any(abs(ratio / 2.0**power - 1) < TAG_ERROR for power in (-2, -1, 1, 2))
