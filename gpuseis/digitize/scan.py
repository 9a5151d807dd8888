"""From the bytes of a scan to its reading: decode it, put it upright, and take it through the stages."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuseis.backend import Backend
from gpuseis.digitize.checks import Misfits, check_speed, check_timing, measure_misfits
from gpuseis.digitize.coarse import with_true_cause
from gpuseis.digitize.coverage import check_coverage
from gpuseis.digitize.curves import Marked, Spot, fit_curves
from gpuseis.digitize.gain import Gain, restore_gain
from gpuseis.digitize.guide import Guide
from gpuseis.digitize.ink import Ink, Levelled, find_ink, masked
from gpuseis.digitize.laps import lap
from gpuseis.digitize.large_waves import Pen, follow_large_waves
from gpuseis.digitize.lines import Tracing, follow_lines
from gpuseis.digitize.marks import find_marks
from gpuseis.digitize.marks.scale import FILLED, MM_AN_INCH
from gpuseis.digitize.memory import FORGETFUL, Memory
from gpuseis.digitize.minutes import Minutes, read_minutes
from gpuseis.digitize.picture import PORTRAIT, Picture, load_picture
from gpuseis.digitize.texture import Surface, Texture, read_texture, storm_edges_px
from gpuseis.digitize.timing import Logged, Timing, erase_marks, time_marks
from gpuseis.digitize.timing.drum import measure_turn
from gpuseis.digitize.timing.fit import MarkedLines
from gpuseis.digitize.timing.lean import with_lean
from gpuseis.digitize.untraced import Untraced, read_untraced
from gpuseis.errors import SheetError
from gpuseis.findings import Code, Findings, doubt_s
from gpuseis.hints import Hints, Mask, Through, Trim, Turn
from gpuseis.instruments import StatedDrum
from gpuseis.sheets.crop import Crop
from gpuseis.sheets.header import Header
from gpuseis.sheets.log import Sheet
from gpuseis.sheets.source import ScanData

CLEAR_LEAD_S = 180.0  # by which one way up must fit the noted start better than the other
CARRIED_ERROR_S = 0.6  # large waves displace a run of marks alike, which no scatter shows; from drawn teleseisms
SMALL_MASKS = 0.05  # of the sheet: too little to have misled its measures

Way = tuple[Crop | None, int, bool]  # by which a scan is put upright: its crop, its rotation and its mirroring


@dataclass(frozen=True)
class Reading:
    tracing: Tracing
    timing: Timing
    marked: Marked
    spot: Spot
    minutes: Minutes
    gain: Gain
    texture: Texture
    misfits: Misfits
    rotation: int  # that put the scan upright
    mirror: bool
    findings: Findings
    measured: dict[str, Any]  # those of the drum's constants that the ink gave
    header: Header

    @property
    def common_error_s(self) -> float:
        """The error of time that every minute has."""
        return max(self.timing.clock.error_s, self.timing.placing_s, doubt_s(self.findings))

    @property
    def unseen_s(self) -> float:
        """The seconds of each turn that the scan does not show, because it is a crop."""
        marks, turn = self.timing.marks, self.timing.helix.order.turn
        held = marks.extent.span_px / marks.size.minute_px
        return 60 * (turn - held) if held < FILLED * turn and self.timing.helix.cuts.size else 0.0

    @property
    def time_errors_s(self) -> np.ndarray:
        """Each minute's error: about two standard errors of its seconds, and all that the breaks leave open."""
        timing, cuts = self.timing, self.minutes.cuts
        placing_s = 2 * 60 * cuts.error_px / self.minutes.paper.minute_px
        beyond_s = np.sqrt(np.maximum(placing_s**2 - timing.placing_s**2, 0))
        seconds_s = np.hypot(np.hypot(self.common_error_s, beyond_s), CARRIED_ERROR_S * cuts.carried)
        return seconds_s + timing.clock.count_error_s[timing.helix.places.step[cuts.place]]


@dataclass(frozen=True)
class ReviewInput:
    """What a review adds to a reading. `seen` is shown the lines, even of a sheet that then fails."""

    hints: Hints = ()
    memory: Memory = FORGETFUL
    seen: Callable[[Tracing], None] = lambda tracing: None


