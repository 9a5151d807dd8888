"""What a scan shows of itself, with no log: its lines, its marks, and the drum that drew them."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuseis.backend import get_backend
from gpuseis.digitize.checks import SCREEN_DPI
from gpuseis.digitize.guide import UNGUIDED
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.marks import find_marks
from gpuseis.digitize.marks.chains import places_of
from gpuseis.digitize.picture import load_picture
from gpuseis.digitize.scan import is_portrait
from gpuseis.digitize.timing import drum_constants
from gpuseis.digitize.timing.clock import measure_edge
from gpuseis.digitize.timing.drum import measure_turn
from gpuseis.digitize.timing.fit import MarkedLines
from gpuseis.digitize.trace import follow_picture, points_of
from gpuseis.errors import SheetError, UnsettledError
from gpuseis.instruments import StatedDrum
from gpuseis.sheets.crop import Crop
from gpuseis.sheets.source import ScanData

if TYPE_CHECKING:
    import pandas as pd

USUAL_SPEED_MM_MIN = 30.0  # serves only to rule out minutes that would make the paper absurdly large or small


@dataclass
class Appearance:
    """Places are (points, x and y) in the scan's own pixels."""

    lines: "pd.DataFrame"  # as `trace` gives them
    rotation: int
    tag_dpi: float | None
    minute_px: float | None = None
    drum: dict[str, Any] = field(default_factory=dict)  # the constants that the ink tells
    unsettled: dict[str, str] = field(default_factory=dict)  # those that it does not, and why
    marks_px: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    hours_px: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    hours: float | None = None  # from the first ink to the last
    first_minute: int | None = None  # of its hour, in which the ink starts
    warnings: tuple[str, ...] = ()


def look_at(data: ScanData, page: int | None = None, crop: Crop | None = None) -> Appearance:
    backend = get_backend("cpu")
    picture = load_picture(backend, data, page, crop, rotation=None)
    rotation, dpi = 90 * is_portrait(picture), picture.header.dpi
    tracing = follow_picture(backend, picture, rotation, add_rows=False)
    sight = Appearance(points_of(tracing, picture), rotation, dpi if dpi and dpi > SCREEN_DPI else None)
    sight.warnings = tuple(map(str, picture.findings))
    try:
        _see_drum(sight, tracing)
    except UnsettledError as error:
        sight.drum |= error.known
        sight.unsettled[error.name] = error.why
    except SheetError as error:
        sight.warnings += (str(error),)
    if sight.drum.get("hour_marks") == "none" and not sight.hours:  # a crop may simply miss them
        del sight.drum["hour_marks"]
    return sight


def _see_drum(sight: Appearance, tracing: Tracing) -> None:
    stated = StatedDrum(speed_mm_min=USUAL_SPEED_MM_MIN)
    marks = find_marks(tracing, stated, None, UNGUIDED)
    sight.minute_px = marks.size.minute_px * tracing.frame.scan_px
    sight.marks_px, sight.drum = _on_scan(tracing, *places_of(marks.chains)), drum_constants(marks)
    fit, order_shows = measure_turn(MarkedLines.of(tracing, marks), stated, None)
    sight.drum = drum_constants(marks, fit, measure_edge(fit, marks, {*stated.not_given}))
    if not order_shows:
        del sight.drum["line_order"]
        sight.unsettled["line_order"] = "the ink does not show whether later lines lie lower or higher"
        return
    sight.hours = (fit.ends.last - fit.ends.first) / 60
    if fit.hours:
        at = np.flatnonzero(np.isin(fit.helix.places.step, fit.hour_marks))
        middle = np.nan_to_num(fit.hours.gap[fit.helix.places.step[at]].mean(axis=1))
        x_px = fit.helix.x_px[at] + middle * marks.size.minute_px
        inside = (x_px >= 0) & (x_px < tracing.frame.width_px)
        sight.hours_px = _on_scan(tracing, fit.helix.places.row[at][inside], x_px[inside])
        sight.first_minute = int((fit.ends.first + fit.count.likeliest[0] - np.median(middle)) % 60)


def _on_scan(tracing: Tracing, row: np.ndarray, x_px: np.ndarray) -> np.ndarray:
    column = np.clip(np.round(x_px).astype(int), 0, tracing.frame.width_px - 1)
    return np.column_stack(tracing.frame.to_scan(x_px, tracing.lines.y_px[row, column]))
