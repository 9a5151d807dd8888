"""Read a sheet that is all crossing traces, in which no line can be followed and no mark shows.

Its scale comes from the width of the ink, which is one turn of the drum, and its time from the log.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpuseis.backend import Backend
from gpuseis.digitize.checks import check_speed
from gpuseis.digitize.ink import Frame, Levelled
from gpuseis.digitize.marks.scale import MM_AN_INCH, TAG_ERROR
from gpuseis.digitize.picture import Picture
from gpuseis.digitize.texture import Layout, Surface, Textured
from gpuseis.digitize.texture.cells import Cells, measure_cells
from gpuseis.digitize.texture.layout import Anchors
from gpuseis.digitize.texture.span import outer_height_px
from gpuseis.digitize.texture.storms import grid_over, is_wide_enough, measure_storms
from gpuseis.digitize.timing import Logged
from gpuseis.errors import SheetError
from gpuseis.findings import Code, Findings
from gpuseis.instruments import StatedDrum
from gpuseis.series import median
from gpuseis.sheets.header import Header
from gpuseis.sheets.log import Sheet
from gpuseis.timebase import seconds

TURN_ERROR = 0.015  # of the ink's width as a measure of a turn: the clamp hides some, or the paper overlaps
SPACING_ERROR = 0.05  # of the line spacing, by the texture alone
SPACINGS_MM = np.geomspace(1.5, 15, 7)  # that are tried first: the network knows a spacing that is out by half
SPACING_ROUNDS = 4  # each then brings it several times nearer
TANGLED_SPACINGS = 0.22  # the rms from which marks may be lost. If less than this share of the minutes have it...
MIN_MEASURED = 0.4  # ...the picture is no storm, and the reason why it was not traced stands


@dataclass(frozen=True)
class Untraced:
    frame: Frame
    layout: Layout
    minutes: Textured
    time_error_s: float
    rotation: int
    findings: Findings
    header: Header


def read_untraced(backend: Backend, picture: Picture, level: Levelled, sheet: Sheet, rotation: int) -> Untraced | None:
    """Read a sheet by its texture alone; None if it is no storm.

    One that is, but whose scale or order nothing tells, is refused with what to give.
    """
    surface, drum = Surface(backend, level.columns, level.stroke_px), sheet.instrument.drum
    logged, dpi = Logged.of(sheet), sheet.dpi or picture.header.dpi
    layout, scale_error, not_given = _rough_layout(surface, level.frame, sheet, dpi)
    if not is_wide_enough(layout) or not (counted := _count_lines(surface, layout)):
        return None
    layout, duration_s, error_s, findings = _timed(layout, *counted, logged)
    time_s = seconds(sheet.start) + 60 * np.arange(duration_s // 60)
    found = measure_storms(surface, layout, time_s, min_spacings=0)
    tangled = found.rms_mm * layout.px_mm > TANGLED_SPACINGS * abs(layout.advance_px)
    if np.count_nonzero(tangled) < MIN_MEASURED * np.count_nonzero(layout.place(time_s).x_px < layout.right_px):
        return None
    if not_given:
        raise SheetError(Code.UNSETTLED(why="its lines are too tangled to trace, and no marks show", name=not_given))
    findings += (Code.UNTRACED(error_s=error_s), Code.BY_TEXTURE(hours=np.count_nonzero(found.measured) / 60))
    findings += check_speed(level.frame, layout.px_mm, dpi, _turned(drum, layout).filled(marks="gap"))
    found = replace(found, error=np.hypot(found.error, scale_error))
    return Untraced(
        level.frame,
        layout,
        minutes=found,
        time_error_s=error_s,
        rotation=rotation,
        findings=findings,
        header=picture.header,
    )


def _turned(drum: StatedDrum, layout: Layout) -> StatedDrum:
    return drum.model_copy(update={"line_minutes": layout.turn_px / layout.minute_px})


def _rough_layout(surface: Surface, frame: Frame, sheet: Sheet, dpi: float | None) -> tuple[Layout, float, str]:
    """A layout with no line spacing yet, the error of its scale, and the name of a constant that was guessed.

    Ink that runs off the scan is no whole turn. Then only a dpi in the log gives the scale, as tags are often wrong.
    """
    drum, (left_px, right_px) = sheet.instrument.drum, surface.inked_columns_px()
    tagged_px = dpi / MM_AN_INCH / frame.scan_px * drum.speed_mm_min if dpi else np.nan
    whole = left_px > frame.width_px / 200 and right_px < frame.width_px * 199 / 200
    line_minutes = drum.line_minutes or 60
    minute_px, error = (right_px - left_px) / line_minutes, TURN_ERROR
    if sheet.dpi or abs(tagged_px / minute_px - 1) < TAG_ERROR:
        minute_px, error, whole = tagged_px, 0.0, True
    guessed = {"line_minutes": not drum.line_minutes, "line_order": not drum.line_order, "dpi": not whole}
    px_mm = minute_px / drum.speed_mm_min * frame.aspect
    top_px, bottom_px = surface.inked_heights_px(SPACINGS_MM[-2] * px_mm, outermost=True)
    layout = Layout(
        anchors=Anchors(np.zeros(2), np.full(2, left_px), np.array([top_px, bottom_px]), np.zeros(2, int)),
        left_px=left_px,
        right_px=right_px,
        minute_px=minute_px,
        turn_px=max(line_minutes * minute_px, right_px - left_px),
        advance_px=-1 if drum.line_order == "up" else 1,
        px_mm=px_mm,
    )
    return layout, error, next((name for name, missing in guessed.items() if missing), "")


def _count_lines(surface: Surface, layout: Layout) -> tuple[float, float, float] | None:
    """The top and the bottom of the baselines, and their spacing: the one at which each band holds one line."""

    def tried(spacing_px: float, strips: int) -> tuple[float, Cells]:
        grid = grid_over(replace(layout, advance_px=spacing_px), layout.anchors.y_px)
        chosen = np.unique(((np.arange(strips) + 0.5) / strips * grid.left_px.size).astype(int))
        cells = measure_cells(surface, grid._replace(left_px=grid.left_px[chosen]))
        return max(median(cells.lines[:, grid.bands // 4 : -grid.bands // 4]), 1e-3), cells

    trials = [tried(spacing_mm * layout.px_mm, 1) for spacing_mm in SPACINGS_MM]
    density, cells = min(trials, key=lambda trial: abs(np.log(trial[0])) + median(trial[1].error))
    for _ in range(SPACING_ROUNDS):
        if not 1 / 2 < density < 2:
            return None
        density, cells = tried(cells.grid.line_spacing_px / density, 3)
    if abs(density - 1) > SPACING_ERROR:
        return None
    edges_px = [outer_height_px(replace(cells, lines=cells.lines / density), way) for way in (-1, 1)]
    return edges_px[0], edges_px[1], cells.grid.line_spacing_px / density


def _timed(
    layout: Layout, top_px: float, bottom_px: float, spacing_px: float, logged: Logged
) -> tuple[Layout, float, float, Findings]:
    """The layout with the noted start at its first line, the record's length, its error of time, and any finding.

    Nothing shows where in its first turn the ink begins, and the edge of a storm is unsure by as much again.
    """
    turn_s, start_s, onwards = 60 * layout.turn_px / layout.minute_px, seconds(logged.start), np.sign(layout.advance_px)
    duration_s, findings = turn_s * (bottom_px - top_px) / spacing_px, Findings()
    error_s = turn_s + 2 * SPACING_ERROR * duration_s
    if logged.ends:
        late_s = min((start_s + duration_s - seconds(end) for end in logged.ends), key=abs)
        if abs(late_s) < 2 * error_s:
            duration_s, error_s = duration_s - late_s, turn_s
        else:
            side = "after" if late_s > 0 else "before"
            findings = (Code.NOTED_MISFIT(which="end", minutes=abs(late_s) / 60, side=side, error_s=late_s),)
            error_s = abs(late_s)
    advance_px = onwards * (bottom_px - top_px) * turn_s / duration_s
    first_px = (top_px if onwards > 0 else bottom_px) + advance_px / 2
    anchors = Anchors(*(np.array([value]) for value in (start_s, layout.left_px, first_px, 0)))
    return replace(layout, anchors=anchors, advance_px=advance_px), duration_s, error_s, findings
