"""Draw what was read over the scan that it was read from."""

import io
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import cv2
import numpy as np
from scipy import ndimage

from gpuseis.archive.earthquakes import predicted
from gpuseis.archive.record import Record
from gpuseis.archive.schema import drum_of
from gpuseis.backend import get_backend
from gpuseis.digitize.ink.deskew import stretch_factors
from gpuseis.digitize.picture import load_grey
from gpuseis.digitize.trace import MAX_STEP_PX
from gpuseis.errors import InputError
from gpuseis.files import Location, write_output
from gpuseis.series import runs_of
from gpuseis.sheets.source import ScanData, load_scan
from gpuseis.timebase import MISSING, RATE_HZ

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

SCAN_WIDTH_IN = 14
PLACE_COLUMNS = ("x_px", "y_px", "x_end_px", "y_end_px")
LINE_COLOURS = ("#0072b2", "#009e73", "#7b3294")
REJECTED, EVENT, MARK, TEXTURE = "#e8000b", "#e0a800", "#000000", "#56b4e9"
PHASE = "#c2007a"


def new_axes(width_in: float, height_in: float) -> "Axes":
    """New axes, on a figure that pyplot does not know of, so that nothing opens a window or is kept alive."""
    from matplotlib.figure import Figure

    return Figure((width_in, height_in), layout="constrained").add_subplot()


def save_figure(figure: Any, path: Location, dpi: float = 150) -> None:
    buffer, kind = io.BytesIO(), str(path).rpartition(".")[2].lower()
    if kind not in ("png", "jpg", "jpeg", "pdf", "svg"):
        raise InputError(f"{path}: a picture's name should end in .png, .jpg, .pdf or .svg")
    figure.savefig(buffer, format=kind, dpi=dpi)
    write_output(path, buffer.getvalue())


def pale_scan(data: ScanData, page: int | None, max_px: int) -> tuple[np.ndarray, tuple[int, int]]:
    """The scan as grey ink on white, at most `max_px` across, and its own width and height."""
    grey, _ = load_grey(get_backend("cpu"), data, page)
    height, width = grey.shape
    if max(width, height) > max_px:
        grey = cv2.resize(
            grey, None, fx=max_px / max(width, height), fy=max_px / max(width, height), interpolation=cv2.INTER_AREA
        )
    return 135 + ((255 - grey if is_negative(grey) else grey) * 0.47).astype(np.uint8), (width, height)


