"""From a grey scan to the skeleton of its ink. The pixel work is written once, for both devices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.digitize.ink.deskew import Frame, find_skew_deg, level
from gpuseis.digitize.ink.flatten import flatten_scan
from gpuseis.digitize.ink.ghosts import ghost_floor
from gpuseis.digitize.ink.probe import probe_stroke
from gpuseis.digitize.ink.skeleton import Skeleton, build_skeleton
from gpuseis.digitize.laps import lap

EDGE_REACH = 0.55  # strokes within which an edge looks for the darkest ink: just past the stroke's own middle


@dataclass(frozen=True)
class Ink:
    frame: Frame  # leads back to the unturned scan
    skeleton: Skeleton
    columns: DeviceArray  # the level sheet, transposed, with paper 0 and ink bright
    floor: float  # the faintest ink that stands clear of the grain, and of any ghost
    measured: Skeleton  # the one by which the stroke and the rows are measured
    probed_px: float  # the height of the stroke, as a few columns first showed it


@dataclass(frozen=True)
class Levelled:
    frame: Frame
    columns: DeviceArray
    floor: float
    stroke_px: float
    threshold: int


def level_scan(backend: Backend, grey: DeviceArray, rotation: int = 0, mirror: bool = False) -> Levelled:
    """Turn clockwise, then mirror left to right, flatten the paper and level the lines."""
    grey, back = _upright(backend, grey, rotation, mirror)
    flat = flatten_scan(backend, grey, probe_stroke(backend, grey))
    lap("ink")
    columns, frame = level(backend, flat, find_skew_deg(backend, flat))
    lap("deskew")
    frame = replace(frame, matrix=(back @ np.vstack([frame.matrix, [0, 0, 1]]))[:2])
    return Levelled(frame, columns, flat.floor, flat.stroke_px, flat.threshold)


def find_ink(backend: Backend, sheet: Levelled, masks: Sequence[np.ndarray] = (), like: Skeleton | None = None) -> Ink:
    """Find the runs and pieces of ink. What lies within the `masks`, outlines of x and y, is taken for bare paper.

    Measuring the sheet anew would tip doubtful minutes all over it, so small masks keep the measures of `like`.
    """
    columns = masked(backend, sheet, masks).columns

    def above(floor: float) -> Skeleton:
        runs = backend.runs(columns, floor, max(round(EDGE_REACH * sheet.stroke_px), 2))
        lap("runs")
        skeleton = build_skeleton(backend, runs, sheet.stroke_px, sheet.threshold, sheet.frame.height_px, like)
        lap("skeleton")
        return skeleton

    skeleton = above(sheet.floor)
    if (floor := max(sheet.floor, ghost_floor(skeleton))) > sheet.floor:
        skeleton = above(floor)
    return Ink(sheet.frame, skeleton, columns, floor, like or skeleton, sheet.stroke_px)


def masked(backend: Backend, sheet: Levelled, masks: Sequence[np.ndarray]) -> Levelled:
    """The level sheet, with bare paper within these outlines."""
    columns = sheet.columns.copy() if masks else sheet.columns
    for outline in masks:
        _blank(backend, columns, outline)
    return replace(sheet, columns=columns)


def _blank(backend: Backend, columns: DeviceArray, outline: np.ndarray) -> None:
    corners = np.round(outline).astype(np.int32)
    low, high = (np.clip(edge, 0, columns.shape) for edge in (corners.min(axis=0), corners.max(axis=0) + 1))
    if (high > low).all():
        kept = cv2.fillPoly(np.ones(high - low, np.uint8), [(corners - low)[:, ::-1].astype(np.int32)], (0,))
        columns[low[0] : high[0], low[1] : high[1]] *= backend.upload(kept)


def _upright(backend: Backend, grey: DeviceArray, rotation: int, mirror: bool) -> tuple[DeviceArray, np.ndarray]:
    """The turned scan, and the matrix that leads back from it."""
    back = np.eye(3)
    for _ in range(rotation // 90):
        back = back @ [[0, 1, 0], [-1, 0, grey.shape[0] - 1], [0, 0, 1]]
        grey = grey[::-1].T
    if mirror:
        back = back @ [[-1, 0, grey.shape[1] - 1], [0, 1, 0], [0, 0, 1]]
        grey = grey[:, ::-1]
    return backend.xp.ascontiguousarray(grey), back