NO_REVIEW = ReviewInput()


def read_scan(backend: Backend, data: ScanData, sheet: Sheet, review: ReviewInput = NO_REVIEW) -> Reading | Untraced:
    """Read a scan. A portrait one is read on both its sides, and the way whose hour marks suit the log is taken.

    A scan that cannot be traced may still be a storm, whose texture can be read.
    """
    sheet, memory = as_hinted(sheet, review.hints), review.memory
    way = sheet.crop, sheet.rotation and sheet.rotation % 180
    picture = memory.recall("picture", way, lambda: load_picture(backend, data, sheet.page, *way, memory))
    lap("decode")
    readings, errors = list[Reading](), list[SheetError]()
    for rotation in (90, 270, 0) if sheet.rotation is None and is_portrait(picture) else (sheet.rotation or 0,):
        if rotation == 0 and readings:
            break
        try:
            readings.append(read_upright(backend, picture, sheet, rotation, review))
        except SheetError as error:
            errors.append(error)
    if not readings:
        if untraced := _read_as_storm(backend, picture, sheet, review):
            return untraced
        raise with_true_cause(backend, errors[0], picture.grey, sheet.instrument.drum)
    best, *rivals = sorted(readings, key=_misfit_s)
    if not rivals or _misfit_s(rivals[0]) >= _misfit_s(best) + CLEAR_LEAD_S:
        return best
    finding = Code.EITHER_WAY_UP(rotation=best.rotation, error_s=np.ptp(best.minutes.cuts.time_s))
    return replace(best, findings=(*best.findings, finding))


def read_upright(backend: Backend, picture: Picture, sheet: Sheet, rotation: int, review: ReviewInput) -> Reading:
    """A sheet's whole way, from its picture to its minutes. Each stage returns new values, and changes none."""
    stated, dpi = sheet.instrument.drum, sheet.dpi or picture.header.dpi
    logged = Logged.of(sheet)
    turned_over = rotation == 180 and not sheet.mirror and not any(isinstance(hint, Turn) for hint in review.hints)

    ink, guide = _inked(backend, picture, (sheet.crop, rotation, sheet.mirror), review)
    tracing = follow_lines(ink, spare_storms=not guide.of(Through))
    review.seen(tracing)
    tag_px_mm = dpi and dpi / MM_AN_INCH / tracing.frame.scan_px
    drum, findings = _with_turn(tracing, stated, logged, tag_px_mm, guide)
    tracing = follow_large_waves(ink, tracing, _pen(drum), guide)
    marks = find_marks(tracing, drum, tag_px_mm, guide)
    surface = Surface(backend, ink.columns, ink.probed_px)
    timing = time_marks(tracing, marks, storm_edges_px(surface, tracing, marks), {*stated.not_given}, logged, guide)
    findings += check_timing(timing, stated, logged, turned_over)
    tracing, marked = erase_marks(tracing, timing)
    curves = fit_curves(tracing, marked, guide)
    timing = with_lean(timing, curves.tracing, backend.download(curves.y_px))
    minutes, gain = restore_gain(read_minutes(curves, timing, marked, guide), curves, timing, ink.columns)
    texture = read_texture(surface, minutes, timing, gain, logged, tracing.rows.line_spacing_px)
    findings += check_speed(tracing.frame, minutes.paper.px_mm, dpi, marks.drum) + texture.findings
    findings += check_coverage(tracing, timing, minutes, texture.minutes)

    unfit = sorted(dict(minutes.applied.unfit).items())
    findings += tuple(Code.HINT_UNFIT(number=at, kind=review.hints[at - 1].kind, why=why) for at, why in unfit)
    return Reading(
        tracing=curves.tracing,
        timing=timing,
        marked=marked,
        spot=curves.stroke.ink_model.spot,
        minutes=minutes,
        gain=gain,
        texture=texture,
        misfits=measure_misfits(timing, logged),
        rotation=rotation,
        mirror=sheet.mirror,
        findings=picture.findings + findings,
        measured={name: value for name, value in timing.constants.items() if name in stated.not_given},
        header=picture.header,
    )


