"""From a grey scan to the skeleton of its ink. The pixel work is written once, for both devices."""

from dataclasses import dataclass, replace

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.digitize.ink.deskew import Frame, find_skew_deg, level
from gpuseis.digitize.ink.flatten import flatten_scan
from gpuseis.digitize.ink.probe import probe_stroke
from gpuseis.digitize.ink.skeleton import Skeleton, build_skeleton
from gpuseis.digitize.laps import lap

EDGE_REACH = 0.55  # strokes within which an edge looks for the darkest ink: just past the stroke's own middle


@dataclass(frozen=True)
class Ink:
    frame: Frame  # leads back to the unturned scan
    skeleton: Skeleton
    columns: DeviceArray  # the level sheet, transposed, with paper 0 and ink bright
    floor: float  # the faintest ink that stands clear of the grain


def find_ink(backend: Backend, grey: DeviceArray, rotation: int = 0, mirror: bool = False) -> Ink:
    """Turn clockwise, then mirror left to right, and find the strokes."""
    grey, back = _upright(backend, grey, rotation, mirror)
    flat = flatten_scan(backend, grey, probe_stroke(backend, grey))
    lap("ink")
    columns, frame = level(backend, flat, find_skew_deg(backend, flat))
    floor, stroke_px, threshold = flat.floor, flat.stroke_px, flat.threshold
    del grey, flat  # each may be as large as the scan
    lap("deskew")
    runs = backend.runs(columns, floor, max(round(EDGE_REACH * stroke_px), 2))
    lap("runs")
    skeleton = build_skeleton(backend, runs, stroke_px, threshold, frame.height_px)
    lap("skeleton")
    return Ink(replace(frame, matrix=(back @ np.vstack([frame.matrix, [0, 0, 1]]))[:2]), skeleton, columns, floor)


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