def is_negative(grey: np.ndarray) -> bool:
    """Whether the ink is lighter than the paper."""
    (height, width), step = grey.shape, max(max(grey.shape) // 2000, 3)
    middle = grey[height // 4 : -height // 4 : step, width // 4 : -width // 4 : step]
    return bool(np.median(middle) < middle.mean())


def show_scan(image: Location, page: int | None, ax: "Axes | None") -> "Axes":
    pale, (width, height) = pale_scan(load_scan(image, page), page, 6000)
    ax = ax or new_axes(SCAN_WIDTH_IN, min(SCAN_WIDTH_IN * height / width, 20) + 0.6)
    ax.imshow(pale, cmap="gray", vmin=0, vmax=255, extent=(-0.5, width - 0.5, height - 0.5, -0.5))
    ax.set(xlabel="x (px)", ylabel="y (px)", autoscale_on=False)
    return ax


def plot_trace(image: Location, lines: "pd.DataFrame", ax: "Axes | None" = None) -> "Axes":
    """Draw traced lines over their image, with neighbours in different colours.

    Parameters
    ----------
    image : path
        The image file.
    lines : pandas.DataFrame
        The result of `trace`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> scan = "demo/scans/simulated_19530130_Z.jpg"
    >>> gpuseis.plot_trace(scan, gpuseis.trace(scan)).figure.savefig("trace.png")
    """
    return draw_lines(show_scan(image, None, ax), lines)


def draw_lines(ax: "Axes", lines: "pd.DataFrame", width_pt: float = 1) -> "Axes":
    colours = (*LINE_COLOURS, REJECTED, EVENT)
    for index, (_, line) in enumerate(lines.groupby("line")):
        points = line[["x_px", "y_px"]].to_numpy()
        lost = np.flatnonzero(np.hypot(*np.diff(points, axis=0).T) > 1.1 * MAX_STEP_PX) + 1
        ax.plot(*np.insert(points, lost, np.nan, axis=0).T, color=colours[index % len(colours)], linewidth=width_pt)
    return ax


def curves_px(record: Record) -> np.ndarray:
    """Each minute's stored deflection, put back on the scan: (minutes, samples, x and y). NaN where it has none."""
    places_px = np.column_stack([record.table[name].to_numpy() for name in PLACE_COLUMNS])
    curves, paper_um = _placed(record.info, places_px, record.arrays["paper"]), record.arrays["paper"]
    joined = np.flatnonzero(np.isfinite(record.arrays.get("other_end", np.zeros((0, 1)))[:, 0]))
    for minute in joined:
        *other_px, first, end = record.arrays["other_end"][minute]
        there = slice(int(first), int(end))
        curves[minute, there] = _placed(record.info, np.array([other_px]), paper_um[minute, None])[0, there]
        curves[minute, [at for at in (int(first), int(end)) if 0 < at < curves.shape[1]]] = np.nan
    # Beyond the end of the ink, deflection is stored as 0.
    blank = ndimage.binary_opening(paper_um == 0, np.ones((1, RATE_HZ)))
    curves[blank & (record.state == MISSING)] = np.nan
    return curves


def _placed(info: dict[str, Any], places_px: np.ndarray, paper_um: np.ndarray) -> np.ndarray:
    squared = np.array(stretch_factors(info["stretch"] or 1))
    begin, end = places_px[:, :2] * squared, places_px[:, 2:] * squared
    along = (end - begin) / np.linalg.norm(end - begin, axis=1, keepdims=True)
    up = along[:, ::-1] * ([-1, 1] if info["mirror"] else [1, -1])
    drum = drum_of(info)
    up_mm, arm_mm = paper_um[..., None] / 1e3, drum.get("arm_mm")
    arc_mm = arm_mm * (1 - np.sqrt(np.maximum(1 - (up_mm / arm_mm) ** 2, 0))) if arm_mm else 0
    # Levelling the helix turned the sheet by a line spacing for each turn, and the direction of deflection with it.
    tilt = (
        info["pitch_mm"] / (drum["speed_mm_min"] * drum["line_minutes"]) * (-1 if drum["line_order"] == "down" else 1)
    )
    arc_mm = arc_mm + tilt * up_mm
    baseline = np.linspace(begin, end, up_mm.shape[1], axis=1)
    return (baseline + info["px_mm"] * (up_mm * up[:, None] + arc_mm * along[:, None])) / squared


class OverlayPiece(NamedTuple):
    """An unbroken piece of one minute, in one colour."""

    minute: int
    points_px: np.ndarray
    colour: str
    kept: bool


def drawn_pieces(record: Record) -> Iterator[OverlayPiece]:
    """The polylines of a record's overlay. A minute read only by its texture is a straight stretch of baseline."""
    event, line = (record.table[name].to_numpy() for name in ("event", "line"))
    colours = np.where(event != "", EVENT, np.array(LINE_COLOURS)[line % len(LINE_COLOURS)]).tolist()
    curves, kept = curves_px(record), record.state != MISSING
    shown = np.isfinite(curves[..., 0])
    textured = np.isfinite(record.table["texture_rms_mm"].to_numpy())
    ends_px = np.column_stack([record.table[name].to_numpy() for name in PLACE_COLUMNS]).reshape(-1, 2, 2)
    for minute, whole in enumerate((shown & kept).all(axis=1).tolist()):
        if whole:
            yield OverlayPiece(minute, curves[minute], colours[minute], True)
            continue
        if not kept[minute].any() and textured[minute]:
            yield OverlayPiece(minute, ends_px[minute], TEXTURE, False)
            continue
        for is_kept, colour in ((True, colours[minute]), (False, REJECTED)):
            for first, end in runs_of(shown[minute] & (kept[minute] == is_kept)).tolist():
                yield OverlayPiece(minute, curves[minute, first:end], colour, is_kept)


def plot_sheet(record: Record, ax: "Axes | None" = None) -> "Axes":
    """Draw a digitized sheet over its scan, with its marks and hours.

    Rejected minutes are red, events amber, and minutes that were measured from the texture pale blue.

    Parameters
    ----------
    record : Record
        A sheet whose scan is still where it was read.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> sheet = gpuseis.digitize_sheet("demo/scans/simulated_19530130_Z.jpg")
    >>> gpuseis.plot_sheet(sheet).figure.savefig("sheet.png")
    """
    from matplotlib.collections import LineCollection

    ax, minutes = show_scan(record.info["source"], record.info["page"], ax), record.minutes()
    pieces = list(drawn_pieces(record))
    colours = [piece.colour for piece in pieces]
    ax.add_collection(LineCollection([piece.points_px for piece in pieces], colors=colours, linewidths=0.6))
    ax.plot(
        minutes.x_px[minutes.marked], minutes.y_px[minutes.marked], "|", color=MARK, markersize=4, markeredgewidth=0.5
    )
    for label, x_px, y_px in hour_places(minutes):
        ax.annotate(label, (x_px, y_px), (0, 3), textcoords="offset points", fontsize=7)
    for label, x_px, y_px in phase_places(record):
        ax.plot(x_px, y_px, "|", color=PHASE, markersize=10)
        ax.annotate(label, (x_px, y_px), (1, 4), textcoords="offset points", fontsize=7, color=PHASE)
    return ax


def phase_places(record: Record) -> list[tuple[str, float, float]]:
    """Each predicted phase that falls on the sheet: a label with its residual, if it was picked, and its place."""
    ends_px, places = np.column_stack([record.table[name].to_numpy() for name in PLACE_COLUMNS]), []
    for match, phase, time in predicted(record.info):
        minute = max(int(np.searchsorted(record.time_s, time.timestamp(), "right")) - 1, 0)
        if 0 <= (share := (time.timestamp() - record.time_s[minute]) / 60) <= 1:
            residual = f" {match['residuals_s'][phase]:+d} s" if phase in match["residuals_s"] else ""
            x_px, y_px = ((1 - share) * ends_px[minute, :2] + share * ends_px[minute, 2:]).tolist()
            places.append((phase + residual, x_px, y_px))
    return places


def hour_places(minutes: "pd.DataFrame") -> list[tuple[str, float, float]]:
    """A label and a place on the scan for each hour mark that was found."""
    places = []
    for minute in minutes[minutes.hour_mark].itertuples():
        hour = minute.time.round("h")
        share = min(max((hour - minute.time).total_seconds() / 60, 0), 1)
        places.append(
            (
                f"{hour.hour}h",
                minute.x_px + share * (minute.x_end_px - minute.x_px),
                minute.y_px + share * (minute.y_end_px - minute.y_px),
            )
        )
    return places