def _read_as_storm(backend: Backend, picture: Picture, sheet: Sheet, review: ReviewInput) -> Untraced | None:
    """Read an untraceable scan by its texture. A storm looks the same either way up, so one on its side is flagged."""
    unknown = sheet.rotation is None and is_portrait(picture)
    rotation = 90 if unknown else sheet.rotation or 0
    try:
        level, _, outlines = _levelled(backend, picture, (sheet.crop, rotation, sheet.mirror), review)
    except SheetError:
        return None
    found = read_untraced(backend, picture, masked(backend, level, outlines), sheet, rotation)
    if not (found and unknown):
        return found
    finding = Code.EITHER_WAY_UP(rotation=rotation, error_s=(error_s := float(np.ptp(found.minutes.time_s))))
    return replace(found, findings=(*found.findings, finding), time_error_s=max(found.time_error_s, error_s))


def _with_turn(
    tracing: Tracing, stated: StatedDrum, logged: Logged, tag_px_mm: float | None, guide: Guide
) -> tuple[StatedDrum, Findings]:
    """The drum with its turn's length and lines' order, measured if not given, since large waves need them first."""
    if stated.line_minutes and stated.line_order:
        return stated, ()
    fit, order_shows = measure_turn(
        MarkedLines.of(tracing, find_marks(tracing, stated, tag_px_mm, guide)), stated, logged.noted
    )
    drum = stated.model_copy(update=fit.drum.model_dump(include={"marks", "line_minutes", "line_order"}))
    finding = Code.ORDER_UNKNOWN(line_order=drum.line_order, error_s=60 * (fit.ends.last - fit.ends.first))
    return drum, () if order_shows or not fit.helix.cuts.size else (finding,)


def as_hinted(sheet: Sheet, hints: Hints) -> Sheet:
    """The sheet, with the latest hinted crop and turn in place of the log's."""
    for hint in hints:
        if isinstance(hint, Turn):
            sheet = replace(sheet, rotation=hint.rotation, mirror=hint.mirror)
        elif isinstance(hint, Trim):
            sheet = replace(sheet, crop=Crop(tuple(np.sort(hint.points, axis=0).clip(0).ravel().tolist()), ""))
    return sheet


def is_portrait(picture: Picture) -> bool:
    return bool(picture.grey.shape[0] > PORTRAIT * picture.grey.shape[1])


def _levelled(
    backend: Backend, picture: Picture, way: Way, review: ReviewInput
) -> tuple[Levelled, Guide, list[np.ndarray]]:
    """The level sheet, the hints on it, and the outlines of their masks."""
    levelled = review.memory.recall("level", way, lambda: picture.levelled(backend, *way[1:]))
    guide = Guide.on(levelled.frame, review.hints)
    return levelled, guide, [np.column_stack([hint.x_px, hint.y_px]) for hint in guide.of(Mask)]


def _inked(backend: Backend, picture: Picture, way: Way, review: ReviewInput) -> tuple[Ink, Guide]:
    levelled, guide, outlines = _levelled(backend, picture, way, review)
    masks, like, memory = guide.of(Mask), None, review.memory
    if masks and sum(np.ptp(outline, axis=0).prod() for outline in outlines) < SMALL_MASKS * levelled.columns.size:
        with suppress(SheetError):
            like = memory.recall("ink", (way,), lambda: find_ink(backend, levelled)).skeleton
    key = way, *(mask.hint for mask in masks)
    return memory.recall("ink", key, lambda: find_ink(backend, levelled, outlines, like)), guide


def _pen(drum: StatedDrum) -> Pen:
    turn_mm = drum.speed_mm_min * (drum.line_minutes or 0)
    return Pen(1 if drum.line_order == "down" else -1, drum.arm_mm / turn_mm if drum.arm_mm else None)


def _misfit_s(reading: Reading) -> float:
    """How far a reading's time is from the noted start, or from a stated mark."""
    if not reading.timing.fit.hours:
        return 3600.0
    return reading.common_error_s if reading.timing.statements else abs(reading.misfits.start_s)
