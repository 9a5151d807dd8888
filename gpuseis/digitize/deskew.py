"""Level the lines with a Hough transform."""

from dataclasses import dataclass

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.digitize.ink import Ink

MOST_SKEW_DEG = 5.5  # 5 for the sheet, and the helix's own slope


@dataclass(frozen=True)
class Frame:
    """Where the level sheet lies on the scan."""

    skew_deg: float  # positive when lines fall to the right
    width_px: int
    height_px: int
    matrix: np.ndarray  # 2 by 3, from level (x, y, 1) to the scan's (x, y)

    def to_scan(self, x_px: np.ndarray, y_px: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (a, b, c), (d, e, f) = self.matrix
        return a * x_px + b * y_px + c, d * x_px + e * y_px + f


def find_skew_deg(backend: Backend, ink: Ink) -> float:
    """The angle at which the ink piles up most sharply: a coarse search, then a fine one."""
    mask = ink.sample > ink.threshold
    x_px = np.arange(mask.shape[1]) * ink.sample_step
    x_px = x_px - x_px.mean()
    limit = np.tan(np.radians(MOST_SKEW_DEG))
    step = min(3 * ink.stroke_px / ink.image.shape[1], limit / 20)
    slope = 0.0
    for reach, spacing in ((limit, step), (1.5 * step, step / 8)):
        slopes = slope + np.arange(-round(reach / spacing), round(reach / spacing) + 1) * spacing
        shifts = np.round(-slopes[:, None] * x_px).astype(np.int32)
        shifts -= shifts.min()
        votes = backend.hough(mask, shifts, mask.shape[0] + int(shifts.max()))
        sharpness = backend.download((votes.astype(backend.xp.int64) ** 2).sum(axis=1))
        slope = float(np.mean(slopes[sharpness == sharpness.max()]))
    return float(np.degrees(np.arctan(slope)))


def level(backend: Backend, ink: Ink, skew_deg: float) -> tuple[DeviceArray, Frame]:
    """The level sheet, transposed so that each of its columns is contiguous, and its frame."""
    height, width = ink.image.shape
    cos, sin = np.cos(np.radians(skew_deg)), np.sin(np.radians(skew_deg))
    new_width, new_height = round(width * cos + height * abs(sin)), round(height * cos + width * abs(sin))
    turn = np.array([[cos, -sin], [sin, cos]])
    origin = np.array([width - 1, height - 1]) / 2 - turn @ np.array([new_width - 1, new_height - 1]) / 2
    columns = backend.warp(ink.image, np.column_stack([turn[:, ::-1], origin]), (new_width, new_height))
    if ink.grainy:
        columns = backend.smooth(columns)
    matrix = np.column_stack([turn * ink.shrink, origin * ink.shrink + (ink.shrink - 1) / 2])
    return columns, Frame(skew_deg, new_width, new_height, matrix)
