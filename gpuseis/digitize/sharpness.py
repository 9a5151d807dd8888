"""Measure how a scan shows its stroke: the blur and the sharpening of the edges, and how steep ink fades."""

import math

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.backend.kernel import clipped, each, each_row, kernel
from gpuseis.digitize.curves import Curves
from gpuseis.digitize.curves.tiles import MIN_WIDTH_PX
from gpuseis.digitize.ink.runs import Runs
from gpuseis.digitize.lines import Lines
from gpuseis.digitize.lines.rows import between

PLACES = 2400  # on the lines, which give each measure to a percent or two
PROFILE_POINTS = 6  # a pixel apart, from outside an edge inwards
END_WIDTHS = np.array([-1.2, -0.6, -0.3, 0, 0.15, 0.3, 0.45, 0.6, 0.8, 1.1])  # of the stroke, from a mark's edge
# What is measured at each place. A rise is over half a usual wave.
SLOPE, BEND, HEIGHT, PEAK, FITTED_RISE, TOP_RISE, BOTTOM_RISE, PROFILE = range(8)


def measure_sharpness(
    curves: Curves, columns: DeviceArray, row: np.ndarray, ends_px: np.ndarray, way: int
) -> np.ndarray:
    """Features of the ink of some minutes, each given by its row and its first and last column.

    They are the stroke's height, darkness and profile where it is level, middling and steep, and the same by its bend;
    and how far the edges of the ink rise and fall, against the curve that was fitted to them. Last comes the mean
    profile along the line into the marks, which lie this `way` from each first column. The light goes off or away at
    once there, so it shows the blur along time even where no wave is steep.
    """
    tracing, skeleton, at = curves.tracing, curves.tracing.skeleton, np.linspace(0, row.size, PLACES, endpoint=False)
    minute, half_wave = at.astype(int), max(round(np.pi / skeleton.wavenumber), 1)
    x = (ends_px[minute, 0] + at % 1 * np.diff(ends_px)[minute, 0]).astype(np.int64)
    table = tracing.backend.xp.empty((PLACES, PROFILE + PROFILE_POINTS))
    places = row[minute].astype(np.int64), x, half_wave
    tracing.backend.launch(_measure, skeleton.runs, tracing.lines, curves.y_px, columns, places, table)
    along_px = ends_px[:, :1] + way * END_WIDTHS * max(skeleton.width_px, MIN_WIDTH_PX)
    greys = tracing.backend.xp.empty(along_px.shape)
    tracing.backend.launch(_along, curves.y_px, columns, row.astype(np.int64), along_px, greys)
    table, greys = (values[np.isfinite(values).all(axis=1)] for values in tracing.backend.fetch(table, greys))
    table = table if len(table) >= 3 else np.ones((3, table.shape[1]))
    by_slope, by_bend = (
        np.array([third.mean(axis=0) for third in np.array_split(table[table[:, by].argsort(kind="stable")], 3)])
        for by in (SLOPE, BEND)
    )
    fitted, top, bottom = table[:, FITTED_RISE:PROFILE].T
    rises_px2 = np.array([np.mean(values**2) for values in (top + bottom, top - bottom, top + bottom - 2 * fitted)])
    sizes = [np.log(by[:, : PEAK + 1] / [1, 1, skeleton.stroke_px, skeleton.peak] + 1e-3) for by in (by_slope, by_bend)]
    rises = np.sqrt(rises_px2 / (np.mean(fitted**2) + 1e-9))
    into_marks = greys.mean(axis=0) / skeleton.peak if len(greys) else np.ones(END_WIDTHS.size)
    return np.hstack([*map(np.ravel, (*sizes, by_slope[:, PROFILE:])), rises, into_marks])


@kernel
def _along(y_px: np.ndarray, columns: np.ndarray, rows: np.ndarray, x_px: np.ndarray, greys: np.ndarray) -> None:
    for mark in each_row(rows.size):
        for point in each(x_px.shape[1]):
            x = clipped(int(x_px[mark, point]), y_px.shape[1] - 1)
            y, part = y_px[rows[mark], x], x_px[mark, point] - x
            greys[mark, point] = math.nan
            if not math.isnan(y):
                greys[mark, point] = between(columns[x], y) * (1 - part) + between(columns[x + 1], y) * part


@kernel
def _measure(runs: Runs, lines: Lines, y_px: np.ndarray, columns: np.ndarray, places: tuple, table: np.ndarray) -> None:
    """Write the ink's features at each place into `table`; NaN where a place has no ink of its own."""
    rows, xs, half_wave = places
    for at in each(xs.size):
        row, found = rows[at], table[at]
        x = max(min(xs[at], y_px.shape[1] - 1 - half_wave), 1)
        ahead = min(x + half_wave, y_px.shape[1] - 1)
        y, run, later = y_px[row], lines.run[row, x], lines.run[row, ahead]
        for measure in range(found.size):
            found[measure] = math.nan
        if run >= 0 and later >= 0 and lines.clean[row, x] and lines.clean[row, ahead]:
            top_px, bottom_px, peak = np.float64(runs.top_px[run]), np.float64(runs.bottom_px[run]), runs.peak[run]
            found[SLOPE], found[BEND] = abs(y[x + 1] - y[x - 1]) / 2, abs(y[x + 1] + y[x - 1] - 2 * y[x])
            found[HEIGHT], found[PEAK], found[FITTED_RISE] = bottom_px - top_px, peak, y[ahead] - y[x]
            found[TOP_RISE], found[BOTTOM_RISE] = runs.top_px[later] - top_px, runs.bottom_px[later] - bottom_px
            for point in range(PROFILE_POINTS):
                inwards = point - (PROFILE_POINTS - 1) / 2
                greys = between(columns[x], top_px + inwards) + between(columns[x], bottom_px - inwards)
                found[PROFILE + point] = greys / (2 * peak)
