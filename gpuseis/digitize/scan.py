"""From the bytes of a scan to its reading: decode it, put it upright, and take it through the stages."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpuseis.backend import Backend
from gpuseis.digitize.clock import Noted, Timing, time_lines
from gpuseis.digitize.clock.marks import LEAST_MINUTE_PX
from gpuseis.digitize.clock.turn import check_speed
from gpuseis.digitize.curves import Spot, fit_curves
from gpuseis.digitize.drum import SEARCHED_TURN, measured, settle_drum
from gpuseis.digitize.ink import find_ink
from gpuseis.digitize.laps import lap
from gpuseis.digitize.lines import Tracing, follow_lines
from gpuseis.digitize.minutes import Minutes, read_minutes
from gpuseis.digitize.picture import Picture, load_picture
from gpuseis.digitize.swings import Pen, follow_swings
from gpuseis.errors import OTHER_SHEET, NoRecordError, SheetError
from gpuseis.instruments import Drum
from gpuseis.sheets.header import Header
from gpuseis.sheets.log import Sheet

PORTRAIT = 1.3  # height over width from which a scan is taken to lie on its side
CLEAR_LEAD_S = 180.0  # by which one way up must fit the noted start better than the other
SHEET_ASPECT = 2.0  # a whole sheet is at least this much longer than it is wide
# Another sheet: rows of the scan, beyond a bare one, that have ink across this share of what the sheet's own have.
BARE_ROW, INKED_ROW, OTHER_ROWS = 0.25, 0.6, 4
WORRYING_REJECTED = 0.25
LEAST_READ = 0.1  # of the lines' length; what little is left of such a sheet is as likely to be wrong as right


class Timed(NamedTuple):
    rotation: int  # that put the scan upright
    tracing: Tracing
    drum: Drum
    timing: Timing


@dataclass(frozen=True)
class Reading:
    tracing: Tracing
    timing: Timing
    spot: Spot
    minutes: Minutes
    rotation: int
    warnings: tuple[str, ...]
    drum: Drum
    measured: dict[str, Any]  # those of its constants that the ink gave
    header: Header


def read_scan(backend: Backend, data: bytes, sheet: Sheet) -> Reading:
    picture = load_picture(backend, data, sheet.page, sheet.crop)
    lap("decode")
    header, warnings, dpi = picture.header, picture.warnings, sheet.dpi or picture.header.dpi
    rotation, tracing, drum, timing = _timed_upright(backend, picture, sheet, dpi)
    del picture  # which is as large as the scan
    curves = fit_curves(tracing, timing.marked)
    minutes = read_minutes(tracing, timing, curves)
    warnings += timing.clock.warnings + check_speed(timing.paper.px_mm * tracing.frame.scan_px, dpi, drum)
    warnings += _check_yield(tracing, minutes) + _check_is_alone(tracing, minutes)
    found = measured(sheet.instrument.drum, drum, timing)
    return Reading(tracing, timing, curves.stroke.look.spot, minutes, rotation, warnings, drum, found, header)


def _timed_upright(backend: Backend, picture: Picture, sheet: Sheet, dpi: float | None) -> Timed:
    """A portrait scan is tried on both sides, and the way whose hour marks suit the noted start is taken."""
    on_its_side = sheet.rotation is None and is_portrait(picture)
    timed: list[Timed] = []
    errors = []
    for rotation in (90, 270, 0) if on_its_side else (sheet.rotation or 0,):
        if rotation == 0 and timed:
            break
        try:
            timed.append(_timed(backend, picture, sheet, rotation, dpi))
        except SheetError as error:
            errors.append(error)
    if not timed:
        raise _with_hint(errors[0], picture.grey.shape, sheet)
    best, *rivals = sorted(timed, key=lambda way: _misfit_s(way.timing))
    if not rivals or _misfit_s(rivals[0].timing) >= _misfit_s(best.timing) + CLEAR_LEAD_S:
        return best
    helix = best.timing.hours.helix
    clock = best.timing.clock.doubted(
        60 * helix.turn_minutes * helix.turn[-1],
        f"this portrait scan reads as well turned either way: {best.rotation}° was taken; give its rotation in the log",
    )
    return best._replace(timing=replace(best.timing, clock=clock))


def is_portrait(picture: Picture) -> bool:
    return bool(picture.grey.shape[0] > PORTRAIT * picture.grey.shape[1])


def _timed(backend: Backend, picture: Picture, sheet: Sheet, rotation: int, dpi: float | None) -> Timed:
    turned = sheet.rotation == 180 and not sheet.mirror
    noted = Noted(sheet.start, sheet.end, sheet.clock_correction_s, sheet.end_undated, turned)
    ink = picture.placed(find_ink(backend, picture.grey, rotation, sheet.mirror))
    tracing = follow_lines(ink)
    drum = settle_drum(tracing, sheet.instrument.drum, noted, dpi)
    tracing = follow_swings(ink, tracing, _pen(drum))
    del ink
    return Timed(rotation, tracing, drum, time_lines(tracing, drum, noted, dpi))


def _pen(drum: Drum) -> Pen:
    turn_mm = drum.speed_mm_min * drum.line_minutes
    return Pen(1 if drum.line_order == "down" else -1, drum.arm_mm / turn_mm if drum.arm_mm else None)


def _with_hint(error: SheetError, shape: tuple[int, int], sheet: Sheet) -> SheetError:
    """A thumbnail may show nothing by which to tell that it is one."""
    minute_px = max(shape) / (sheet.instrument.drum.line_minutes or SEARCHED_TURN)
    if isinstance(error, NoRecordError) and minute_px < LEAST_MINUTE_PX and max(shape) > SHEET_ASPECT * min(shape):
        return SheetError(f"{error} (if it shows a whole sheet it is too coarse, at {minute_px:.0f} pixels a minute)")
    return error


def _misfit_s(timing: Timing) -> float:
    return abs(timing.clock.start_misfit_s) if timing.hours.minute.size else 3600.0


def _check_yield(tracing: Tracing, minutes: Minutes) -> tuple[str, ...]:
    """Refuse a sheet of which almost nothing was read, and warn of one that lost much."""
    verdicts = minutes.verdicts
    accepted = np.count_nonzero(verdicts.reason == "")
    inked = np.count_nonzero(tracing.followed) / minutes.paper.minute_px - np.count_nonzero(verdicts.by_design)
    if accepted < max(LEAST_READ * inked, 1):
        reasons, counts = np.unique(verdicts.reason[verdicts.reason != ""], return_counts=True)
        most = f"; most often: {reasons[counts.argmax()]}" if counts.size else ""
        read = f"only {accepted} of about {inked:.0f} minutes" if accepted else "no minute"
        raise SheetError(f"{read} could be read{most}")
    share = 1 - accepted / max(np.count_nonzero(~verdicts.by_design), inked)
    if share > WORRYING_REJECTED:
        return (f"{share:.0%} of the minutes were rejected: the rest are less sure and may under-read a storm",)
    return ()


def _check_is_alone(tracing: Tracing, minutes: Minutes) -> tuple[str, ...]:
    """Warn of a block of lines that lies apart from those that were read."""
    y_px, pitch_px = tracing.skeleton.pieces.y_px, tracing.rows.pitch_px
    ink = np.bincount((tracing.backend.download(y_px[::8]).clip(0) / pitch_px).astype(int))
    read = tracing.rows.rest_px[minutes.cuts.row[minutes.verdicts.reason == ""]].mean(axis=1) / pitch_px
    first, last = int(max(read.min(), 0)), int(read.max())
    usual = np.median(ink[first : last + 1])
    for side, beyond in (("above", ink[:first][::-1]), ("below", ink[last + 1 :])):
        apart = np.logical_or.accumulate(beyond < BARE_ROW * usual)
        if np.count_nonzero(apart & (beyond > INKED_ROW * usual)) >= OTHER_ROWS:
            return (
                f"{OTHER_SHEET} {side} the one that was read, and the log may mean either: "
                "give each its own row with a crop",
            )
    return ()
