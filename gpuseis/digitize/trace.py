"""Follow the lines of any picture, with no log and no marks."""

from typing import TYPE_CHECKING

import numpy as np

from gpuseis.backend import Backend, get_backend
from gpuseis.digitize.clutter import record_columns
from gpuseis.digitize.curves import Curves, fit_curves
from gpuseis.digitize.curves.bands import BLOCK_WIDTHS
from gpuseis.digitize.ink import find_ink
from gpuseis.digitize.ink.runs import nearest_runs
from gpuseis.digitize.large_waves import Pen, follow_large_waves
from gpuseis.digitize.lines import Tracing, follow_lines
from gpuseis.digitize.picture import Picture, load_picture
from gpuseis.errors import SheetError
from gpuseis.files import Location
from gpuseis.sheets.source import load_scan

if TYPE_CHECKING:
    import pandas as pd

MAX_STEP_PX = 2.0  # between points, so that a longer step tells the user of a gap
STEP_SLACK = 0.98  # allows for rounding, and for the levelling
MIN_LINE = 0.3  # of the image's width
ON_INK_PX = 1.0  # from a run, within which a point counts as lying on it
HALF_SURE_STROKES = 0.25  # the likely error, at right angles to the line, at which the confidence is a half


def trace(image: Location) -> "pd.DataFrame":
    """Follow the lines of any scan or crop, with no log and no marks.

    Borders, rulers and labels are left out. Points are at most 2 px apart along a line, so a longer step is bare paper
    or a place where the line was lost.

    Parameters
    ----------
    image : path
        The image file.

    Returns
    -------
    pandas.DataFrame
        `line` counts from 1 at the top. `x_px` and `y_px` are in the scan's pixels, with the centre of the top left one
        at (0, 0). `confidence` is near 1 where the redrawn curve gives the ink, 0.5 where it is likely to be off by a
        quarter of the stroke, and 0 along the middle of a solid band of vibration.

    Examples
    --------
    >>> lines = gpuseis.trace("demo/scans/simulated_19530130_Z.jpg")
    >>> list(lines.columns)
    ['line', 'x_px', 'y_px', 'confidence']
    """
    backend = get_backend("cpu")
    try:
        picture = load_picture(backend, load_scan(image))
        return points_of(follow_picture(backend, picture), picture)
    except SheetError as error:
        raise SheetError(f"{image}: {error}") from None


def follow_picture(backend: Backend, picture: Picture, rotation: int = 0, add_rows: bool = True) -> Tracing:
    ink = find_ink(backend, picture.levelled(backend, rotation))
    tracing = follow_lines(ink, add_rows=add_rows)
    if tracing.lines.clean.sum(axis=1).max() < MIN_LINE * tracing.frame.width_px:
        raise SheetError("no lines found in the image")
    return follow_large_waves(ink, tracing, Pen())


def points_of(tracing: Tracing, picture: Picture) -> "pd.DataFrame":
    import pandas as pd

    curves = fit_curves(tracing)
    y_px = np.where(record_columns(tracing, curves.y_px), curves.y_px, np.nan)
    tapering = tracing.backend.dilate(curves.solid, 2 * round(BLOCK_WIDTHS * tracing.skeleton.width_px) + 1)
    confidence = _confidence(tracing, curves) * ~tapering
    tables: list[pd.DataFrame] = []
    for row in range(len(y_px)):
        along_px, across_px = _densely(y_px[row], MAX_STEP_PX / tracing.frame.scan_px)
        x, y = tracing.frame.to_scan(along_px, across_px)
        kept = (x >= 0) & (x <= picture.scan_shape[1] - 1) & (y >= 0) & (y <= picture.scan_shape[0] - 1)
        kept &= _on_ink(tracing, along_px, across_px)
        if kept.any():
            sure = np.interp(along_px, np.arange(y_px.shape[1]), confidence[row])
            columns = {"x_px": x[kept].round(2), "y_px": y[kept].round(2), "confidence": sure[kept].round(2)}
            tables.append(pd.DataFrame({"line": len(tables) + 1, **columns}))
    if not tables:
        raise SheetError("no lines found in the image")
    return pd.concat(tables, ignore_index=True)


def _confidence(tracing: Tracing, curves: Curves) -> np.ndarray:
    slope2 = np.nan_to_num(np.gradient(curves.y_px, axis=1)) ** 2
    faults_px2, large_waves = curves.faults_px2.sum(axis=0), tracing.large_waves
    if large_waves:  # the fit does not judge large waves
        faults_px2 = faults_px2 + large_waves.where * large_waves.table.error_px**2
    error_px2 = tracing.backend.gaussian(faults_px2 / (1 + slope2), tracing.skeleton.width_px / 2)
    return 1 / (1 + error_px2 / (HALF_SURE_STROKES * curves.stroke.ink_model.spot.height_px) ** 2)


def _densely(y_px: np.ndarray, step_px: float) -> tuple[np.ndarray, np.ndarray]:
    """Points along one curve, no further apart than `step_px`."""
    steps = np.ceil(np.nan_to_num(np.hypot(1, np.diff(y_px))) / (STEP_SLACK * step_px)).astype(int)
    start = np.repeat(np.arange(steps.size), steps)
    share = (np.arange(steps.sum()) - np.repeat(np.cumsum(steps) - steps, steps)) / steps[start]
    return start + share, y_px[start] + share * np.diff(y_px)[start]


def _on_ink(tracing: Tracing, x_px: np.ndarray, y_px: np.ndarray) -> np.ndarray:
    columns = x_px.astype(int) + np.arange(2)[:, None]
    return nearest_runs(tracing.backend, tracing.skeleton.runs, columns, y_px)[0].min(axis=0) <= ON_INK_PX
